#include "cache/fetch/entitlement.h"

#include "cache/fetch/objects.h"
#include "common/tls/certificate.h"

namespace translucent::cache {

bool may_see(const Request& request, const Head& stored) {
  return !stored.provenance.is_local || request.client.is_loopback();
}

bool may_ask(const Request& request, const std::string& url, const DestinationAccess& access) {
  const auto other = http::Url::parse(url);
  if (!other) return false;
  return (other->has_origin_of(request.url) && other->path() == request.url.path()) ||
         (!request.wants_own_source && access.admits({request.client, "GET", *other, request.user}));
}

Entitlement judge_object(const Request& request, const Head& object, std::optional<std::uint64_t> size,
                         const DestinationAccess& access) {
  if (object.provenance.source != Source::digest || !may_see(request, object)) return Entitlement::denied;
  if (request.content.value().is_manifest && object.head.fields.get("Content-Type") == any_bytes)
    return Entitlement::denied;
  if (request.plan.is_anonymous())
    return may_ask(request, object.provenance.url, access) ? Entitlement::granted : Entitlement::needs_proof;
  // The origin may have said yes to something else than this object.
  return size && request.plan.size() && size != request.plan.size() ? Entitlement::denied : Entitlement::granted;
}

std::string proof_key(const Request& request) {
  return sha256_of(request.url.to_string() + " " + request.content.value().digest.value().to_string());
}

}  // namespace translucent::cache
