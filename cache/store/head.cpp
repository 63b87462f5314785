#include "cache/store/head.h"

#include "cache/policy/validation.h"
#include "common/text.h"

namespace translucent::cache {

std::shared_ptr<const Head> Head::make(policy::Response response, const http::Identity& identity,
                                       Provenance provenance) {
  const http::ResponseHead& head = response.head;
  std::string wire = serialize_head(http::ResponseHead{head.status, head.reason});
  for (const auto& [name, value] : head.fields) {
    if (!http::is_one_of(name, "Age", "Via", "Cache-Status"))
      wire.append(name).append(": ").append(value).append("\r\n");
  }
  const auto with_member = [&](std::string_view name, std::string own) {
    const std::string earlier = head.fields.joined(name);
    return earlier.empty() ? std::move(own) : earlier + ", " + own;
  };
  wire.append("Via: ").append(with_member("Via", identity.via(head.version))).append("\r\n");
  wire.shrink_to_fit();
  std::string cache_status = with_member("Cache-Status", identity.status_name());
  return std::make_shared<const Head>(
      Head{std::move(response), std::move(wire), std::move(cache_status), std::move(provenance)});
}

bool Head::has_body_of(const Head& other) const {
  // Variants may well have one Last-Modified.
  return variant.key() == other.variant.key() && policy::is_same_content(head, other.head);
}

}  // namespace translucent::cache
