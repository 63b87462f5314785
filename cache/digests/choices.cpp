#include "cache/digests/choices.h"

#include <fmt/format.h>

#include "cache/fetch/objects.h"
#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"
#include "cache/protocols/bearer_tokens.h"
#include "cache/protocols/signed_link.h"
#include "common/tls/certificate.h"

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

bool can_be_proved(const Request& request) {
  const http::Fields& fields = request.head.fields;
  // A browser's reply depends on its Origin, and Azure has a Range of its own.
  return !request.is_accelerated && !request.is_from_cache() && !request.pinned_address && !request.own_connections &&
         !request.plan.is_never_stored() && !request.url.has_dot_segments() && !policy::has_origin_conditions(fields) &&
         policy::has_reusable_credentials(fields) && !fields.has("Origin") && !fields.has("X-Ms-Range");
}

bool is_answer_for_whole(const Reply& answer) {
  const http::ResponseHead& head = answer.head->head;
  if (head.status / 100 == 2) return head.status != 206 && !head.fields.has("Content-Range") && answer.length != 1;
  return answer.problem || head.status == 401 || head.status == 404 || head.status >= 500;
}

FetchPlan plan_for_private_file(const Request& request, const Permit& permit, const std::optional<Digest>& listed,
                                bool ignores_no_store) {
  const ContentName& content = request.content.value();
  const std::string url = content.protocol->private_url(request.url, content);
  const auto stored_as = [&](const std::string& name, std::string version, std::optional<std::uint64_t> size) {
    const std::string hash = sha256_of(fmt::format("{} {}", name, size.value_or(0))).substr(0, 32);
    return FetchPlan::proved(private_key(url, hash), std::move(version), size).following(request.plan.redirects());
  };
  const auto not_stored = [&](NotStored reason) {
    return FetchPlan::confidential(request.url.to_string(), reason).following(request.plan.redirects());
  };
  if (permit.forbids_storing && !ignores_no_store && !content.digest)
    return not_stored(NotStored::origin_says_no_store);
  // It may be a page that shows the login, which is found out only once it has come.
  const bool may_be_any_page = request.shape == nullptr || request.url.path() != request.url.target;
  if (request.upstream_login && may_be_any_page && permit.size <= max_token_answer_size)
    return not_stored(NotStored::credentials);
  if (permit.has_tag) {
    const std::string query = content.digest ? "" : unsigned_query_of(request.url);
    return stored_as(permit.version + " " + query, permit.version, permit.size);
  }
  // Without its size, the yes could be for any page.
  if (content.digest && permit.size) return stored_as(content.digest->to_string(), "", permit.size);
  if (listed) return stored_as(listed->to_string(), "", std::nullopt);
  if (permit.version.empty()) return not_stored(NotStored::no_version);
  return stored_as(fmt::format("{} {} {}", permit.version, client_identity(request), request.url.target),
                   permit.version, permit.size);
}

}  // namespace translucent::cache
