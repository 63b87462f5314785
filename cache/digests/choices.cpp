#include "cache/digests/choices.h"

#include "cache/fetch/objects.h"

namespace translucent::cache {

FetchPlan as_anyone(const Request& request) {
  return FetchPlan::confidential(request.url.to_string(), NotStored::protocol_answer)
      .anonymous()
      .following(Redirects::follow_once);
}

FetchPlan as_client(const Request& request) {
  return FetchPlan::confidential(request.url.to_string()).following(Redirects::follow_once);
}

bool is_outage(const Reply& reply) {
  return reply.problem ? is_outage(*reply.problem) : is_outage(reply.head->head.status);
}

bool is_refusal(unsigned status) {
  return status == 401 || status == 403 || status == 404;
}

bool has_object(const Reply& reply) {
  const unsigned status = reply.head->head.status;
  // A page to log in on may come with a 200.
  return (status / 100 == 2 || status == 304 || status == 416) &&
         reply.cache_status.not_stored != NotStored::wrong_digest;
}

bool asks_as_client_first(const Request& request) {
  return request.is_identified() && request.mirror_login != MirrorLogin::shared_password;
}

bool asks_as_anyone(const Request& request, std::optional<bool> is_public) {
  return !request.is_identified() || is_public != false;
}

bool is_answer_for(const Request& request, const Reply& reply) {
  const ContentName& content = request.content.value();
  if (reply.problem && reply.problem->kind == Problem::Kind::wrong_digest && content.is_certain) return true;
  if (request.is_identified()) return false;
  if (!content.protocol->traits.needs_own_answers || request.mirror_login == MirrorLogin::anonymous) return true;
  return reply.problem ? reply.problem->kind != Problem::Kind::no_token : !is_refusal(reply.head->head.status);
}

Unnamed judge_unnamed(const Request& request, const Reply& head_reply) {
  if (head_reply.head->head.status >= 400 && !is_answer_for(request, head_reply)) return Unnamed::ask_as_client;
  // Otherwise a copy under the URL may stand in.
  const bool is_final = head_reply.problem && request.content.value().protocol->traits.stores_only_objects;
  return is_final ? Unnamed::send_answer : Unnamed::fetch_as_anyone;
}

}  // namespace translucent::cache
