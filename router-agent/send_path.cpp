#include "router-agent/send_path.h"

namespace translucent::agent {

Result<SendPath, std::string_view> choose_path(const Endpoint& from, const Endpoint& to, const Ingress& ingress,
                                               WayBack way, std::span<const IpsecPolicy> policies) {
  using namespace std::string_view_literals;
  SendPath path{.interface = ingress.interface};
  bool is_covered = false;
  for (const IpsecPolicy& policy : policies) {
    if (!policy.covers(from, to, ingress.mark)) continue;
    // The kernel does not look at the ports of what a raw socket sends, so it would go in clear.
    if (policy.source_port.mask != 0 || policy.destination_port.mask != 0) {
      return "an IPsec policy selects it by port, which the agent cannot follow"sv;
    }
    is_covered = true;
    path.names_protocol = path.names_protocol || policy.is_for_udp_alone;
    if (policy.mark.mask != 0) path.mark = ingress.mark;
  }
  if (way == WayBack::route || (is_covered && way != WayBack::none)) return path;

  if (way == WayBack::none || (way == WayBack::ethernet && !ingress.neighbour)) {
    return "no route leads back the way that it came"sv;
  }
  path.is_routed = false;
  path.neighbour = ingress.neighbour.value_or(HardwareAddress{});
  return path;
}

}  // namespace translucent::agent
