#include "cache/digests/content_responder.h"

#include "cache/digests/choices.h"
#include "cache/digests/names.h"
#include "cache/digests/shared_names.h"
#include "cache/fetch/digest_check.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/objects.h"
#include "cache/fetch/presentation.h"
#include "cache/policy/validation.h"

namespace translucent::cache {

namespace {

std::shared_ptr<const Request> with_redirect(std::shared_ptr<const Request> request, const Reply& reply) {
  const auto location = reply.head->head.fields.get("Location");
  const auto link = location ? request->url.resolve(*location) : std::nullopt;
  if (!link) return request;
  const auto redirected = std::make_shared<Request>(*request);
  redirected->note_redirect(*link);
  return redirected;
}

bool has_object(const Reply& reply) {
  const unsigned status = reply.head->head.status;
  // A page to log in on may come with a 200.
  return (status / 100 == 2 || status == 304 || status == 416) &&
         reply.cache_status.not_stored != NotStored::wrong_digest;
}

}  // namespace

Task<Reply> ContentResponder::answer(SharedRequest request) {
  const ContentName& content = request->content.value();
  switch (content.kind) {
    case ContentName::Kind::ping: return answer_ping(std::move(request));
    case ContentName::Kind::list: return answer_list(std::move(request));
    case ContentName::Kind::name: return answer_name(std::move(request));
    case ContentName::Kind::other: return send_and_check(*request);
    case ContentName::Kind::object: break;
  }
  const bool asks_origin = request->head.has_method("HEAD") && content.protocol->traits.needs_own_answers &&
                           !request->directives.only_if_cached;
  return asks_origin ? answer_head(std::move(request)) : answer_object(std::move(request), std::nullopt);
}

// A client that is told that the origin is down would not go on to ask for what is stored here.
Task<Reply> ContentResponder::answer_ping(SharedRequest request) {
  Reply reply = co_await responder_.answer(request);
  if (!is_outage(reply) || fetcher_.settings.stale_if_offline == 0s) co_return reply;
  co_return Reply::page(http::response_with(200, request->content->protocol->ping_fields()), "{}", fetcher_.identity);
}

Task<Reply> ContentResponder::answer_list(SharedRequest request) {
  const FetchPlan plan = FetchPlan::ordinary(request->url.to_string()).anonymous().from_origin();
  Request for_anyone = own_request(*request, plan.following(Redirects::follow_each_time));
  for_anyone.directives = request->directives;
  Reply reply = co_await responder_.send(std::move(for_anyone));
  if (reply.head->head.status == 200 || is_answer_for(*request, reply)) co_return reply;
  co_return co_await responder_.answer(request);
}

// Before an upload, a client asks whether the repository has an object. Only the origin knows that.
Task<Reply> ContentResponder::answer_head(SharedRequest request) {
  const Digest& digest = request->content->digest.value();
  const bool is_public = !is_identified(*request);
  const FetchPlan plan = is_public ? as_anyone(*request).following(Redirects::follow_out_of_tls) : as_client(*request);
  Reply reply = co_await ask_by_head(request, plan, responder_);
  if (const http::ResponseHead& head = reply.head->head; offers_object(head)) {
    co_return announce(object_head(digest, head.fields.get("Content-Type").value_or(any_bytes), is_public),
                       size_in(head, reply.length), reply.cache_status);
  }
  std::optional<Reply> stand_in;
  if (is_outage(reply)) stand_in = co_await head_in_outage(request);
  if (stand_in) co_return std::move(*stand_in);
  if (!is_public || is_answer_for(*request, reply)) co_return reply;
  co_return co_await responder_.answer(request);
}

Task<std::optional<Reply>> ContentResponder::head_in_outage(SharedRequest request) {
  const FetchPlan for_anyone = FetchPlan::checked_public(request->content.value().digest.value());
  std::optional<Reply> hit = co_await responder_.find(request->under(for_anyone));
  if (hit) co_return hit;
  // Only its bytes can show that another cache has it.
  const auto download = std::make_shared<Request>(*request);
  download->head.method = "GET";
  co_return co_await object_in_outage(download, for_anyone);
}

Task<std::optional<Reply>> ContentResponder::answer_name_for_anyone(SharedRequest request) {
  const Protocol& protocol = *request->content->protocol;
  const bool is_offline = co_await is_dns_down(request);
  std::optional<Reply> stand_in;
  if (is_offline) stand_in = co_await answer_from_stored_name(request);
  if (stand_in) co_return stand_in;

  Reply head_reply = co_await ask_for_name(*request, as_anyone(*request));
  if (auto named = protocol.named_by(head_reply.head->head, head_reply.length)) {
    store_name(fetcher_, *request, *named, head_reply.head->provenance);
    tell_next_cache(fetcher_, *request, *named);
    co_return co_await answer_named(with_redirect(request, head_reply), std::move(*named), true,
                                    head_reply.cache_status);
  }
  if (is_outage(head_reply) || request->directives.only_if_cached) {
    if (!is_offline) stand_in = co_await answer_from_stored_name(request);
    if (stand_in) co_return stand_in;
  } else if (!head_reply.problem && is_refusal(head_reply.head->head.status)) {
    fetcher_.state.store.forget(name_key(request->url.to_string()));
  }
  const Unnamed next = judge_unnamed(*request, head_reply);
  if (next == Unnamed::ask_as_client) co_return std::nullopt;
  if (next == Unnamed::send_answer) co_return std::move(head_reply);
  if (protocol.traits.stores_only_objects) co_return co_await responder_.send(request->under(as_anyone(*request)));
  co_return co_await responder_.answer(request);
}

Task<Reply> ContentResponder::answer_name(SharedRequest request) {
  const Protocol& protocol = *request->content->protocol;
  if (asks_as_anyone(*request, is_in_public_repository(*request))) {
    std::optional<Reply> reply = co_await answer_name_for_anyone(request);
    if (reply) co_return std::move(*reply);
  }
  if (is_identified(*request)) {
    const Reply head_reply = co_await ask_for_name(*request, as_client(*request));
    if (auto named = protocol.named_by(head_reply.head->head, head_reply.length))
      co_return co_await answer_named(request, std::move(*named), false, head_reply.cache_status);
  }
  co_return co_await responder_.answer(request);
}

Task<Reply> ContentResponder::ask_for_name(const Request& request, const FetchPlan& plan) {
  const bool is_in_redirect = request.content->protocol->traits.names_in_redirects;
  Request asked = own_request(request, is_in_redirect ? plan.following(Redirects::pass_on) : plan, "HEAD");
  asked.directives.only_if_cached = request.directives.only_if_cached;
  return responder_.send(std::move(asked));
}

Task<Reply> ContentResponder::answer_named(SharedRequest request, NamedObject named, bool is_public,
                                           CacheStatus status) {
  const http::ResponseHead head =
      labelled(object_head(named.digest, named.fields.get("Content-Type").value_or(any_bytes), is_public), named);
  Reply reply;
  if ((request->head.has_method("HEAD") && named.size) || policy::client_has(request->head.fields, head)) {
    reply = present(announce(head, named.size, status), *request, fetcher_.identity);
  } else {
    const Offer offer{is_public, named.size};
    reply = co_await answer_object(std::make_shared<const Request>(request_by_digest(*request, named)), offer);
    reply = under_name(std::move(reply), named, *request);
  }
  reply.cache_status.is_name_confirmed = true;
  co_return reply;
}

Task<std::optional<Reply>> ContentResponder::answer_from_stored_name(SharedRequest request) {
  std::optional<NamedObject> named = co_await stored_name(fetcher_, request);
  if (!named && !request->directives.only_if_cached && seems_public(*request))
    named = co_await name_from_caches(fetcher_, request);
  if (!named) co_return std::nullopt;
  const Offer offer{true, named->size};
  Reply reply = co_await answer_object(std::make_shared<const Request>(request_by_digest(*request, *named)), offer);
  if (reply.head->head.status >= 300) co_return std::nullopt;
  if (!request->directives.only_if_cached) {
    reply.cache_status = {.outcome = CacheStatus::Outcome::stale, .detail = stale_if_offline_detail};
    responder_.count_offline_hit(request->url);
  }
  co_return under_name(std::move(reply), *named, *request);
}

Reply ContentResponder::under_name(Reply reply, const NamedObject& named, const Request& request) const {
  if (reply.head->head.status != 200 && reply.head->head.status != 206) return reply;
  policy::Response response = *reply.head;
  response.head = labelled(std::move(response.head), named);
  response.freshness = {.lifetime = 0s, .born = WallClock::now()};
  reply.head = Head::make(std::move(response), fetcher_.identity);
  return policy::client_has(request.head.fields, reply.head->head)
             ? present(std::move(reply), request, fetcher_.identity)
             : std::move(reply);
}

Task<Reply> ContentResponder::answer_object(SharedRequest request, std::optional<Offer> offer) {
  const ContentName& content = request->content.value();
  const bool is_offered = offer && offer->is_public;
  const FetchPlan for_anyone =
      FetchPlan::checked_public(content.digest.value(), is_offered, is_offered ? offer->size : std::nullopt);
  std::optional<Reply> hit = co_await responder_.find(request->under(for_anyone));
  if (hit) co_return std::move(*hit);

  const bool may_fetch = !request->directives.only_if_cached;
  if (!content.protocol->traits.has_private_objects) {
    if (!may_fetch || request->head.has_method("HEAD") || request->has_credentials())
      co_return co_await send_and_check(*request);
    // An earlier release stored such a file under its URL, and so does an origin that ignores a range.
    hit = co_await responder_.find(*request);
    if (hit) co_return checked(std::move(*hit), *request);
  }
  if (may_fetch && (offer ? is_offered : asks_as_anyone(*request, is_in_public_repository(*request)))) {
    const bool is_offline = co_await is_dns_down(request);
    if (is_offline) hit = co_await object_in_outage(request, for_anyone);
    if (hit) co_return std::move(*hit);
    Reply reply = co_await fetch(request, for_anyone);
    if (is_outage(reply) && !is_offline) hit = co_await object_in_outage(request, for_anyone);
    if (hit) co_return std::move(*hit);
    if (has_object(reply) || is_answer_for(*request, reply)) co_return reply;
  }
  co_return co_await answer_for_client(request, offer);
}

Task<std::optional<Reply>> ContentResponder::object_in_outage(SharedRequest request, FetchPlan for_anyone) {
  const bool is_shown_public =
      for_anyone.is_offered() || is_in_public_repository(*request) == true || !request->url.secure;
  const bool may_ask = for_anyone.is_offered() || seems_public(*request);
  if (!fetcher_.settings.uses_other_caches || !may_ask || request->plan.is_never_stored()) co_return std::nullopt;
  Reply reply = co_await responder_.send(request->under(for_anyone.in_outage(is_shown_public)));
  if (!has_object(reply)) co_return std::nullopt;
  co_return std::move(reply);
}

// A job's every step would wait for DNS in full, and so would every cache on its way. A cache that works alone, or
// whose parent may know the name, has no such hurry. Nor have the ping and a blob's HEAD, whose made-up answers would
// break a login or a push.
Task<bool> ContentResponder::is_dns_down(SharedRequest request) {
  const CachingSettings& settings = fetcher_.settings;
  const auto& peers = fetcher_.upstream.router.settings().hierarchy.peers;
  if (!(settings.uses_other_caches || request->is_from_cache()) || settings.stale_if_offline == 0s ||
      request->directives.only_if_cached || std::ranges::any_of(peers, &Peer::is_parent))
    co_return false;
  const auto addresses = co_await fetcher_.upstream.dialer.resolver.resolve_while_dns_answers(request->url.host);
  co_return !addresses && addresses.error().is_timeout;
}

bool ContentResponder::seems_public(const Request& request) const {
  return is_in_public_repository(request).value_or(!is_identified(request));
}

Task<Reply> ContentResponder::answer_for_client(SharedRequest request, std::optional<Offer> offer) {
  const ContentName& content = request->content.value();
  // The origin has refused it to anyone, so what it sends now is for this client alone.
  const Request for_client = request->under(as_client(*request).following(request->plan.redirects()));
  if (!content.protocol->traits.has_private_objects || !is_identified(*request))
    co_return co_await send_and_check(for_client);

  Result<std::optional<std::uint64_t>, Problem> size = offer ? offer->size : std::nullopt;
  // The HEAD for its name is all the proof that a manifest needs.
  if (!offer || offer->is_public || !content.is_manifest) {
    size = co_await permissions_.prove(request, responder_);
    if (!size) co_return Reply::error_page(size.error(), fetcher_.identity);
    if (!*size) co_return co_await send_and_check(for_client);
  }
  const FetchPlan plan = FetchPlan::checked_private(content.protocol->private_url(request->url, content), *size);
  std::optional<Reply> hit = co_await responder_.find(request->under(plan));
  if (hit) co_return std::move(*hit);
  if (request->directives.only_if_cached) co_return co_await send_and_check(for_client);
  co_return co_await fetch(request, plan);
}

// A client's request for the rest of an object starts its fetch only if most of the bytes before that are here
// already. When a member dies, each of its readers asks for another rest, and one fetch of the whole serves them all.
Task<Reply> ContentResponder::fetch(SharedRequest request, FetchPlan plan) {
  const Request whole = request->under(plan);
  const auto start = start_of_rest(whole);
  bool is_worth_all = start == 0 || (start && whole.is_resuming) ||
                      !policy::range_applies(whole.head.fields, object_head(*whole.content->digest, "", true));
  if (!is_worth_all && start && whole.allows_storing()) {
    const LookUpOptions with_body;
    const LookUp partial =
        co_await look_up(fetcher_.state.store, partial_key(plan.key()), Waiter::make(fetcher_.executor), with_body);
    is_worth_all = partial.object && *start <= 2 * partial.object.body->size();
  }
  if (is_worth_all) co_return co_await responder_.send(whole);
  co_return co_await fetch_range(request, plan.is_anonymous());
}

// A range cannot be checked, so it comes from a source that is believed, and is stored under its URL like any other.
Task<Reply> ContentResponder::fetch_range(SharedRequest request, bool is_public) {
  FetchPlan plan = FetchPlan::ordinary(request->url.to_string()).anonymous().following(Redirects::follow_once);
  if (request->content->protocol->traits.has_private_objects) plan = plan.from_origin();
  Request asked = own_request(*request, is_public ? plan : as_client(*request));
  asked.directives.no_store = request->directives.no_store;
  asked.head.fields.set("Range", request->head.fields.joined("Range"));
  Reply reply = co_await send_and_check(std::move(asked));
  if (reply.head->head.status != 200 && reply.head->head.status != 206) co_return reply;

  // So that a client may join it to other ranges, wherever those came from.
  const http::ResponseHead whole = object_head(request->content->digest.value(), any_bytes, is_public);
  policy::Response response = *reply.head;
  for (const char* name : {"ETag", "Docker-Content-Digest", "Cache-Control"})
    response.head.fields.set(name, whole.fields.joined(name));
  reply.head = Head::make(std::move(response), fetcher_.identity);
  co_return reply;
}

Task<Reply> ContentResponder::send_and_check(Request request) {
  const auto shared = std::make_shared<const Request>(std::move(request));
  Reply reply = co_await responder_.answer(shared);
  co_return checked(std::move(reply), *shared);
}

// Its fetch was checked, but a body under a URL may also be made of slices, of a second fetch's rest, or of bytes that
// an earlier release stored.
Reply ContentResponder::checked(Reply reply, const Request& request) const {
  const ContentName& content = request.content.value();
  if (!content.is_certain || !request.head.has_method("GET") || !reply.body || !is_whole_body(reply.head->head))
    return reply;
  auto on_mismatch = [&store = fetcher_.state.store, key = request.key(), is_stored = request.plan.reads_store()] {
    if (is_stored) store.erase(key, nobody());
  };
  reply.body = checked_stream(std::move(reply.body), reply.length, content.digest.value(), std::move(on_mismatch));
  reply.source.reset();
  return reply;
}

Reply ContentResponder::announce(http::ResponseHead head, std::optional<std::uint64_t> size, CacheStatus status) const {
  const WallTime now = WallClock::now();
  status.not_stored = NotStored::none;
  if (status.outcome == CacheStatus::Outcome::bypass) status.outcome = CacheStatus::Outcome::uri_miss;
  return {.head = Head::make(policy::Response::assess(std::move(head), {}, {now, now}), fetcher_.identity),
          .length = size,
          .cache_status = status};
}

std::optional<bool> ContentResponder::is_in_public_repository(const Request& request) const {
  return fetcher_.upstream.origins.is_public.find(request.content->repository_url(request.url), Clock::now());
}

}  // namespace translucent::cache
