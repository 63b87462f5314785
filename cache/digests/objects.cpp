#include "cache/digests/objects.h"

#include "cache/digests/held_end.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/presentation.h"
#include "cache/fetch/reply_choice.h"
#include "cache/policy/validation.h"
#include "cache/store/key.h"

namespace translucent::cache {
namespace {

using ContentKind = formats::ContentName::Kind;
using ContentOffer = formats::ContentName::Offer;

constexpr int max_tries_to_join = 8;

/// Only a fetch from the same origin is shared, so that no host can hold up the downloads from another.
bool may_join_fetch(const Request& request, const TransferState& transfer, WallTime now) {
  const Request& leader = *transfer.leader;
  if (request.has_looped || !leader.url.has_origin_of(request.url) || now - transfer.last_progress > 5s) return false;
  // As in collapsing.cpp, so that no two caches wait for each other.
  return transfer.outcome != nullptr ||
         (leader.intercepts >= request.intercepts && leader.via_count() >= request.via_count());
}

bool is_checked_object(const FetchOutcome& outcome) {
  return outcome && outcome->head->provenance.source == Source::digest;
}

/// Whether a request that has waited for another's fetch may have what that brought.
bool may_share_outcome(const Request& request, const Request& leader, const FetchOutcome& outcome, Audience audience) {
  if (outcome && !may_see(request, *outcome->head)) return false;
  return is_checked_object(outcome) || (audience == Audience::anyone && leader.url == request.url &&
                                        leader.client.is_loopback() == request.client.is_loopback());
}

}  // namespace

Task<Reply> Objects::answer(std::shared_ptr<const Request> request) {
  const formats::ContentName& content = request->content.value();
  const bool is_head = request->head.has_method("HEAD");
  const bool is_only_if_cached = request->directives.only_if_cached;
  if (is_head && content.is_in_registry() && !is_only_if_cached) co_return co_await answer_head(request);

  std::optional<Reply> hit = co_await stored(request, Audience::anyone);
  if (hit) co_return std::move(*hit);

  if (content.kind == ContentKind::file) {
    bool is_plain = is_head || is_only_if_cached || request->has_credentials();
    if (!is_plain) is_plain = co_await has_copy_under_url(*request);
    if (is_plain) co_return co_await plain_.answer(request);
  }

  const bool is_known_private = content.offer == ContentOffer::this_client ||
                                (is_identified(*request) && origin_.is_in_public_repository(*request) == false);
  if (!is_only_if_cached && !is_known_private) {
    Fetched fetched = co_await fetch(request, Audience::anyone);
    const bool is_wrong =
        fetched.reply.problem && fetched.reply.problem->kind == Problem::Kind::wrong_digest && content.is_certain;
    if (fetched.is_object || is_wrong || is_answer_for(*request, fetched.reply)) co_return std::move(fetched.reply);
  }
  co_return co_await answer_for_client(request);
}

// Before a push, a client asks whether the repository has a blob. Only the registry knows that.
Task<Reply> Objects::answer_head(std::shared_ptr<const Request> request) {
  const Audience audience = is_identified(*request) ? Audience::this_client : Audience::anyone;
  OriginClient::Word word = co_await origin_.ask_about(request, audience);
  if (word.offer) {
    const std::string_view type = word.reply.head->head.fields.get("Content-Type").value_or(any_bytes);
    co_return announce(object_head(request->content->digest.value(), type, audience), word.offer->size, word.reply);
  }
  if (is_outage(word.reply)) {
    std::optional<Reply> hit = co_await stored(request, Audience::anyone);
    if (hit) co_return std::move(*hit);
  }
  if (audience == Audience::this_client || is_answer_for(*request, word.reply)) co_return std::move(word.reply);
  co_return co_await pass_on(request);
}

Task<Reply> Objects::answer_for_client(std::shared_ptr<const Request> request) {
  const bool is_only_if_cached = request->directives.only_if_cached;
  if (request->content->kind == ContentKind::file || !is_identified(*request)) co_return co_await pass_on(request);

  const auto permitted = std::make_shared<Request>(*request);
  std::optional<std::uint64_t>& size = permitted->content.value().size;
  if (request->content->offer != ContentOffer::this_client) {
    const std::string key = permission_key(*request);
    const Instant asked = Clock::now();
    size = state_.permissions.find(key, asked);
    if (!size && !is_only_if_cached) {
      OriginClient::Word word = co_await origin_.ask_about(request, Audience::this_client);
      if (word.reply.problem) co_return std::move(word.reply);
      size = word.offer ? word.offer->size : std::nullopt;
      if (size) state_.permissions.add(key, *size, asked + permission_lifetime);
    }
    if (!size) co_return co_await pass_on(request);
  }

  std::optional<Reply> hit = co_await stored(permitted, Audience::this_client);
  if (hit) co_return std::move(*hit);
  if (is_only_if_cached) co_return co_await pass_on(request);
  Fetched fetched = co_await fetch(permitted, Audience::this_client);
  co_return std::move(fetched.reply);
}

Task<Reply> Objects::pass_on(std::shared_ptr<const Request> request) {
  const auto made = std::make_shared<Request>(*request);
  made->is_private = made->skips_other_caches = true;
  auto with_token = co_await origin_.logged_in(made);
  co_return co_await plain_.answer(std::move(with_token));
}

Task<std::optional<Reply>> Objects::stored(std::shared_ptr<const Request> request, Audience audience) {
  const formats::ContentName& content = request->content.value();
  const http::Fields no_fields;
  const LookUpOptions with_body;
  LookUp found = co_await look_up(fetcher_.state.store, store_key_for(*request, audience), no_fields,
                                  Waiter::make(fetcher_.executor), with_body);
  Object& object = found.object;
  if (!object || !may_see(*request, *object.head)) co_return std::nullopt;
  // The origin may have said yes to something else than this object.
  if (audience == Audience::this_client && content.size && *content.size != object.body->size()) co_return std::nullopt;
  if (content.kind == ContentKind::manifest && object.head->head.fields.get("Content-Type") == any_bytes)
    co_return std::nullopt;

  if (!MemoryStore::can_hold(object)) object.body = resumer_.resumable(request, object);
  const CacheStatus hit{.outcome = CacheStatus::Outcome::hit, .is_from_disk = found.is_from_disk};
  co_return present(Reply::whole(std::move(object), hit), *request, fetcher_.identity);
}

// An earlier release stored such a file under its URL, and so does a fetch for a range.
Task<bool> Objects::has_copy_under_url(const Request& request) {
  const LookUpOptions head_alone{LookUpDepth::head};
  const LookUp found = co_await look_up(fetcher_.state.store, request.key, request.head.fields,
                                        Waiter::make(fetcher_.executor), head_alone);
  const auto head = as_believed(request, found.object.head, fetcher_.settings.trusts_clear);
  co_return head&& judge_stored(request, *head, WallClock::now()) == StoredVerdict::serve;
}

Task<Objects::Fetched> Objects::fetch(std::shared_ptr<const Request> request, Audience audience) {
  const auto keyed = std::make_shared<Request>(*request);
  keyed->key = store_key_for(*request, audience);
  const auto waiter = Waiter::make(fetcher_.executor);
  for (int tries = 0;; ++tries) {
    const std::uint32_t version = fetcher_.state.store.version(keyed->key);
    std::optional<Reply> hit = co_await stored(request, audience);
    if (hit) co_return Fetched{std::move(*hit), true};

    std::optional<Subscription> subscription = co_await subscribe(keyed, audience, version, tries < max_tries_to_join);
    if (!subscription) co_return co_await fetch_range(request, audience);
    if (!subscription->transfer) continue;
    const std::shared_ptr<Transfer> transfer = subscription->transfer;
    for (const ScopedCount waiting{fetcher_.counters.waiting_requests}; transfer->outcome(waiter) == nullptr;)
      co_await waiter->wait();
    const FetchOutcome& outcome = *transfer->outcome();
    if (subscription->is_leader || may_share_outcome(*request, transfer->request(), outcome, audience)) {
      co_return reply_from(std::move(*subscription), outcome, request);
    }
    tries = max_tries_to_join;
  }
}

// A request for the rest of an object takes part in its fetch only if the bytes before that are here already.
Task<std::optional<Subscription>> Objects::subscribe(std::shared_ptr<const Request> request, Audience audience,
                                                     std::uint32_t store_version, bool may_follow) {
  const auto start = start_of_rest(*request);
  if (!start || (request->ranges() && request->directives.no_store)) co_return std::nullopt;
  bool may_lead = *start == 0;
  if (!may_lead) {
    const http::Fields no_fields;
    const LookUpOptions with_body;
    const LookUp partial = co_await look_up(fetcher_.state.store, partial_key(request->key), no_fields,
                                            Waiter::make(fetcher_.executor), with_body);
    may_lead = partial.object && *start <= 2 * partial.object.body->size();
  }

  const auto own = std::make_shared<Transfer>(request, true);
  const auto suits = [&, now = WallClock::now()](Transfer& other) {
    const TransferState transfer = other.state();
    return may_follow && may_join_fetch(*request, transfer, now) && (may_lead || *start <= transfer.window.end);
  };
  const auto is_store_unchanged = [&] {
    return !may_follow || fetcher_.state.store.version(request->key) == store_version;
  };
  auto subscription = fetcher_.state.fetches.join_or_add(own, suits, [&] { return may_lead && is_store_unchanged(); });
  if (!subscription) co_return is_store_unchanged() && !may_lead ? std::nullopt : std::optional{Subscription{}};
  if (subscription->is_leader)
    spawn(fetcher_.executor, ObjectFetch::run(std::make_unique<ObjectFetch>(fetcher_, own, audience)));
  co_return subscription;
}

// A range cannot be checked, so it comes from a source that is believed, and is stored under its URL like any other.
Task<Objects::Fetched> Objects::fetch_range(std::shared_ptr<const Request> request, Audience audience) {
  const http::ResponseHead whole = object_head(request->content->digest.value(), any_bytes, audience);
  Request asked = upstream_request(*request, audience);
  asked.checked.reset();
  asked.directives.no_store = request->directives.no_store;
  asked.is_private = audience == Audience::this_client;
  asked.skips_other_caches = request->content->kind != ContentKind::file;
  asked.head.fields.set("Range", request->head.fields.joined("Range"));
  if (!policy::range_applies(request->head.fields, whole)) {
    const auto without_range = std::make_shared<Request>(*request);
    without_range->head.fields.erase("Range");
    co_return co_await fetch(without_range, audience);
  }

  Reply reply = co_await origin_.send(std::move(asked), audience);
  const unsigned status = reply.head->head.status;
  if (status != 200 && status != 206) co_return Fetched{std::move(reply), status == 416};
  // So that a client may join it to other ranges, wherever those came from.
  policy::Response labelled = *reply.head;
  for (const char* name : {"ETag", "Docker-Content-Digest", "Cache-Control"})
    labelled.head.fields.set(name, whole.fields.joined(name));
  reply.head = Head::make(std::move(labelled), fetcher_.identity);
  co_return Fetched{std::move(reply), true};
}

Objects::Fetched Objects::reply_from(Subscription subscription, const FetchOutcome& outcome,
                                     const std::shared_ptr<const Request>& request) const {
  const CacheStatus miss{.outcome = CacheStatus::Outcome::uri_miss};
  if (!outcome) return {Reply::error_page(outcome.error(), fetcher_.identity, miss)};
  const CacheStatus status{.outcome = miss.outcome,
                           .upstream_status = outcome->upstream_status,
                           .stored = outcome->is_stored && subscription.is_leader,
                           .collapsed = !subscription.is_leader,
                           .detail = outcome->way,
                           .server = outcome->server,
                           .not_stored = outcome->not_stored};
  Reply reply;
  if (outcome->confirmed_body) {
    reply = Reply::whole({outcome->head, outcome->confirmed_body}, status);
  } else {
    reply = {outcome->head, resumer_.resumable(request, *outcome, std::move(subscription.body)), outcome->length,
             status};
    const std::shared_ptr<BodyPipe> pipe{subscription.transfer, &subscription.transfer->body()};
    if (!outcome->is_believed) reply.body = ending_with(pipe, std::move(reply.body), outcome->length);
  }
  return {present(std::move(reply), *request, fetcher_.identity), is_checked_object(outcome)};
}

Reply Objects::announce(http::ResponseHead head, std::optional<std::uint64_t> size, const Reply& from_origin) const {
  const WallTime now = WallClock::now();
  Reply reply{.head = Head::make(policy::Response::assess(std::move(head), {}, {now, now}), fetcher_.identity),
              .length = size,
              .cache_status = from_origin.cache_status};
  reply.cache_status.not_stored = NotStored::none;
  if (reply.cache_status.outcome == CacheStatus::Outcome::bypass)
    reply.cache_status.outcome = CacheStatus::Outcome::uri_miss;
  return reply;
}

}  // namespace translucent::cache
