#include "cache/digests/content_responder.h"

#include "cache/body/memory_body.h"
#include "cache/digests/choices.h"
#include "cache/fetch/digest_check.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/objects.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/validation.h"

namespace translucent::cache {

Task<Reply> ContentResponder::answer(SharedRequest request) {
  if (request->head.fields.has("Authorization")) request = without_anonymous_token(std::move(request));
  const ContentName& content = request->content.value();
  switch (content.kind) {
    case ContentName::Kind::ping: return answer_ping(std::move(request));
    case ContentName::Kind::token: return answer_token(std::move(request));
    case ContentName::Kind::list: return answer_list(std::move(request));
    case ContentName::Kind::name: return answer_name(std::move(request));
    case ContentName::Kind::file: return answer_private_file(std::move(request));
    case ContentName::Kind::index: return answer_private_index(std::move(request));
    case ContentName::Kind::other: return send_and_check(*request);
    case ContentName::Kind::object: break;
  }
  if (request->head.has_method("HEAD")) {
    if (content.protocol->traits.needs_own_answers && !request->directives.only_if_cached)
      return with_fallback(request, answer_head(request), &ContentResponder::head_in_outage);
  } else if (content.is_manifest) {
    return answer_manifest(std::move(request), std::nullopt);
  } else if (content.protocol->wants_link(request->head.fields)) {
    return answer_with_link(std::move(request));
  }
  return answer_object(std::move(request), std::nullopt);
}

// Before an upload, a client asks whether the repository has an object. Only the origin knows that.
Task<Reply> ContentResponder::answer_head(SharedRequest request) {
  const Digest& digest = request->content->digest.value();
  const bool is_public = !request->is_identified();
  const FetchPlan plan = is_public ? as_anyone(*request).following(Redirects::follow_out_of_tls) : as_client(*request);
  Reply reply = co_await ask_by_head(request, plan, responder_);
  if (const http::ResponseHead& head = reply.head->head; offers_object(head)) {
    co_return announce(object_head(digest, head.fields.get("Content-Type").value_or(any_bytes), is_public),
                       size_in(head, reply.length), reply.cache_status);
  }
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

Task<Reply> ContentResponder::answer_manifest(SharedRequest request, std::optional<Offer> offer) {
  Reply reply = co_await answer_object(request, offer);
  const Digest& digest = request->content->digest.value();
  Listings& listings = fetcher_.state.listings;
  if (!fetcher_.settings.uses_other_caches || reply.head->head.status != 200 || !reply.head->directives.is_public ||
      reply.head->provenance.source != Source::digest || listings.knows_manifest(digest, Clock::now()))
    co_return reply;
  std::optional<std::string> text =
      co_await read_all(fetcher_.executor, std::move(reply.body), formats::max_manifest_size);
  if (!text)
    co_return Reply::error_page({Problem::Kind::bad_response, "The manifest cannot be read."}, fetcher_.identity);
  if (const auto manifest = formats::Manifest::parse(*text)) listings.note_manifest(digest, *manifest, Clock::now());
  co_return Reply::whole({reply.head, MemoryBody::of(std::move(*text))}, reply.cache_status);
}

// The link is the object's own URL, so the ranges come here too.
Task<Reply> ContentResponder::answer_with_link(SharedRequest request) {
  const std::string digest = request->content->digest->to_string();
  if (asks_as_anyone(*request, is_in_public_repository(*request))) {
    Reply reply = co_await answer_object(request, std::nullopt);
    if (reply.head->head.status != 200) co_return reply;
    fetcher_.state.hints.read_in_parts.add(digest, Clock::now() + 1h);
    reply.own_fields.add("Location", "./" + digest);
    if (reply.head->directives.is_public) co_return reply;
  }
  co_return co_await responder_.send(request->under(as_client(*request).following(Redirects::pass_on)));
}

// Fetching the ranges too would bring every byte twice. They are served only once the object has passed its check.
Task<std::optional<Reply>> ContentResponder::part_of_arriving(Request request) {
  Request whole = request;
  whole.head.fields.erase("Range");
  // Its reader keeps the fetch going.
  const std::optional<Reply> arriving = co_await responder_.find(std::move(whole));
  const FetchTable::Test is_any = [](Transfer&) { return true; };
  const auto pause = Waiter::make(fetcher_.executor);
  while (arriving && fetcher_.state.fetches.has(request.key(), is_any)) co_await pause->wait(Clock::now() + 20ms);
  co_return co_await responder_.find(std::move(request));
}

Task<Reply> ContentResponder::answer_object(SharedRequest request, std::optional<Offer> offer) {
  const ContentName& content = request->content.value();
  const bool is_offered = offer && offer->is_public;
  const FetchPlan for_anyone =
      FetchPlan::checked_public(content.digest.value(), is_offered, is_offered ? offer->size : std::nullopt);
  std::optional<Reply> hit = co_await responder_.find(request->under(for_anyone));
  if (!hit && request->passes_range() && fetcher_.state.hints.read_in_parts.has(for_anyone.key(), Clock::now()))
    hit = co_await part_of_arriving(request->under(for_anyone));
  if (hit) co_return std::move(*hit);

  const bool may_fetch = !request->directives.only_if_cached;
  if (content.is_private_file) co_return co_await answer_private_file(request);
  if (!content.protocol->traits.has_private_objects) {
    if (!may_fetch || request->head.has_method("HEAD") || request->has_credentials())
      co_return co_await send_and_check(*request);
    // An earlier release stored such a file under its URL, and so does an origin that ignores a range.
    hit = co_await responder_.find(*request);
    if (hit) co_return checked(std::move(*hit), *request);
  }
  if (may_fetch && request->upstream_login) co_return co_await answer_by_upstream_login(request, offer);
  if (may_fetch && (offer ? is_offered : asks_as_anyone(*request, is_in_public_repository(*request)))) {
    hit = co_await fetch_for_anyone(request, for_anyone);
    if (hit) co_return std::move(*hit);
  }
  co_return co_await answer_for_client(request, offer);
}

Task<std::optional<Reply>> ContentResponder::fetch_for_anyone(SharedRequest request, FetchPlan for_anyone) {
  // The origin may be back by now, so that alone lets no other cache hear of what may be private.
  bool is_offline = fetcher_.upstream.origins.health.peek(*request, Clock::now()) != OriginHealth::Advice::ask &&
                    (for_anyone.is_offered() || is_in_public_repository(*request) == true);
  if (!is_offline) is_offline = co_await is_dns_down(request);
  std::optional<Reply> copy;
  if (is_offline) copy = co_await object_in_outage(request, for_anyone);
  if (copy) co_return copy;
  Reply reply = co_await fetch(request, for_anyone);
  if (is_outage(reply) && !is_offline) copy = co_await object_in_outage(request, for_anyone);
  if (copy) co_return copy;
  if (has_object(reply) || is_answer_for(*request, reply)) co_return std::move(reply);
  co_return std::nullopt;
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
  return is_in_public_repository(request).value_or(!request.is_identified());
}

Task<Reply> ContentResponder::answer_for_client(SharedRequest request, std::optional<Offer> offer) {
  const ContentName& content = request->content.value();
  // The origin has refused it to anyone, so what it sends now is for this client alone.
  const Request for_client = request->under(as_client(*request).following(request->plan.redirects()));
  if (!content.protocol->traits.has_private_objects || !request->is_identified())
    co_return co_await send_and_check(for_client);
  if (fetcher_.settings.stores_private == StoresPrivate::nothing)
    co_return co_await send_and_check(for_client.under(for_client.plan.not_stored_because(NotStored::store_private)));

  std::optional<std::uint64_t> size = offer ? offer->size : std::nullopt;
  // The HEAD for its name is all the proof that a manifest needs.
  if (!offer || offer->is_public || !content.is_manifest) {
    const ProofBy method = content.is_manifest ? ProofBy::head : ProofBy::one_byte;
    Proof proof = co_await permissions_.prove(request, method, responder_);
    if (proof.answer && proof.answer->problem) co_return Reply::error_page(*proof.answer->problem, fetcher_.identity);
    proof.answer.reset();
    size = proof.permit ? proof.permit->size : std::nullopt;
    if (!size) co_return co_await send_and_check(for_client);
  }
  const FetchPlan plan = FetchPlan::checked_private(content.protocol->private_url(request->url, content), size);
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
