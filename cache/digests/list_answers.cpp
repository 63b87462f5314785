// What changes and has no digest: lists of tags and files, and names for which the origin gives none. The answer for
// anyone is stored under its URL, like a package index. A client with a login gets its own, and that copy only in an
// outage.
#include "cache/body/memory_body.h"
#include "cache/digests/choices.h"
#include "cache/digests/content_responder.h"
#include "cache/fetch/objects.h"
#include "cache/net/deferred_stream.h"
#include "cache/sync/scoped_count.h"

namespace translucent::cache {
namespace {

constexpr std::size_t largest_list_to_edit = 4 << 20;
constexpr Duration time_between_copies = 10min;

Request for_anyone(const Request& request) {
  const FetchPlan plan = FetchPlan::ordinary(request.url.to_string()).anonymous();
  if (!request.content->protocol->traits.stores_only_objects) return request.under(plan);
  Request made = own_request(request, plan.from_origin().following(Redirects::follow_each_time));
  made.directives = request.directives;
  return made;
}

/// Such as a small file of a model's commit, for which the hub gives no digest that is strong enough.
bool is_fixed_file(const Request& request) {
  return !is_index(*request.shape) && request.has_credentials() && can_be_proved(request);
}

std::shared_ptr<const Request> as_private_file(const Request& request) {
  const auto file = std::make_shared<Request>(request.under(request.plan.following(Redirects::follow_once)));
  file->content = {
      .protocol = &Protocol::of(formats::Protocol::plain), .kind = ContentName::Kind::file, .is_private_file = true};
  return file;
}

}  // namespace

Task<Reply> ContentResponder::answer_list(SharedRequest request) {
  const Protocol& protocol = *request->content->protocol;
  Reply reply = co_await answer_by_url(request);
  if (!protocol.edits_list(request->url) || !request->head.has_method("GET") || reply.head->head.status != 200 ||
      reply.length > largest_list_to_edit)
    co_return reply;
  std::optional<std::string> text = co_await read_all(fetcher_.executor, std::move(reply.body), largest_list_to_edit);
  if (!text) co_return co_await answer_by_url(request);

  if (auto edited = protocol.edited_list(*text)) {
    policy::Response response = *reply.head;
    response.head.fields.erase("ETag");
    reply.head = Head::make(std::move(response), fetcher_.identity);
    text = std::move(edited);
  }
  reply.length = text->size();
  reply.source = MemoryBody::of(std::move(*text));
  reply.body = reply.source->open({0, *reply.length});
  co_return reply;
}

Task<Reply> ContentResponder::answer_by_url(SharedRequest request) {
  // For anyone else, the store falls back by itself.
  if (!asks_as_client_first(*request)) return ask_by_url(std::move(request));
  return with_fallback(request, ask_by_url(request), &ContentResponder::copy_in_outage);
}

Task<Reply> ContentResponder::ask_by_url(SharedRequest request) {
  const bool has_own_answers = request->content->protocol->traits.needs_own_answers;
  if (asks_as_client_first(*request)) {
    Reply own = co_await ask_as_client(request);
    // Its login may be for another registry.
    if (own.head->head.status != 401 || !has_own_answers) co_return own;
    Reply reply = co_await responder_.send(for_anyone(*request));
    co_return reply.head->head.status == 200 ? std::move(reply) : std::move(own);
  }
  if (!has_own_answers) co_return co_await responder_.answer(request);
  Reply reply = co_await responder_.send(for_anyone(*request));
  if (reply.head->head.status == 200 || is_answer_for(*request, reply)) co_return reply;
  co_return co_await responder_.answer(request);
}

Task<Reply> ContentResponder::ask_as_client(SharedRequest request) {
  const bool may_store = fetcher_.settings.stores_private == StoresPrivate::all && is_fixed_file(*request);
  auto asking = may_store ? answer_private_file(as_private_file(*request)) : responder_.answer(request);
  Reply reply = co_await std::move(asking);
  auto& copied = fetcher_.state.hints.copied_for_anyone;
  const std::string url = request->url.to_string();
  const bool may_be_public = reply.head->head.status < 400 && is_in_public_repository(*request) != false;
  const bool is_worth_copying = request->has_credentials() && fetcher_.settings.stale_if_offline > 0s &&
                                !request->directives.no_store && !request->plan.is_never_stored();
  if (may_be_public && is_worth_copying && !copied.has(url, Clock::now()) &&
      fetcher_.counters.unattended_fetches < fetcher_.settings.max_unattended) {
    copied.add(url, Clock::now() + time_between_copies);
    spawn(fetcher_.executor, copy_for_anyone(request));
  }
  co_return reply;
}

// On a farm where every job has a token, nothing else would store what stands in.
Task<> ContentResponder::copy_for_anyone(SharedRequest request) {
  const ScopedCount unattended{fetcher_.counters.unattended_fetches};
  Request asked = for_anyone(*request);
  // No other cache may hear of a repository that is not known to be public.
  asked.plan = asked.plan.from_origin();
  asked.head.method = "GET";
  for (const char* name : {"If-Modified-Since", "If-None-Match", "If-Range", "Range"}) asked.head.fields.erase(name);
  Reply reply = co_await responder_.send(std::move(asked));
  if (reply.cache_status.stored && reply.body)
    co_await skip_all(fetcher_.executor, std::move(reply.body), Clock::now() + 1min);
}

Task<std::optional<Reply>> ContentResponder::copy_in_outage(SharedRequest request) {
  std::optional<Reply> copy = co_await responder_.find_stand_in(for_anyone(*request));
  // What is not there for anyone may well be there for this client.
  if (copy && copy->head->head.status >= 400 && request->is_identified()) copy.reset();
  co_return copy;
}

}  // namespace translucent::cache
