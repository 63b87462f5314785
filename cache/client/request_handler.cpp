#include "cache/client/request_handler.h"

#include "cache/client/mirror_reply.h"
#include "cache/client/original_destination.h"
#include "cache/client/pac.h"
#include "cache/client/spreading.h"
#include "cache/client/upstream_login.h"
#include "cache/client/url_rules.h"
#include "cache/net/deferred_stream.h"

namespace translucent::cache {
namespace {

/// Beyond this, git's commands pass through unread.
constexpr std::uint64_t memory_for_commands = 32 * mebibyte;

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
      if (dispatch.request->mesh_role != MeshRole::none)
        return serve_as_member(std::move(dispatch.request), downstream);
      return serve(std::move(dispatch.request), downstream);
    case Action::open_tunnel:
      // No client would take a certificate from an authority that has ended.
      if (WallClock::now() < settings_.tls.certificates->expiry()) return connection_established();
      [[fallthrough]];
    case Action::tunnel: return tunnel(std::move(dispatch.request), NotStored::tunnelled);
    case Action::purge: return purge(dispatch.request->url);
    case Action::purge_for_mesh: return purge_for_mesh(std::move(dispatch.login));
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
  if (!settings_.upstream_logins.empty()) {
    if (auto token = token_for_upstream_login(*request, settings_, responder_.fetcher())) return std::move(*token);
    if (const UpstreamLogin* const login = upstream_login_for(*request, settings_)) {
      const auto with_login = std::make_shared<const Request>(logged_in(*request, *login, settings_));
      return counted(answer_with_upstream_login(std::move(request), with_login, responder_, contents_));
    }
  }
  if (ContentResponder::answers(*request)) return counted(contents_.answer(std::move(request)));
  if (request->framing.has_body() && contents_.reads_command(*request))
    return serve_command(std::move(request), downstream);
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

Task<Reply> RequestHandler::serve_command(std::shared_ptr<const Request> request, Downstream& downstream) {
  const std::uint64_t size = request->framing.length.value();
  Reservation memory{counters_.held_commands};
  if (!memory.add_within(memory_for_commands, size))
    co_return co_await serve_miss(Transaction(responder_, std::move(request)), true, downstream);
  std::optional<std::string> body = co_await read_all(responder_.fetcher().executor, downstream.start_upload(), size);
  if (!body) {
    co_return refuse(downstream.upload_problem().value_or(
        Problem{Problem::Kind::bad_request, "The request's body stopped before its end."}));
  }
  co_return co_await counted(contents_.answer_command(std::move(request), std::move(*body)));
}

Task<Reply> RequestHandler::serve_as_member(std::shared_ptr<Request> request, Downstream& downstream) {
  Mesh& mesh = responder_.fetcher().upstream.router.mesh();
  mesh.note_hint();
  if (request->mesh_role == MeshRole::copy) co_return co_await take_copy(std::move(request));
  // What a member asks of the others with each miss would count against their hit ratio.
  auto answering = request->directives.only_if_cached && request->is_download() ? answer_uncounted(request)
                                                                                : reply_to(request, downstream);
  Reply reply = co_await std::move(answering);
  co_return co_await spread(std::move(reply), std::move(request), mesh, settings_, identity_);
}

Task<Reply> RequestHandler::answer_uncounted(const std::shared_ptr<const Request>& request) {
  return ContentResponder::answers(*request) ? contents_.answer(request) : responder_.answer(request);
}

Task<Reply> RequestHandler::take_copy(std::shared_ptr<Request> request) {
  if (!request->head.has_method("HEAD") || !request->is_download())
    co_return refuse({Problem::Kind::bad_request, "A member asks for a copy with HEAD."});
  const auto download = std::make_shared<Request>(*request);
  download->head.method = "GET";
  // It goes back to the member that has asked, which would take it for a loop, and let it join no fetch.
  download->head.fields.erase("Via");
  Reply reply = co_await answer_uncounted(download);
  bool is_stored = reply.head->head.status == 200 && reply.cache_status.is_from_store();
  // The owner sends only so many at once, and so has to wait for their ends.
  if (is_stored && reply.cache_status.outcome != CacheStatus::Outcome::hit)
    is_stored = co_await skip_all(responder_.fetcher().executor, std::move(reply.body), Instant::max());
  co_return is_stored ? page(200, "Stored.\n") : page(504, "Not stored.\n");
}

Task<Reply> RequestHandler::serve_intercepted(std::shared_ptr<Request> request, Downstream& downstream) {
  const Endpoint destination = downstream.connection_info().original_destination.value();
  const bool is_verified = co_await is_host_at(resolver_, *request, destination);
  if (!is_verified) {
    request->pinned_address = destination.address;
    request->plan = request->plan.following(Redirects::pass_on);
    counters_.unverified_hosts.add();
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
  const MirrorView view = mirror_view(*request, base_of(request->head.fields, downstream), settings_);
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
      co_return mirrored(std::move(reply), request->url, without_credentials, settings_, responder_.fetcher());
  }
  Reply reply = co_await reply_to(request, downstream);
  co_return mirrored(std::move(reply), request->url, view, settings_, responder_.fetcher());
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
  const Result<bool, Problem> was_stored = co_await purger_.purge(std::move(url));
  if (!was_stored) {
    const Problem::Kind kind = was_stored.error().kind;
    co_return refuse(
        {kind, fmt::format("It is not served {}, but {}.",
                           kind == Problem::Kind::disk_failed ? "now" : "from this store", was_stored.error().detail)});
  }
  co_return *was_stored ? page(200, "Purged.\n") : page(404, "Nothing was stored.\n");
}

Task<Reply> RequestHandler::purge_for_mesh(std::string sealed_order) {
  const Purged purged = co_await purger_.obey(std::move(sealed_order));
  if (purged.failure) co_return refuse(*purged.failure);
  Reply reply = page(200, "Purged.\n");
  reply.own_fields.add(purge_field, fmt::format("{} {}", purged.count, fmt::join(purged.digests, " ")));
  co_return reply;
}

Reply RequestHandler::page(unsigned status, std::string text) const {
  return Reply::page(http::response_with(status), std::move(text), identity_);
}

Reply RequestHandler::refuse(const Problem& problem) const {
  counters_.problems.count(problem.kind);
  return Reply::error_page(problem, identity_);
}

Task<Reply> RequestHandler::counted(Task<Reply> answering) const {
  Reply reply = co_await std::move(answering);
  co_return counted(std::move(reply));
}

Reply&& RequestHandler::counted(Reply&& reply) const {
  counters_.requests.count(reply.cache_status.outcome);
  return std::move(reply);
}

}  // namespace translucent::cache
