#include "cache/fetch/reply_choice.h"

#include "cache/fetch/private_copies.h"
#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"

namespace translucent::cache {
namespace {

bool holds(const Head& stored, const WantedPart& wanted) {
  const auto held = policy::part_in(stored.head);
  return (!held || held->range.contains(wanted.range.start)) &&
         (!wanted.version || stored.has_body_of(*wanted.version));
}

bool shows_upstream_failure(const FetchOutcome& outcome) {
  return outcome ? policy::is_origin_failure(outcome->upstream_status, outcome->url_policy.rule)
                 : outcome.error().is_upstream_failure();
}

/// A 5xx may be the origin's own page, which only a package manager has no use for.
bool shows_origin_offline(const FetchOutcome& outcome) {
  if (!outcome) return outcome.error().is_origin_offline();
  return outcome->is_gateway_error || (outcome->url_policy.rule.is_for_jobs() && outcome->upstream_status != 500);
}

}  // namespace

bool uses_store(const Request& request) {
  return request.is_cacheable() && !policy::has_origin_conditions(request.head.fields);
}

bool suits_slices(const Request& request) {
  // For these, a slice would be fetched only to be thrown away.
  const bool is_unlikely_stored =
      !request.allows_storing() ||
      (request.plan.is_proved() ? !may_store_parts(request) : request.head.fields.has("Authorization"));
  return request.ranges() && uses_store(request) && !is_unlikely_stored && !request.plan.is_by_digest();
}

std::shared_ptr<const Head> as_believed(const Request& request, std::shared_ptr<const Head> stored, bool trusts_clear) {
  if (!stored || !request.url.secure || stored->provenance.is_believed(trusts_clear)) return stored;
  Head doubted = *stored;
  doubted.directives.no_cache = true;
  doubted.directives.is_for_anyone = false;
  return std::make_shared<const Head>(std::move(doubted));
}

StoredVerdict judge_stored(const Request& request, const Head& stored, WallTime now) {
  if (!may_see(request, stored) || (request.part && !holds(stored, *request.part))) return StoredVerdict::unusable;
  if (request.plan.is_by_digest() || request.plan.is_proved()) return StoredVerdict::serve;
  // The part that it will be joined to was fresh enough, and so is any other of the same version.
  if (request.part && request.part->version && !request.directives.no_cache) return StoredVerdict::serve;

  switch (policy::decide_reuse(request.directives, stored, now)) {
    case policy::Reuse::serve: return StoredVerdict::serve;
    case policy::Reuse::serve_and_refresh:
      return request.directives.only_if_cached ? StoredVerdict::serve : StoredVerdict::serve_and_refresh;
    case policy::Reuse::validate_stale: return StoredVerdict::stale;
    default: return StoredVerdict::not_fresh_enough;
  }
}

Request background_refresh_of(const Request& request, const Head& stored) {
  Request refresh = request;
  refresh.head.method = "GET";
  refresh.head.fields.erase("Range");
  if (!policy::part_in(stored.head)) refresh.part.reset();
  policy::make_unconditional(refresh.head.fields);
  return refresh;
}

http::ByteRange range_of_fetch(const Request& request, const Head* stale, http::ByteRange missing) {
  // A slice is validated alone, since a 304 would leave the rest of a longer range unfetched.
  const auto slice = stale != nullptr ? policy::part_in(stale->head) : std::nullopt;
  return slice && (missing.size() == 0 || validates(request, stale)) ? slice->range : missing;
}

FetchVerdict judge_fetch(const Request& request, const AwaitedFetch& fetch, const Head* stale,
                         const policy::StandInTerms& terms, WallTime now) {
  const auto& [outcome, leader, joined_before_head] = fetch;
  const bool has_failed = shows_upstream_failure(outcome);
  if (has_failed && stale != nullptr) {
    if (!outcome && outcome.error().kind == Problem::Kind::removed) return FetchVerdict::removed;
    if (policy::may_serve_on_error(request.directives, *stale, now)) return FetchVerdict::stale_if_error;
    if (shows_origin_offline(outcome) && policy::may_serve_offline(request.directives, *stale, terms, now)) {
      return FetchVerdict::stale_if_offline;
    }
  }
  // A private object's failure may be about its leader's token, and another URL's about that URL.
  const bool is_leaders_own = leader != nullptr && (request.plan.is_by_digest() || request.plan.is_proved()) &&
                              !shares_refusal(request, *leader);
  if (!outcome)
    return leader == nullptr || (has_failed && !is_leaders_own) ? FetchVerdict::send_problem : FetchVerdict::try_again;
  return leader == nullptr || may_share(request, *leader, *outcome, joined_before_head, now)
             ? FetchVerdict::send_response
             : FetchVerdict::try_again;
}

}  // namespace translucent::cache
