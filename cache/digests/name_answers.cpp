// Tags, and the files of a model's branch:
//
//   a HEAD as the client, if it has a login ──> a HEAD as anyone ──> the object that it names
//
// The second shows whether the name is public. It is left out if it has lately named the same object.
#include "cache/digests/choices.h"
#include "cache/digests/content_responder.h"
#include "cache/digests/names.h"
#include "cache/digests/shared_names.h"
#include "cache/fetch/objects.h"
#include "cache/fetch/presentation.h"
#include "cache/fetch/stand_ins.h"
#include "cache/policy/validation.h"

namespace translucent::cache {
namespace {

constexpr Duration time_as_unnamed = 10min;
constexpr Duration time_for_a_pull = 10min;

std::shared_ptr<const Request> with_redirect(std::shared_ptr<const Request> request, const Reply& reply) {
  const auto location = reply.head->head.fields.get("Location");
  const auto link = location ? request->url.resolve(*location) : std::nullopt;
  if (!link) return request;
  const auto redirected = std::make_shared<Request>(*request);
  redirected->note_redirect(*link);
  return redirected;
}

std::optional<NamedObject> named_in(const Request& request, const Reply& head_reply) {
  return request.content->protocol->named_by(head_reply.head->head, head_reply.length);
}

/// A GET would be refused too, and would count against the limit again.
std::optional<Reply> refusal_for_limit(const Request& request, const Reply& head_reply,
                                       const http::Identity& identity) {
  if (head_reply.head->head.status != 429) return std::nullopt;
  return Reply::error_page(Problem::of_rate_limit(request.url.host, retry_after_of(head_reply.head->head)), identity,
                           head_reply.cache_status);
}

bool tells_of_registry(std::string_view name) {
  return to_lower(name).find("ratelimit") != std::string::npos ||
         http::is_one_of(name, "Docker-Distribution-API-Version", "Warning");
}

}  // namespace

Task<Reply> ContentResponder::answer_name(SharedRequest request) {
  if (fetcher_.state.hints.unnamed.has(request->url.to_string(), Clock::now()))
    co_return co_await answer_by_url(request);
  bool is_offline = request->directives.only_if_cached;
  if (!is_offline) is_offline = co_await is_dns_down(request);
  std::optional<Reply> stand_in;
  if (is_offline) stand_in = co_await answer_from_stored_name(request, stale_if_offline_detail);
  if (stand_in) co_return std::move(*stand_in);
  if (is_offline) co_return co_await resolve_name(request);
  co_return co_await with_fallback(request, resolve_name(request), &ContentResponder::name_in_outage);
}

Task<Reply> ContentResponder::resolve_name(SharedRequest request) {
  std::optional<Reply> reply;
  const bool is_client_first = asks_as_client_first(*request);
  if (!is_client_first && asks_as_anyone(*request, is_in_public_repository(*request)))
    reply = co_await answer_name_for_anyone(request);
  if (!reply && request->is_identified()) {
    Reply own = co_await ask_for_name(*request, as_client(*request));
    if (auto named = named_in(*request, own))
      co_return co_await answer_name_for_client(request, std::move(*named), std::move(own));
    const unsigned status = own.head->head.status;
    if (own.problem && is_outage(own)) co_return own;
    reply = refusal_for_limit(*request, own, fetcher_.identity);
    if (status < 400) reply = co_await answer_unnamed(request, std::move(own));
    // Its login may be for another registry. And only what anyone is told shows that a name has been removed.
    const bool may_be_public =
        status == 401 || status == 403 || (policy::is_gone(status) && fetcher_.settings.stale_if_removed > 0s);
    if (is_client_first && may_be_public && is_in_public_repository(*request) != false)
      reply = co_await answer_name_for_anyone(request);
  }
  if (reply) co_return std::move(*reply);
  co_return co_await responder_.answer(request);
}

Task<Reply> ContentResponder::ask_for_name(const Request& request, const FetchPlan& plan) {
  const bool is_in_redirect = request.content->protocol->traits.names_in_redirects;
  Request asked = own_request(request, is_in_redirect ? plan.following(Redirects::pass_on) : plan, "HEAD");
  asked.directives.only_if_cached = request.directives.only_if_cached;
  return responder_.send(std::move(asked));
}

Task<Reply> ContentResponder::answer_name_for_client(SharedRequest request, NamedObject named, Reply head_reply) {
  if (!asks_as_client_first(*request) || is_in_public_repository(*request) == false)
    co_return co_await answer_named(request, std::move(named), false, head_reply);
  const std::optional<StoredName> stored = co_await stored_name(fetcher_, request);
  if (stored && stored->is_recent && stored->object.digest == named.digest)
    co_return co_await answer_named(request, std::move(named), true, head_reply);

  const Reply anyones = co_await ask_for_name(*request, as_anyone(*request));
  const std::optional<NamedObject> for_anyone = named_in(*request, anyones);
  const std::string url = request->url.to_string();
  if (for_anyone && for_anyone->digest == named.digest) {
    fetcher_.state.hints.personal_names.remove(url);
    co_return co_await answer_public_name(request, *for_anyone, anyones);
  }
  if (for_anyone) fetcher_.state.hints.personal_names.add(url, Instant::max());
  if (stored && !anyones.problem && is_refusal(anyones.head->head.status)) forget_name(fetcher_, request->url);
  co_return co_await answer_named(request, std::move(named), false, head_reply);
}

Task<std::optional<Reply>> ContentResponder::answer_name_for_anyone(SharedRequest request) {
  Reply head_reply = co_await ask_for_name(*request, as_anyone(*request));
  if (auto named = named_in(*request, head_reply))
    co_return co_await answer_public_name(request, std::move(*named), head_reply);

  const std::string url = request->url.to_string();
  const unsigned status = head_reply.problem ? 0 : head_reply.head->head.status;
  const Removal removal = policy::is_gone(status) ? judge_removal(fetcher_, url) : Removal::remove_copy;
  std::optional<Reply> stand_in;
  if (removal == Removal::stand_in) stand_in = co_await answer_from_stored_name(request, stale_if_removed_detail);
  if (stand_in) co_return stand_in;
  if (removal == Removal::remove_copy && (is_refusal(status) || policy::is_gone(status)))
    forget_name(fetcher_, request->url);

  const Unnamed next = judge_unnamed(*request, head_reply);
  if (next == Unnamed::ask_as_client) co_return std::nullopt;
  if (next == Unnamed::send_answer) co_return std::move(head_reply);
  if (auto refusal = refusal_for_limit(*request, head_reply, fetcher_.identity)) co_return refusal;
  if (status != 0 && status < 400) co_return co_await answer_unnamed(request, std::move(head_reply));
  if (request->content->protocol->traits.stores_only_objects)
    co_return co_await responder_.send(request->under(as_anyone(*request)));
  co_return co_await responder_.answer(request);
}

Task<std::optional<Reply>> ContentResponder::answer_unnamed(SharedRequest request, Reply head_reply) {
  // A redirect to a large file may lack its digest only this once.
  const auto link = request->url.resolve(head_reply.head->head.fields.joined("Location"));
  if (link && link->has_origin_of(request->url))
    fetcher_.state.hints.unnamed.add(request->url.to_string(), Clock::now() + time_as_unnamed);
  co_return co_await ask_by_url(request);
}

// The stored name is what stands in, so it moves only when the object that it would name is here.
Task<Reply> ContentResponder::answer_public_name(SharedRequest request, NamedObject named, const Reply& head_reply) {
  const std::string url = request->url.to_string();
  fetcher_.state.hints.removed.remove(url);
  const std::optional<StoredName> stored = co_await stored_name(fetcher_, request);
  bool may_store = !stored || stored->object.digest == named.digest;
  if (!may_store) {
    const auto by_digest = std::make_shared<const Request>(request_by_digest(*request, named));
    const Offer offer{true, named.size};
    std::optional<Reply> object;
    if (by_digest->content->is_manifest) {
      object = co_await answer_object(by_digest, offer);
    } else {
      object = co_await responder_.find(by_digest->under(FetchPlan::checked_public(named.digest)));
      // A download that is under way may yet break.
      if (object && object->cache_status.outcome != CacheStatus::Outcome::hit) object.reset();
    }
    if (object && is_outage(*object)) co_return std::move(*object);
    may_store = object && has_object(*object) && !object->head->directives.is_private;
  }

  Reply reply = co_await answer_named(request, named, true, head_reply);
  Pins& pins = fetcher_.state.store.pins();
  const bool is_pinned_elsewhere = pins.has(url) && !pins.has(named.digest.to_string());
  if (may_store && !is_pinned_elsewhere) store_name(fetcher_, *request, named.fields, head_reply.head->provenance);
  tell_next_cache(fetcher_, *request, named);
  co_return reply;
}

Task<Reply> ContentResponder::answer_named(SharedRequest request, NamedObject named, bool is_public,
                                           const Reply& head_reply) {
  if (request->head.has_method("HEAD") && request->content->protocol->leads_past_cache(head_reply.head->head)) {
    Reply reply = co_await responder_.send(request->under(as_client(*request).following(Redirects::pass_on)));
    reply.cache_status.not_stored = NotStored::xet;
    fetcher_.counters.recent.note(request->url.to_string(), NotStored::xet);
    co_return reply;
  }
  const http::ResponseHead head =
      labelled(object_head(named.digest, named.fields.get("Content-Type").value_or(any_bytes), is_public), named);
  Reply reply;
  if ((request->head.has_method("HEAD") && named.size) || policy::client_has(request->head.fields, head)) {
    reply = present(announce(head, named.size, head_reply.cache_status), *request, fetcher_.identity);
  } else {
    const Offer offer{is_public, named.size};
    const auto by_digest =
        std::make_shared<const Request>(request_by_digest(*with_redirect(request, head_reply), named));
    auto answering =
        by_digest->content->is_manifest ? answer_manifest(by_digest, offer) : answer_object(by_digest, offer);
    reply = co_await std::move(answering);
    reply = under_name(std::move(reply), named, *request);
  }
  // Scripts read from these how many pulls they have left.
  for (const auto& [name, value] : head_reply.head->head.fields) {
    if (tells_of_registry(name) && !reply.head->head.fields.has(name)) reply.own_fields.add(name, value);
  }
  reply.cache_status.is_name_confirmed = true;
  co_return reply;
}

Task<std::optional<Reply>> ContentResponder::name_in_outage(SharedRequest request) {
  std::optional<Reply> reply = co_await copy_in_outage(request);
  // A name has such a copy only if the origin gives no digest for it, or did not have it then.
  if (reply && reply->head->head.status == 200) co_return reply;
  std::optional<Reply> named = co_await answer_from_stored_name(request, stale_if_offline_detail);
  co_return named ? std::move(named) : std::move(reply);
}

Task<std::optional<Reply>> ContentResponder::answer_from_stored_name(SharedRequest request, std::string_view detail) {
  const bool is_personal =
      request->is_identified() && fetcher_.state.hints.personal_names.has(request->url.to_string(), Clock::now());
  if (is_personal || !asks_as_anyone(*request, is_in_public_repository(*request))) co_return std::nullopt;
  const bool is_outage = detail == stale_if_offline_detail;
  std::optional<StoredName> stored = co_await stored_name(fetcher_, request);
  std::optional<NamedObject> named;
  if (stored && (stored->may_stand_in || !is_outage)) named = std::move(stored->object);
  if (!named && is_outage && !request->directives.only_if_cached && seems_public(*request))
    named = co_await name_from_caches(fetcher_, request);
  if (!named) co_return std::nullopt;
  // After a restart, nothing else would show that for the layers.
  fetcher_.upstream.origins.is_public.add(request->content->repository_url(request->url),
                                          Clock::now() + time_for_a_pull, true);

  const auto by_digest = std::make_shared<const Request>(request_by_digest(*request, *named));
  const FetchPlan for_anyone = FetchPlan::checked_public(named->digest, true, named->size);
  std::optional<Reply> reply = co_await responder_.find(by_digest->under(for_anyone));
  if (!reply && !request->directives.only_if_cached) reply = co_await object_in_outage(by_digest, for_anyone);
  if (!reply || reply->head->head.status >= 300) co_return std::nullopt;
  if (!request->directives.only_if_cached) {
    reply->cache_status = {.outcome = CacheStatus::Outcome::stale, .detail = detail};
    responder_.note_stand_in(request->url, detail);
  }
  co_return under_name(std::move(*reply), *named, *request);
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

}  // namespace translucent::cache
