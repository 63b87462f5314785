#include "cache/fetch/collapsing.h"

#include "cache/fetch/entitlement.h"
#include "cache/fetch/objects.h"
#include "cache/message/reply.h"
#include "cache/policy/privacy.h"
#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"
#include "cache/routing/route.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// A request that will not wait behind other bytes still waits for this much.
constexpr std::uint64_t negligible_wait = 64 * kibibyte;
/// A client that tries again after a body has stopped coming for so long deserves a new connection.
constexpr Duration time_until_stuck = 5s;
/// While git builds a pack, it gives a sign of life only every 5 s.
constexpr Duration time_until_pack_is_stuck = 30s;
/// What a ring of caches costs the requests in it.
constexpr Duration longest_wait_out_of_order = 2s;

bool is_within_reach(const Request& request, const TransferState& transfer) {
  const auto wait = request.part ? bytes_before(*request.part, transfer) : std::nullopt;
  return wait && (request.part->may_wait_behind || *wait <= negligible_wait);
}

bool is_stuck(const TransferState& transfer, WallTime now) {
  // Another cache holds a small object's head back until it has all the body, so its stall shows only as a wait.
  const bool waits_for_object = transfer.outcome == nullptr && transfer.leader->plan.is_by_digest();
  return now - transfer.last_progress > (transfer.leader->git_fetch ? time_until_pack_is_stuck : time_until_stuck) ||
         (waits_for_object && transfer.asks_cache_since < now - time_until_stuck);
}

bool has_come_no_further(const Request& request, const Request& leader) {
  return leader.intercepts >= request.intercepts && leader.via_count() >= request.via_count();
}

bool may_read(const Request& request, const Request& leader, const FetchedHead& fetched, Resumption resumption) {
  // One that lagged behind a body that nobody here stores would have to get its rest from the origin.
  if (fetched.is_kept_by_mesh) return false;
  if (!request.is_resuming || fetched.way == direct_way || resumption == Resumption::from_origin) return true;
  return (leader.is_resuming || resumption != Resumption::none) && has_come_no_further(request, leader);
}

/// Only a fetch from the same origin is shared, so that no host can hold up the downloads from another. A request for
/// the rest of an object takes part only if the bytes before that have come, unless it resumes another cache's fetch.
bool may_join_object(const Request& request, const TransferState& transfer, WallTime now) {
  const auto start = start_of_rest(request);
  if (!transfer.leader->url.has_origin_of(request.url) || !start ||
      (*start > transfer.window.end && !request.is_resuming))
    return false;
  // Where a URL may only look like a digest, the origin's bytes pass even if they do not match.
  if (!transfer.leader->content.value().is_certain && transfer.leader->url != request.url) return false;
  const FetchOutcome* const outcome = transfer.outcome;
  if (outcome == nullptr) return may_wait_for(request, transfer, now);
  return *outcome && (*outcome)->is_object() && may_read(request, *transfer.leader, **outcome, transfer.resumption);
}

/// Where a URL may only look like a digest, the origin's bytes pass even if they do not match. They may then be for the
/// leader alone.
bool is_sure_of_bytes(const Request& request, const Request& leader) {
  return !request.content || !request.content->digest || request.content->is_certain ||
         !request.plan.version().empty() ||
         (request.url == leader.url && policy::ask_alike(request.head.fields, leader.head.fields, true));
}

}  // namespace

bool is_in_order(const Request& request, const Request& leader) {
  return has_come_no_further(request, leader) && (leader.is_resuming || !request.is_resuming);
}

bool may_wait_for(const Request& request, const TransferState& transfer, WallTime now) {
  return transfer.asks_cache_since > now - longest_wait_out_of_order || is_in_order(request, *transfer.leader);
}

bool validates(const Request& request, const Head* stale) {
  if (stale == nullptr || request.directives.no_cache || !policy::has_validator(stale->head)) return false;
  // A date would confirm anyone's slice, which would then be joined to those of this client's own page.
  return !request.part || !request.has_credentials() || stale->directives.is_per_client ||
         stale->head.fields.has("ETag");
}

bool is_joinable(const Request& request, const Head* stale) {
  const bool passes_conditions = policy::is_conditional(request.head.fields) && !validates(request, stale);
  return request.plan.is_by_digest() ||
         (request.asks_for_body() && !request.passes_range() && request.allows_storing() && !passes_conditions);
}

