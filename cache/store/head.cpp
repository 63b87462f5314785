#include "cache/store/head.h"

#include "cache/policy/validation.h"
#include "common/text.h"

namespace translucent::cache {

std::shared_ptr<const Head> Head::make(policy::Response response, const http::Identity& identity,
                                       Provenance provenance) {
  const http::ResponseHead& head = response.head;
  std::string wire = serialize_head(http::ResponseHead{head.status, head.reason});
  const auto is_rewritten = [](std::string_view name) {
    return equal_ignoring_case(name, "Age") || equal_ignoring_case(name, "Via") ||
           equal_ignoring_case(name, "Cache-Status");
  };
  for (const auto& [name, value] : head.fields) {
    if (!is_rewritten(name)) wire.append(name).append(": ").append(value).append("\r\n");
  }
  const auto add_member = [&](std::string_view name, std::string_view own) {
    const std::string earlier = head.fields.joined(name);
    wire.append(name).append(": ").append(earlier).append(earlier.empty() ? "" : ", ").append(own);
  };
  add_member("Via", identity.via(head.version));
  wire += "\r\n";
  add_member("Cache-Status", identity.status_name());
  wire.shrink_to_fit();
  return std::make_shared<const Head>(Head{std::move(response), std::move(wire), std::move(provenance)});
}

bool Head::has_body_of(const Head& other) const {
  // Variants may well have one Last-Modified.
  return variant.key() == other.variant.key() && policy::is_same_content(head, other.head);
}

}  // namespace translucent::cache
