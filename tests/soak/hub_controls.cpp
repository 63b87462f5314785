#include "tests/soak/hub_controls.h"

#include <fmt/format.h>

#include "icp/message.h"
#include "netns-testbed/isolation.h"

namespace translucent::soak {

// A testbed's own directory comes too late for an agent that starts with it. /run is private to this process.
Roster::Roster(testbed::Topology& topology, std::string_view router, const testbed::Words& members)
    : file_{std::filesystem::path{"/run/rosters"} / router} {
  for (const std::string& member : members) lines_[member] = {topology.address(member), member != members.back()};
  topology.node(router).arguments = {"--database", file_.string()};
  create_directories(file_.parent_path());
  write();
}

void Roster::set_listed(std::string_view member, bool is_listed) {
  const std::scoped_lock lock{mutex_};
  lines_.find(member)->second.is_listed = is_listed;
  write();
}

void Roster::set_draining(std::string_view member, bool is_draining) {
  const std::scoped_lock lock{mutex_};
  lines_.find(member)->second.drains += is_draining ? 1 : -1;
  write();
}

void Roster::write() const {
  std::string text;
  for (const auto& [member, line] : lines_) {
    if (line.is_listed) text += fmt::format("{}{}\n", line.address, line.drains > 0 ? " draining" : "");
  }
  // The agent may be reading it for an earlier change.
  const std::filesystem::path draft = file_.string() + ".new";
  testbed::write_file(draft, text);
  rename(draft, file_);
}

void withhold_lists(const testbed::Testbed& net, std::string_view member, bool is_on) {
  net.shell(member, fmt::format("iptables -w {} INPUT -p udp -m string --algo bm --string {} -j DROP",
                                is_on ? "-I" : "-D", icp::members_url));
}

}  // namespace translucent::soak
