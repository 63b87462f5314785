#include "router-agent/send_path.h"

namespace translucent::agent {

Result<SendPath, std::string_view> choose_path(const Endpoint& from, const Endpoint& to, const Ingress& ingress,
                                               ReturnRoute way, std::span<const IpsecPolicy> policies) {
  using namespace std::string_view_literals;
  const IpsecPolicy* winner = nullptr;
  for (const IpsecPolicy& policy : policies) {
    const bool comes_first = winner == nullptr || std::pair{policy.priority, policy.is_bypass} <
                                                      std::pair{winner->priority, winner->is_bypass};
    if (comes_first && policy.covers(from, to, ingress.mark)) winner = &policy;
  }
  const bool is_covered = winner != nullptr && !winner->is_bypass;
  // The kernel does not look at the ports of what a raw socket sends, so it would go in clear.
  if (is_covered && (winner->source_port.mask != 0 || winner->destination_port.mask != 0)) {
    return "an IPsec policy selects it by port, which the agent cannot follow"sv;
  }

  SendPath path{.interface = ingress.interface,
                .mark = winner != nullptr && winner->mark.mask != 0 ? ingress.mark : 0,
                .names_protocol = winner != nullptr && winner->is_for_udp_alone};
  if (way == ReturnRoute::route || (is_covered && way != ReturnRoute::none)) return path;

  if (way == ReturnRoute::none || (way == ReturnRoute::ethernet && !ingress.neighbour)) {
    return "no route leads back the way that it came"sv;
  }
  path.is_routed = false;
  path.neighbour = ingress.neighbour.value_or(HardwareAddress{});
  return path;
}

}  // namespace translucent::agent
