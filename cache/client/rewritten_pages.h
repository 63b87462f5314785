// Keeps in memory a page as a mirror has rewritten it, under a secondary key of its URL. That key follows from the
// stored body's id, so only a request that has been given that body finds it, and a new version never meets an old one.
#pragma once

#include "cache/body/filters.h"
#include "cache/fetch/cache_state.h"
#include "cache/message/reply.h"

namespace translucent::cache {

/// Gives `reply` its rewritten body, and returns whether that is compressed with gzip. `form` tells one filter from
/// another.
bool rewrite_page(Reply& reply, const http::Url& url, std::string_view form, bool accepts_gzip,
                  const std::function<TextFilter()>& make_filter, CacheState& state);

}  // namespace translucent::cache
