// When a stored copy stands in for its origin, and how long the origin is waited for first. Both a `Transaction` and
// the answers for names (digests/) go by this.
#pragma once

#include "cache/fetch/source.h"
#include "cache/policy/reuse.h"

namespace translucent::cache {

/// `url` is what the copy is stored under.
policy::StandInTerms stand_in_terms(const Fetcher& fetcher, std::string_view url, const policy::LifetimeRule& rule);

/// For a request that has a copy to fall back on: when it stops waiting for upstream. Nothing if it should not ask.
Task<std::optional<Instant>> time_to_fall_back(const Fetcher& fetcher, const Request& request);

/// For a URL that is stored, and for which the origin has just told anyone 404 or 410.
enum class Removal { remove_copy, keep_copy, stand_in };
Removal judge_removal(const Fetcher& fetcher, const std::string& url);

}  // namespace translucent::cache
