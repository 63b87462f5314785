// Names, as far as they concern other caches. A cache asks the origin for a tag itself, so its next hop would never
// hear of one, and in an outage would hold an image that nobody could name. So the next hop is told each public name,
// and asks the origin for it too. Both directions use only the keyed link, or caches that are trusted in clear.
#pragma once

#include "cache/fetch/responder.h"

namespace translucent::cache {

/// For a name that the origin has just given to anyone. It never waits.
void tell_next_cache(const Fetcher& fetcher, const Request& request, const NamedObject& named);

/// What another cache last knew the name to stand for.
Task<std::optional<NamedObject>> name_from_caches(const Fetcher& fetcher, std::shared_ptr<const Request> request);

}  // namespace translucent::cache