bool may_join(const Request& request, const TransferState& transfer, const CollapseHints& hints, WallTime now) {
  if (!transfer.is_joinable || request.has_looped || is_stuck(transfer, now)) return false;
  if (request.plan.is_by_digest()) return may_join_object(request, transfer, now);
  if (request.directives.no_cache || request.passes_range()) return false;
  const Request& leader = *transfer.leader;
  if (request.plan.is_proved() && !is_sure_of_bytes(request, leader)) return false;
  // A later slice could lie far into a whole body that has only begun.
  if (!leader.part && request.part && request.part->range.start >= slice_size) return false;

  if (const auto* outcome = transfer.outcome) {
    return *outcome && may_read(request, leader, **outcome, transfer.resumption) &&
           may_share(request, leader, **outcome, false, now) &&
           (!(*outcome)->part || is_within_reach(request, transfer));
  }

  if (!may_wait_for(request, transfer, now)) return false;
  // An origin that ignores ranges would send the whole body for each part, so the first answer is waited for.
  const bool is_in_doubt = request.part && !hints.serves_ranges;
  if (leader.part && !is_in_doubt && !is_within_reach(request, transfer)) return false;
  return !hints.varies_like || hints.varies_like->variant.is_same_for(request.head.fields, leader.head.fields);
}

bool may_soon_join(const Request& request, const TransferState& transfer) {
  if (!request.is_resuming || !request.plan.is_by_digest() || transfer.outcome == nullptr || !*transfer.outcome)
    return false;
  return (*transfer.outcome)->way == way::mesh && transfer.resumption != Resumption::from_origin;
}

bool may_share(const Request& request, const Request& leader, const FetchedHead& fetched, bool joined_before_head,
               WallTime now) {
  const Head& head = *fetched.head;
  if (joined_before_head && !may_read(request, leader, fetched, Resumption::none)) return false;
  if (request.plan.is_by_digest())
    return may_see(request, head) && (fetched.is_object() || shares_refusal(request, leader));
  // Its link may be good for one download.
  if (fetched.is_only_for_outages() && policy::is_redirect(head.head.status)) return false;
  if (!fetched.is_stored || !head.variant.suits(request.head.fields)) return false;
  if (fetched.part && !(request.part && fetched.part->range.contains(request.part->range.start))) return false;
  if (!may_see(request, head)) return false;
  if (request.plan.is_proved()) return true;
  if (policy::decide_reuse(request.directives, head, now) == policy::Reuse::serve) return true;

  // The origin vouched for it while this request was waiting. That is as good as a validation of its own only if the
  // origin could not have told the two requests apart, and it is not a copy that another cache did not validate.
  const bool is_alike = fetched.url_policy.shares_strictly ? policy::ask_alike(request.head.fields, leader.head.fields,
                                                                               fetched.url_policy.rule.is_for_index())
                                                           : !request.has_credentials() && !leader.has_credentials();
  const bool is_personal = fetched.personal_fields.size() > 0 || head.head.fields.has("Set-Cookie");
  const bool asked_no_less = !head.head.fields.has("Age") || request.directives == leader.directives;
  return joined_before_head && asked_no_less && is_alike && !is_personal && !head.directives.no_cache;
}

bool shares_refusal(const Request& request, const Request& leader) {
  return request.plan.is_anonymous() && !request.plan.spends_login() && !leader.plan.spends_login() &&
         leader.url == request.url && leader.client.is_loopback() == request.client.is_loopback();
}

bool may_validate(const Request& request, const TransferState& transfer, WallTime now) {
  if (transfer.outcome == nullptr || !*transfer.outcome || is_stuck(transfer, now)) return false;
  const FetchedHead& fetched = **transfer.outcome;
  const bool is_arriving_whole = fetched.is_stored && !fetched.confirmed_body && !fetched.part && fetched.length;
  return is_arriving_whole && !request.plan.is_by_digest() && !request.plan.is_proved() && !request.part &&
         validates(request, fetched.head.get()) && fetched.head->variant.suits(request.head.fields) &&
         may_see(request, *fetched.head) && may_read(request, *transfer.leader, fetched, transfer.resumption);
}

// What may not be shared would not be the next time either, and waiting for it in turn would make a queue.
bool is_worth_joining_again(const Request& request, const FetchOutcome& outcome) {
  if (!outcome || !outcome->is_stored) return false;
  const bool is_other_part = outcome->part && request.part && !outcome->part->range.contains(request.part->range.start);
  return is_other_part || !outcome->head->variant.suits(request.head.fields);
}

std::optional<std::uint64_t> bytes_before(const WantedPart& wanted, const TransferState& transfer) {
  const auto& [range, window] = std::tie(transfer.range, transfer.window);
  if (!range || !range->contains(wanted.range.start)) return std::nullopt;
  const std::uint64_t offset = wanted.range.start - range->start;
  return offset < window.start ? std::nullopt : std::optional{offset - std::min(offset, window.end)};
}

}  // namespace translucent::cache
