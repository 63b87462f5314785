#include "cache/digests/permissions.h"

#include "cache/digests/choices.h"
#include "cache/fetch/entitlement.h"
#include "cache/fetch/objects.h"
#include "cache/policy/privacy.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

std::string permission_key(const Request& request) {
  std::string text = proof_key(request);
  for (const auto& [name, value] : request.head.fields) {
    if (!policy::is_anonymous_field(name)) text += fmt::format("\n{}:{}", to_lower(name), value);
  }
  return sha256_of(text);
}

}  // namespace

Task<Result<std::optional<std::uint64_t>, Problem>> Permissions::prove(std::shared_ptr<const Request> request,
                                                                       Subrequests& origin) {
  const std::string key = permission_key(*request);
  const Instant asked = now_();
  if (auto size = sizes_.find(key, asked); size || request->directives.only_if_cached) co_return size;

  // The origin's own redirect, under TLS, is what lets the client in. Its storage may well speak plain http.
  const FetchPlan plan = as_client(*request).following(Redirects::follow_out_of_tls);
  auto asking = request->content.value().is_manifest ? ask_by_head(request, plan, origin)
                                                     : origin.send(probe_for(*request, plan, "GET"));
  const Reply reply = co_await std::move(asking);
  if (reply.problem) co_return *reply.problem;
  const auto size = offers_object(reply.head->head) ? size_in(reply.head->head, reply.length) : std::nullopt;
  if (size) sizes_.add(key, asked + permission_lifetime, *size);
  co_return size;
}

Task<Reply> ask_by_head(std::shared_ptr<const Request> request, FetchPlan plan, Subrequests& origin) {
  Reply reply = co_await origin.send(probe_for(*request, plan, "HEAD"));
  if (refuses_head(reply.head->head.status)) reply = co_await origin.send(probe_for(*request, plan, "GET"));
  co_return reply;
}

}  // namespace translucent::cache
