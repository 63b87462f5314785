#include "tests/e2e/host_state.h"

#include "common/text.h"

namespace translucent::testbed {

Words state_of(const Testbed& net, std::string_view node, const Words& destinations, std::string_view left_out) {
  const std::string network = net.shell(node, fmt::format(R"(
      {{
        for family in -4 -6; do ip $family route show table all; ip $family rule; done
        for destination in {}; do ip route get $destination 2>&1 | sed -n 1p || true; done
        ip -oneline address
        tc qdisc
        grep -r . /proc/sys/net/ipv[46]/conf 2>/dev/null || true
      }} | sed -E 's/ expires [0-9]+sec//')",
                                                          fmt::join(destinations, " ")));
  const std::string text = network + firewall_of(net, node);
  Words lines;
  bool is_left_out = false;
  for (const auto line : split(text, "\n")) {
    // What is indented goes with the line above, as in an nftables table.
    if (!line.starts_with('\t') && line != "}") is_left_out = !left_out.empty() && line.find(left_out) != line.npos;
    if (!is_left_out) lines.emplace_back(line);
  }
  return lines;
}

}  // namespace translucent::testbed
