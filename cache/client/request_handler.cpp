#include "cache/client/request_handler.h"

#include "cache/client/mirror_reply.h"
#include "cache/client/original_destination.h"
#include "cache/client/pac.h"
#include "cache/client/url_rules.h"

namespace translucent::cache {
namespace {

Task<Reply> reply_of(RequestHandler::Answer answer) {
  if (auto* const hit = std::get_if<Reply>(&answer)) co_return std::move(*hit);
  co_return co_await std::move(std::get<Task<Reply>>(answer));
}

std::shared_ptr<Request> head_before(const Request& upload) {
  auto head = std::make_shared<Request>(upload.under(FetchPlan::confidential(upload.url.to_string())));
  head->head.method = "HEAD";
  head->head.fields.erase("Expect");
  head->framing = {};
  return head;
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
      if (dispatch.way->is_mirror)
        return serve_by_mirror(std::move(dispatch.request), std::move(dispatch.reply_fields), downstream);
      return serve(std::move(dispatch.request), downstream);
    case Action::open_tunnel:
      // No client would take a certificate from an authority that has ended.
      if (WallClock::now() < settings_.tls.certificates->expiry()) return connection_established();
      [[fallthrough]];
    case Action::tunnel: return tunnel(std::move(dispatch.request), NotStored::tunnelled);
    case Action::purge: return purge(dispatch.request->url);
    case Action::health_page: return health_page();
    case Action::pac_script: return pac_reply(settings_.pac_caches, downstream.local(), identity_);
    case Action::own_page:
      return dispatch.way->page(dispatch.request->head, base_of(dispatch.request->head.fields, downstream), identity_);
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
  if (ContentResponder::answers(*request)) return serve_content(std::move(request));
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
    request->plan = request->plan.following(Redirects::pass_on);
    counters_.unverified_hosts.Increment();
  }
  co_return co_await reply_to(std::move(request), downstream);
}

Task<Reply> RequestHandler::serve_by_mirror(std::shared_ptr<Request> request, http::Fields reply_fields,
                                            Downstream& downstream) {
  Reply reply = co_await reply_for_mirror(std::move(request), downstream);
  for (const auto& [name, value] : reply_fields) reply.own_fields.add(name, value);
  co_return reply;
}

Task<Reply> RequestHandler::reply_for_mirror(std::shared_ptr<Request> request, Downstream& downstream) {
  const MirrorView view = mirror_view(*request, base_of(request->head.fields, downstream));
  // A range of the origin's bytes would be none of the rewritten ones.
  if (view.links != formats::Links::none) request->head.fields.erase("Range");

  const http::Fields withheld = credentials_.meant_for_others(*request, Clock::now());
  if (withheld.size() > 0) {
    const auto stripped = std::make_shared<Request>(*request);
    for (const http::Field& line : withheld) stripped->head.fields.erase(line.name);
    if (withheld.has("Authorization")) stripped->mirror_login = MirrorLogin::none;
    apply_url_rules(*stripped, settings_);
    // A body can be sent only once, so the host gets its chance to ask before that.
    const bool has_body = request->framing.has_body();
    std::shared_ptr<const Request> first = has_body ? head_before(*stripped) : stripped;
    Reply reply = co_await reply_to(std::move(first), downstream);
    const bool sends_body = has_body && reply.head->head.status != 401;
    if (sends_body) reply = co_await reply_to(stripped, downstream);
    const bool has_asked = reply.head->head.status == 401;
    if (has_asked) credentials_.note_challenge(*request, withheld, Clock::now());
    MirrorView without_credentials = view;
    without_credentials.keeps_to_host = stripped->has_credentials();
    if (!has_asked || sends_body)
      co_return mirrored(std::move(reply), request->url, without_credentials, settings_, identity_);
  }
  Reply reply = co_await reply_to(request, downstream);
  co_return mirrored(std::move(reply), request->url, view, settings_, identity_);
}

Task<Reply> RequestHandler::reply_to(std::shared_ptr<const Request> request, Downstream& downstream) {
  return reply_of(serve(std::move(request), downstream));
}

Task<Reply> RequestHandler::tunnel(std::shared_ptr<const Request> request, NotStored reason) {
  std::string_view way;
  const Dialed server = co_await tunnels_.dial_for_connect(*request, way);
  if (!server) co_return refuse(server.error());
  Reply reply = connection_established();
  reply.cache_status = {.outcome = CacheStatus::Outcome::method,
                        .detail = way,
                        .server = (*server)->peer().address,
                        .not_stored = reason};
  counters_.recent.note(http::Url{true, request->url.host, request->url.port}.to_string(), reason);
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
