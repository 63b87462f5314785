#include "cache/store/head.h"

namespace translucent::cache {

std::shared_ptr<const Head> Head::make(policy::Response response, const Identity& identity, Provenance provenance) {
  http::ResponseHead sent = response.head;
  sent.fields.erase("Age");
  sent.fields.append_member("Via", identity.via(sent.version));
  sent.fields.append_member("Cache-Status", identity.status_name());
  std::string wire = open_head(sent);
  wire.resize(wire.size() - 2);
  wire.shrink_to_fit();
  return std::make_shared<const Head>(Head{std::move(response), std::move(wire), provenance});
}

}  // namespace translucent::cache
