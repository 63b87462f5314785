// A package that needs a login, or what a signed link leads to:
//
//   the origin's yes ──> the version ──> a public copy of that, the private one, or its fetch
//
// With no yes or no version, the request goes on as the client sent it. Images and models that an upstream
// login fetches are here too.
#include "cache/digests/choices.h"
#include "cache/digests/content_responder.h"
#include "cache/fetch/entitlement.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/objects.h"
#include "cache/fetch/presentation.h"

namespace translucent::cache {

Task<Reply> ContentResponder::answer_private_index(SharedRequest request) {
  Reply index = co_await responder_.answer(request);
  co_return listed_digests_.read_in_passing(std::move(index), request);
}

Task<Reply> ContentResponder::answer_private_file(SharedRequest request) {
  if (!request->head.has_method("GET")) co_return co_await pass_on(*request);
  const std::shared_ptr<const Head> public_copy = co_await find_public_copy(request);
  Task<Reply> answering = answer_with_proof(request, public_copy);
  if (!public_copy) co_return co_await std::move(answering);
  co_return co_await with_fallback(request, std::move(answering), &ContentResponder::public_copy_in_outage);
}

Task<Reply> ContentResponder::pass_on(const Request& request) {
  return send_and_check(request.under(request.plan.following(Redirects::pass_on)));
}

Task<Reply> ContentResponder::answer_with_proof(SharedRequest request, std::shared_ptr<const Head> public_copy) {
  std::optional<Digest> listed;
  Proof proof = co_await prove_file(request, listed);
  // A login for another repository is no reason to withhold what anyone may have.
  if (!proof.permit && proof.answer && (public_copy ? is_outage(*proof.answer) : is_answer_for_whole(*proof.answer)))
    co_return present(std::move(*proof.answer), *request, fetcher_.identity);
  if (!proof.permit) {
    proof.answer.reset();
    co_return co_await pass_on(*request);
  }
  std::optional<Reply> public_hit;
  if (public_copy && proof.permit->has_tag_of(*public_copy)) public_hit = co_await responder_.find(*request);
  if (public_hit) co_return std::move(*public_hit);

  const bool ignores_no_store = fetcher_.settings.policy_for(request->url, request->shape).rule.ignores_no_store;
  const FetchPlan plan = plan_for_private_file(*request, *proof.permit, listed, ignores_no_store);
  // An origin that ignores ranges is sending all of it already.
  if (!plan.is_proved() && proof.answer && is_answer_for_whole(*proof.answer)) {
    proof.answer->cache_status.not_stored = plan.why_not_stored();
    fetcher_.counters.recent.note(request->url.to_string(), plan.why_not_stored());
    co_return present(std::move(*proof.answer), *request, fetcher_.identity);
  }
  proof.answer.reset();

  Request proved = request->under(plan);
  proved.head.fields.set("Accept-Encoding", "identity");
  if (listed && plan.is_proved()) proved.content->digest = listed;
  Reply reply = co_await responder_.send(proved);
  co_return reply.cache_status.outcome == CacheStatus::Outcome::hit ? std::move(reply)
                                                                    : checked(std::move(reply), proved);
}

Task<std::shared_ptr<const Head>> ContentResponder::find_public_copy(SharedRequest request) {
  if (!request->plan.reads_store()) co_return nullptr;
  const LookUpOptions only_head{.need = LookUpDepth::head, .is_use = false};
  const LookUp found = co_await look_up(fetcher_.state.store, request->key(), request->head.fields,
                                        Waiter::make(fetcher_.executor), only_head);
  const std::shared_ptr<const Head>& copy = found.object.head;
  const bool is_usable =
      copy && copy->head.status == 200 && !copy->directives.is_per_client && may_see(*request, *copy);
  co_return is_usable ? copy : nullptr;
}

Task<std::optional<Reply>> ContentResponder::public_copy_in_outage(SharedRequest request) {
  return responder_.find_stand_in(*request);
}

// From an origin with neither ranges nor ETags, a GET of one byte would bring the whole file each time. There the index
// shows that the login may download, and a HEAD that it may have this file.
Task<Proof> ContentResponder::prove_file(SharedRequest request, std::optional<Digest>& listed) {
  const bool needs_version = !request->content->digest;
  const bool asks_index_first =
      needs_version && listed_digests_.service_of(*request) == FileService::without_tags_or_ranges;
  if (asks_index_first) listed = co_await listed_digests_.digest_of(request, fetcher_.executor, responder_);
  if (listed) {
    Proof by_head = co_await permissions_.prove(request, ProofBy::head, responder_);
    if (by_head.permit && !by_head.permit->has_tag && !by_head.permit->serves_ranges)
      co_return Proof{std::move(by_head.permit)};
  }

  Proof proof = co_await permissions_.prove(request, ProofBy::one_byte, responder_);
  if (!proof.permit || !needs_version) co_return proof;
  listed_digests_.note_service(*request, *proof.permit);
  if (proof.permit->has_tag) {
    listed.reset();
  } else if (!asks_index_first) {
    listed = co_await listed_digests_.digest_of(request, fetcher_.executor, responder_);
  }
  co_return proof;
}

// The origin is only asked whether anyone may have it. The bytes count against the login's quota, and not the anonymous
// one.
Task<Reply> ContentResponder::answer_by_upstream_login(SharedRequest request, std::optional<Offer> offer) {
  const ContentName& content = request->content.value();
  std::optional<Offer> to_anyone = offer;
  if (offer ? offer->is_public && !content.is_manifest : is_in_public_repository(*request) != false)
    to_anyone = co_await offer_to_anyone(request);
  if (!to_anyone || !to_anyone->is_public) co_return co_await answer_for_client(request, offer);
  FetchPlan plan = FetchPlan::checked_public_by_login(content.digest.value(), to_anyone->size);
  // Another cache would get a manifest as anyone, which is what registries count.
  if (content.is_manifest) plan = plan.from_origin();
  co_return co_await fetch(request, std::move(plan));
}

// The bytes will not come to an anonymous request, so a yes that could be about any page is too little.
Task<std::optional<ContentResponder::Offer>> ContentResponder::offer_to_anyone(SharedRequest request) {
  const ContentName& content = request->content.value();
  const FetchPlan plan = as_anyone(*request).following(Redirects::follow_out_of_tls);
  const char* const method = content.is_manifest ? "HEAD" : "GET";
  const Reply answer = co_await responder_.send(probe_for(*request, plan, method));
  const http::ResponseHead& head = answer.head->head;
  const auto named = content.is_manifest ? content.protocol->named_by(head, answer.length) : std::nullopt;
  const bool is_yes = content.is_manifest ? named && named->digest == content.digest : head.status == 206;
  if (!is_yes || !offers_object(head)) co_return std::nullopt;
  co_return Offer{true, size_in(head, answer.length)};
}

}  // namespace translucent::cache
