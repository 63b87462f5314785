#include "cache/client/request_handler.h"

#include "cache/client/mirror_reply.h"
#include "cache/client/original_destination.h"
#include "cache/client/pac.h"
#include "cache/client/registry_mirror.h"
#include "cache/client/url_rules.h"

namespace translucent::cache {
namespace {

Task<Reply> reply_of(RequestHandler::Answer answer) {
  if (auto* const hit = std::get_if<Reply>(&answer)) co_return std::move(*hit);
  co_return co_await std::move(std::get<Task<Reply>>(answer));
}

std::string base_of(const http::Fields& request, const Downstream& downstream) {
  return mirror_base(request, downstream.connection_info().port == PortKind::tls, downstream.local());
}

}  // namespace

RequestHandler::Answer RequestHandler::answer(Dispatch&& dispatch, Downstream& downstream) {
  using Action = Dispatch::Action;
  if (dispatch.is_undecided) return admit_and_answer(std::move(dispatch), downstream);
  switch (dispatch.action) {
    case Action::serve:
      if (downstream.connection_info().is_intercepted())
        return serve_intercepted(std::move(dispatch.request), downstream);
      if (dispatch.is_by_mirror)
        return serve_by_mirror(std::move(dispatch.request), std::move(dispatch.registry_namespace), downstream);
      return serve(std::move(dispatch.request), downstream);
    case Action::open_tunnel:
      // No client would take a certificate from an authority that has ended.
      if (WallClock::now() < settings_.tls.certificates->expiry()) return connection_established();
      [[fallthrough]];
    case Action::tunnel: return tunnel(std::move(dispatch.request));
    case Action::purge: return purge(dispatch.request->url);
    case Action::health_page: return health_page();
    case Action::pac_script: return pac_reply(settings_.pac_caches, downstream.local(), identity_);
    case Action::registry_ping:
      return registry_ping_page(dispatch.fields, base_of(dispatch.fields, downstream), identity_);
    case Action::registry_token: return registry_token_page(dispatch.fields, identity_);
    // On a 404, a client tries GET.
    case Action::registry_token_by_post: return page(404, "Ask for a token with GET.\n");
    case Action::max_forwards_page: return page(200, "Max-Forwards ran out at this cache.\n");
    case Action::refuse: break;
  }
  return refuse(dispatch.problem);
}

Task<Reply> RequestHandler::admit_and_answer(Dispatch dispatch, Downstream& downstream) {
  const std::optional<Problem> problem = co_await admission_.judge(*dispatch.request, std::move(dispatch.login));
  if (problem) co_return refuse(*problem);
  dispatch.is_undecided = false;
  co_return co_await reply_of(answer(std::move(dispatch), downstream));
}

RequestHandler::Answer RequestHandler::serve(std::shared_ptr<const Request> request, Downstream& downstream) {
  if (request->content && !request->pinned_address && !request->own_connections)
    return serve_content(std::move(request));
  const bool has_upload = request->framing.has_body();
  Transaction transaction{responder_, std::move(request)};
  if (auto hit = transaction.from_memory()) return counted(std::move(*hit));
  return serve_miss(std::move(transaction), has_upload, downstream);
}

Task<Reply> RequestHandler::serve_miss(Transaction transaction, bool has_upload, Downstream& downstream) {
  const InterimSink sink = [&downstream](http::ResponseHead head) { return downstream.send_interim(std::move(head)); };
  std::shared_ptr<BodyStream> upload = has_upload ? downstream.start_upload() : nullptr;
  Reply reply = co_await transaction.from_disk_or_upstream(downstream.waiter(), std::move(upload), sink);

  // The server was cut off because of this, so it is the cause to name.
  const std::optional<Problem>& broken_upload = downstream.upload_problem();
  if (broken_upload && reply.cache_status.upstream_status == 0) reply = refuse(*broken_upload);
  co_return counted(std::move(reply));
}

Task<Reply> RequestHandler::serve_content(std::shared_ptr<const Request> request) {
  Reply reply = co_await contents_.answer(std::move(request));
  co_return counted(std::move(reply));
}

Task<Reply> RequestHandler::serve_intercepted(std::shared_ptr<Request> request, Downstream& downstream) {
  const Endpoint destination = downstream.connection_info().original_destination.value();
  const bool is_verified = co_await is_host_at(resolver_, *request, destination);
  if (!is_verified) {
    request->pinned_address = destination.address;
    request->redirects = Redirects::pass_on;
    counters_.unverified_hosts.Increment();
  }
  co_return co_await reply_to(std::move(request), downstream);
}

Task<Reply> RequestHandler::serve_by_mirror(std::shared_ptr<Request> request, std::string registry_namespace,
                                            Downstream& downstream) {
  Reply reply = co_await reply_for_mirror(std::move(request), downstream);
  if (!registry_namespace.empty()) reply.own_fields.add("OCI-Namespace", registry_namespace);
  co_return reply;
}

Task<Reply> RequestHandler::reply_for_mirror(std::shared_ptr<Request> request, Downstream& downstream) {
  const MirrorView view = mirror_view(*request, base_of(request->head.fields, downstream));
  // A range of the origin's bytes would be none of the rewritten ones.
  if (view.links != formats::Links::none) request->head.fields.erase("Range");

  const std::string credential = request->head.fields.joined("Authorization");
  const std::string host = request->url.authority();
  if (!credential.empty() && request->head.is_get_or_head() && !request->framing.has_body() &&
      !credentials_.is_meant_for(request->client, credential, host, Clock::now())) {
    const auto anonymous = std::make_shared<Request>(*request);
    anonymous->head.fields.erase("Authorization");
    anonymous->mirror_login = MirrorLogin::none;
    apply_url_rules(*anonymous, settings_);
    Reply reply = co_await reply_to(anonymous, downstream);
    MirrorView for_anyone = view;
    for_anyone.keeps_to_host = anonymous->has_credentials();
    if (reply.head->head.status != 401)
      co_return mirrored(std::move(reply), request->url, for_anyone, settings_, identity_);
    credentials_.note_challenge(request->client, credential, host, Clock::now());
  }
  std::shared_ptr<const Request> sent = request;
  if (!request->content) sent = co_await contents_.logged_in(request);
  Reply reply = co_await reply_to(sent, downstream);
  co_return mirrored(std::move(reply), request->url, view, settings_, identity_);
}

Task<Reply> RequestHandler::reply_to(std::shared_ptr<const Request> request, Downstream& downstream) {
  return reply_of(serve(std::move(request), downstream));
}

Task<Reply> RequestHandler::tunnel(std::shared_ptr<const Request> request) {
  std::string_view way;
  const Dialed server = co_await tunnels_.dial_for_connect(*request, way);
  if (!server) co_return refuse(server.error());
  Reply reply = connection_established();
  reply.cache_status = {.outcome = CacheStatus::Outcome::method,
                        .detail = way,
                        .server = (*server)->peer().address,
                        .not_stored = NotStored::tunnelled};
  counters_.recent.note(http::Url{true, request->url.host, request->url.port}.to_string(), NotStored::tunnelled);
  reply.tunnel_connection = *server;
  co_return counted(std::move(reply));
}

Reply RequestHandler::connection_established() const {
  return {.head = Head::make({.head = {200, "Connection established"}}, identity_)};
}

Reply RequestHandler::health_page() const {
  Reply reply = page(200, "ok\n");
  // So that `translucent run` can tell whether its command would trust this cache.
  if (const auto& certificates = settings_.tls.certificates;
      certificates && !settings_.tls.decrypted_hosts.is_empty()) {
    reply.own_fields.add("Translucent-Authority", certificates->root_fingerprint());
  }
  return reply;
}

Task<Reply> RequestHandler::purge(http::Url url) {
  const Result<bool> was_stored = co_await purger_.purge(std::move(url));
  if (!was_stored) {
    co_return refuse(
        {Problem::Kind::disk_failed, fmt::format("It is not served now, but {}.", was_stored.error().message)});
  }
  co_return *was_stored ? page(200, "Purged.\n") : page(404, "Nothing was stored.\n");
}

Reply RequestHandler::page(unsigned status, std::string text) const {
  return Reply::page(http::response_with(status), std::move(text), identity_);
}

Reply RequestHandler::refuse(const Problem& problem) const {
  counters_.problems.count(problem.kind);
  return Reply::error_page(problem, identity_);
}

Reply&& RequestHandler::counted(Reply&& reply) const {
  counters_.requests.count(reply.cache_status.outcome);
  return std::move(reply);
}

}  // namespace translucent::cache
