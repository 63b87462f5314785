#include "cache/digests/content_responder.h"

#include "cache/fetch/look_up.h"
#include "cache/fetch/presentation.h"
#include "cache/fetch/reply_choice.h"
#include "cache/policy/validation.h"
#include "cache/store/key.h"
#include "common/random.h"

namespace translucent::cache {
namespace {

/// An unchanged name is written again only this often, so its age may be too high by as much.
constexpr std::chrono::minutes time_between_name_writes{10};

}  // namespace

ContentResponder::ContentResponder(const Executor& executor, const CachingSettings& settings,
                                   const http::Identity& identity, CacheState& cache, DigestState& state,
                                   Subrequests& plain, Backoff& corrupt_caches, Counters& counters)
    : plain_{plain},
      origin_{executor, plain, identity, state, counters},
      sources_{settings, plain, origin_, cache.hints, corrupt_caches, counters},
      fetcher_{executor, settings, identity, cache, sources_, state.hashers, counters},
      objects_{fetcher_, plain, origin_, state} {}

Task<Reply> ContentResponder::answer(std::shared_ptr<const Request> request) {
  if (request->content.value().digest) return objects_.answer(std::move(request));
  switch (request->content->kind) {
    case formats::ContentName::Kind::ping: return answer_ping(std::move(request));
    case formats::ContentName::Kind::list: return answer_list(std::move(request));
    default: return answer_name(std::move(request));
  }
}

// A client that is told that the registry is down would not go on to ask for what is stored here.
Task<Reply> ContentResponder::answer_ping(std::shared_ptr<const Request> request) {
  Reply reply = co_await objects_.pass_on(request);
  if (!is_outage(reply) || fetcher_.settings.stale_if_offline == 0s) co_return reply;
  co_return Reply::page(http::response_with(200, {{"Content-Type", "application/json"},
                                                  {"Docker-Distribution-API-Version", "registry/2.0"}}),
                        "{}", fetcher_.identity);
}

Task<Reply> ContentResponder::answer_list(std::shared_ptr<const Request> request) {
  Request for_anyone = upstream_request(*request, Audience::anyone);
  for_anyone.checked.reset();
  for_anyone.is_private = false;
  for_anyone.redirects = Redirects::follow_each_time;
  for_anyone.directives = request->directives;
  Reply reply = co_await origin_.send(std::move(for_anyone), Audience::anyone);
  const unsigned status = reply.head->head.status;
  if (status == 200 || is_answer_for(*request, reply)) co_return reply;
  co_return co_await objects_.pass_on(request);
}

Task<Reply> ContentResponder::ask_for_name(const Request& request, Audience audience) {
  Request asked = upstream_request(request, audience);
  asked.head.method = "HEAD";
  // A hub tells the digest in its redirect.
  if (!request.content->is_in_registry()) asked.redirects = Redirects::pass_on;
  asked.directives.only_if_cached = request.directives.only_if_cached;
  return origin_.send(std::move(asked), audience);
}

Task<Reply> ContentResponder::answer_name(std::shared_ptr<const Request> request) {
  const bool has_credentials = is_identified(*request);
  if (!has_credentials || origin_.is_in_public_repository(*request) != false) {
    Reply word = co_await ask_for_name(*request, Audience::anyone);
    const unsigned status = word.head->head.status;
    if (auto named = NamedObject::in(word.head->head, word.length)) {
      store_name(*request, *named, word.head->provenance.is_local);
      co_return co_await answer_named(request, std::move(*named), Audience::anyone, word);
    }
    if (is_outage(word) || request->directives.only_if_cached) {
      std::optional<Reply> reply = co_await answer_from_stored_name(request);
      if (reply) co_return std::move(*reply);
    } else if (is_refusal(status) && !word.problem) {
      fetcher_.state.store.forget(name_key(request->url.to_string()));
    }
    const bool is_small_file = !request->content->is_in_registry();  // It may be stored under its URL.
    if (word.problem && is_answer_for(*request, word) && !is_small_file) co_return word;
    if (status < 400 || is_answer_for(*request, word))
      co_return co_await answer_without_digest(request, Audience::anyone);
  }
  if (has_credentials) {
    const Reply word = co_await ask_for_name(*request, Audience::this_client);
    if (auto named = NamedObject::in(word.head->head, word.length))
      co_return co_await answer_named(request, std::move(*named), Audience::this_client, word);
  }
  co_return co_await answer_without_digest(request, Audience::this_client);
}

Task<Reply> ContentResponder::answer_named(std::shared_ptr<const Request> request, NamedObject named, Audience audience,
                                           const Reply& word) {
  const http::ResponseHead head =
      named.labelled(object_head(named.digest, named.fields.get("Content-Type").value_or(any_bytes), audience));
  if ((request->head.has_method("HEAD") && named.size) || policy::client_has(request->head.fields, head)) {
    Reply announced = objects_.announce(head, named.size, word);
    announced.cache_status.is_name_confirmed = true;
    co_return present(std::move(announced), *request, fetcher_.identity);
  }
  const auto pinned = std::make_shared<Request>(named.pinned(*request));
  using Offer = formats::ContentName::Offer;
  pinned->content->offer = audience == Audience::anyone ? Offer::anyone : Offer::this_client;
  pinned->head.method = "GET";
  Reply reply = co_await objects_.answer(pinned);
  reply.cache_status.is_name_confirmed = true;
  co_return labelled(std::move(reply), named, *request);
}

Task<std::optional<Reply>> ContentResponder::answer_from_stored_name(std::shared_ptr<const Request> request) {
  Store& store = fetcher_.state.store;
  const std::string key = name_key(request->url.to_string());
  const auto waiter = Waiter::make(fetcher_.executor);
  LookUpOptions options{LookUpDepth::head};
  LookUp found = co_await look_up(store, key, request->head.fields, waiter, options);
  if (!found.object) {
    // What another client was told will do, if this one can read it.
    options.need = LookUpDepth::any_head;
    found = co_await look_up(store, key, request->head.fields, waiter, options);
    if (found.object && !accepts_type(request->head.fields, found.object.head->head.fields.joined("Content-Type")))
      co_return std::nullopt;
  }
  const std::shared_ptr<const Head> name = found.object.head;
  if (!name || !may_see(*request, *name) || name->freshness.age(WallClock::now()) >= fetcher_.settings.stale_if_offline)
    co_return std::nullopt;
  const auto named = NamedObject::in(name->head, std::nullopt);
  if (!named) co_return std::nullopt;

  const auto pinned = std::make_shared<Request>(named->pinned(*request));
  pinned->content->offer = formats::ContentName::Offer::anyone;
  pinned->head.method = "GET";
  Reply reply = co_await objects_.answer(pinned);
  if (reply.head->head.status >= 300) co_return std::nullopt;
  if (!request->directives.only_if_cached) {
    reply.cache_status = {.outcome = CacheStatus::Outcome::stale, .detail = stale_if_offline_detail};
    fetcher_.counters.offline_hits.Increment();
    fetcher_.counters.offline_log.warning("{} cannot be reached, so stored responses stand in for it",
                                          request->url.authority());
  }
  co_return labelled(std::move(reply), *named, *request);
}

Task<Reply> ContentResponder::answer_without_digest(std::shared_ptr<const Request> request, Audience audience) {
  const auto made = std::make_shared<Request>(*request);
  if (!request->content->is_in_registry()) {
    made->redirects = Redirects::pass_on;
    co_return co_await plain_.answer(made);
  }
  if (audience == Audience::this_client) co_return co_await objects_.pass_on(request);
  if (is_identified(*request)) *made = upstream_request(*request, audience);
  made->checked.reset();
  co_return co_await origin_.send(*made, audience);
}

Reply ContentResponder::labelled(Reply reply, const NamedObject& named, const Request& request) const {
  if (reply.head->head.status != 200 && reply.head->head.status != 206) return reply;
  policy::Response response = *reply.head;
  response.head = named.labelled(std::move(response.head));
  response.freshness.lifetime = 0s;
  response.freshness.born = WallClock::now();
  reply.head = Head::make(std::move(response), fetcher_.identity);
  return policy::client_has(request.head.fields, reply.head->head)
             ? present(std::move(reply), request, fetcher_.identity)
             : std::move(reply);
}

void ContentResponder::store_name(const Request& request, const NamedObject& named, bool is_local) {
  Store& store = fetcher_.state.store;
  const std::string key = name_key(request.url.to_string());
  const WallTime now = WallClock::now();
  const auto is_up_to_date = [&](const Head& known) {
    return known.freshness.age(now) <
               std::min<Duration>(time_between_name_writes, fetcher_.settings.stale_if_offline / 100) &&
           std::ranges::all_of(named.fields,
                               [&](const http::Field& line) { return known.head.fields.get(line.name) == line.value; });
  };
  if (const Found known = store.find(key, request.head.fields);
      request.directives.no_store || (known.object && is_up_to_date(*known.object.head)))
    return;
  auto response = policy::Response::assess(http::response_with(200, named.fields), request.head.fields, {now, now},
                                           {.shares_strictly = false});
  const auto head = Head::make(std::move(response), fetcher_.identity, {random_id(), is_local, Source::origin});
  if (const auto write = store.begin(key, head, 0, nobody())) write->commit();
}

Task<std::optional<Digest>> known_digest_of(Executor executor, Store& store, http::Url url) {
  if (auto spelt = formats::digest_in(url)) co_return spelt;
  const http::Fields no_fields;
  const LookUpOptions any_variant{.need = LookUpDepth::any_head, .is_use = false};
  const LookUp found =
      co_await look_up(store, name_key(url.to_string()), no_fields, Waiter::make(executor), any_variant);
  const auto named = found.object ? NamedObject::in(found.object.head->head, std::nullopt) : std::nullopt;
  co_return named ? std::optional{named->digest} : std::nullopt;
}

}  // namespace translucent::cache
