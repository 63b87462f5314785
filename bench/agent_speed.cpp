// How fast the agent answers, beside Squid's ICP responder, and what it costs the router's other traffic.
//
//          ┌── squid  ──┐        plain is a router with no agent,
//   load ──┼── plain  ──┼── far  queue runs one,
//          ├── queue  ──┤        and kernel runs one with --fast-path
//          └── kernel ──┘
//
// Each line is a veth pair with no bridge in it. The servers are pinned to one core and the load to another, and the
// contenders take turns, in many short rounds. A veth does the receiving kernel's work on the sender's core, the whole
// fast path included. "Steered" means that receive packet steering gives that work to the servers' core, as a network
// card's interrupts would. On plain, a bare UDP echo shows how far any program can get.
#include <netinet/in.h>
#include <poll.h>

#include "bench/agent_race.h"
#include "bench/cores.h"
#include "common/daemon/program.h"
#include "common/error.h"
#include "common/text.h"
#include "icp/encode.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/wiring.h"

namespace translucent::testbed {
namespace {

constexpr std::uint16_t echo_port = 7;
const Words middle_nodes{"squid", "plain", "queue", "kernel", "table", "native"};

// The rate limit is out of reach, but its work is done. The testbed's own link carries nothing.
constexpr std::string_view network = R"(
    host load
    host squid
    router plain
    router table
    router native
    agent queue  --cache 10.9.0.1 --cache 10.9.0.2 --probe-interval 0 --rate-limit 100000000
    agent kernel --cache 10.9.0.1 --cache 10.9.0.2 --probe-interval 0 --rate-limit 100000000 --fast-path near
    host far
    link load squid plain queue kernel table native far)";

/// Along the way through `node`: the load is host 1, then come 2 and 5 of the node, and 6 at the far end.
IpAddress address_on(std::string_view node, std::uint8_t host) {
  const auto way = static_cast<std::uint8_t>(std::ranges::find(middle_nodes, node) - middle_nodes.begin());
  return IpAddress{IpAddress::V4{10, 100, way, host}};
}

void lay_cables(const Testbed& net, const std::string& node) {
  const auto cable = [&](const char* side, const char* end, std::uint8_t own, std::uint8_t theirs,
                         std::uint8_t beyond) {
    run_ip(net.site(), node,
           fmt::format("link add name {0} up type veth peer name {1} netns {2}\naddress add {3}/30 dev {0}\n", side,
                       node, net.site().network_file(end).string(), address_on(node, own)));
    run_ip(net.site(), end,
           fmt::format("link set dev {0} up\naddress add {1}/30 dev {0}\nroute add {2} via {3}\n", node,
                       address_on(node, theirs), address_on(node, beyond), address_on(node, own)));
    // The ends read UDP from a ring, ahead of this filter. It drops UDP, whose way up the stack would burden the
    // server.
    net.shell(end, fmt::format("tc qdisc add dev {0} clsact && tc filter add dev {0} ingress protocol ip bpf "
                               "direct-action bytecode '4,48 0 0 23,21 0 1 17,6 0 0 2,6 0 0 0'",
                               node));
  };
  cable("near", "load", 2, 1, 6);
  cable("far", "far", 5, 6, 1);
}

void wait_for_line(const std::filesystem::path& log, std::string_view line) {
  if (!comes_to_log(log, line)) {
    fail("'{}' is not in this log; run as root:\n{}", line, read_log(log));
  }
}

Process start_squid(const Testbed& net) {
  write_file(net.file("squid.conf"), R"(
      http_port 3128
      icp_port 3130
      visible_hostname squid
      icp_access allow all
      log_icp_queries off
      access_log none
      cache_log /dev/null
      client_db off
      pinger_enable off
      pid_filename none
      netdb_filename none
      unlinkd_program /bin/true
      logfile_daemon /bin/true
      max_filedescriptors 1024)");
  // Squid will not run as root, and its shared memory has a fixed name.
  const std::string script =
      "mount -t tmpfs squid /dev/shm && exec unshare --map-user=1 --map-group=1 squid -N -d1 -f " +
      net.file("squid.conf").string();
  Process squid = net.site().spawn("squid", {"sh", "-c", script}, net.file("squid.log"));
  wait_for_line(net.file("squid.log"), "Accepting ICP");
  return squid;
}

/// The least that any program can do for a query: it sends each datagram back, in batches.
void echo(const std::stop_token& stop, const UdpSocket& socket) {
  constexpr std::size_t batch = 64;
  std::array<std::array<char, 256>, batch> payloads{};
  std::array<sockaddr_in6, batch> askers{};
  std::array<iovec, batch> pieces{};
  std::array<mmsghdr, batch> messages{};
  for (pollfd source{socket.descriptor().get(), POLLIN}; !stop.stop_requested(); poll(&source, 1, 500)) {
    for (std::size_t i = 0; i < batch; ++i) {
      pieces[i] = {payloads[i].data(), payloads[i].size()};
      messages[i].msg_hdr = {&askers[i], sizeof askers[i], &pieces[i], 1};
    }
    const int count = std::max(recvmmsg(source.fd, messages.data(), batch, MSG_DONTWAIT, nullptr), 0);
    for (int i = 0; i < count; ++i) pieces[i].iov_len = messages[i].msg_len;
    sendmmsg(source.fd, messages.data(), count, 0);
  }
}

/// Gives the packets that these nodes receive to that core, or with none, leaves them on their sender's.
void steer(const Testbed& net, const Words& nodes, std::optional<int> core) {
  for (const std::string& node : nodes) {
    net.shell(node, fmt::format("echo {:x} | tee /sys/class/net/*/queues/rx-*/rps_cpus", core ? 1U << *core : 0));
  }
}

/// Whether the load's interfaces cut what it sends into single packets. TCP leaves them large, as GRO would make them.
void cut_bursts(const Testbed& net, bool is_on) {
  for (const std::string& node : middle_nodes) {
    run_ip(net.site(), "load", fmt::format("link set dev {} gso_max_segs {}\n", node, is_on ? 1 : 65535));
  }
}

std::vector<Contender> answerers(const Testbed& net, std::size_t window) {
  const Replies miss{*icp::encode(icp::Reply{.opcode = icp::Opcode::miss, .url = queried_url})};
  std::vector<Contender> all{
      {"squid", icp_queries(net, {"squid", {address_on("squid", 2), 3130}}, miss, window)},
      {"echo", icp_queries(net, {"plain", {address_on("plain", 2), echo_port}}, {icp_query()}, window)}};
  for (const char* node : {"queue", "kernel"}) {
    Replies next_hops;
    for (const std::uint8_t cache : {1, 2}) {
      next_hops.push_back(
          *icp::encode(icp::NextHop{{.sender = address_on(node, 2).v4()}, {10, 9, 0, cache}, queried_url}));
    }
    all.push_back({node, icp_queries(net, {node, {address_on(node, 6), 3130}}, next_hops, window)});
  }
  return all;
}

std::vector<Contender> routers(const Testbed& net, Load (*make)(const Testbed&, const Way&)) {
  std::vector<Contender> all;
  for (const char* node : {"plain", "queue", "kernel", "table", "native"})
    all.push_back({node, make(net, {node, {address_on(node, 6), 5001}})});
  return all;
}

void measure_answers(const Testbed& net, const Cores& cores, int rounds) {
  cut_bursts(net, true);
  steer(net, middle_nodes, cores.server);
  compare("ICP queries, 192 in flight, steered", answerers(net, 192), cores.server, 3 * rounds, 100ms);
  steer(net, middle_nodes, std::nullopt);
  compare("ICP queries, 192 in flight, not steered", answerers(net, 192), cores.server, 3 * rounds, 100ms);
  compare("ICP queries, one at a time, not steered", answerers(net, 1), cores.server, rounds, 100ms);
}

/// What netfilter costs with no agent: the empty table that its iptables rule needs, and a native chain with one rule.
void load_bare_firewalls(const Testbed& net) {
  net.shell("table", "iptables-legacy -t mangle -P FORWARD ACCEPT");
  net.shell("native",
            "nft 'add table inet t; add chain inet t c { type filter hook forward priority 1000; }; "
            "add rule inet t c udp dport 3130 accept'");
}

/// False if the agent slows the smallest packets by more than 3%.
bool measure_transit(const Testbed& net, const Cores& cores, int rounds) {
  load_bare_firewalls(net);
  steer(net, middle_nodes, cores.server);
  cut_bursts(net, true);
  const auto ratios = compare("Other traffic: datagrams of 64 bytes, steered", routers(net, small_datagrams),
                              cores.server, 30 * rounds, 10ms);
  cut_bursts(net, false);
  steer(net, {"load", "far"}, cores.load);
  compare("Other traffic: KiB of a TCP stream, steered", routers(net, tcp_stream), cores.server, 30 * rounds, 10ms);
  const bool is_met = ratios.at("queue") >= 0.97;
  fmt::print("\nGoal: 0.97 for small datagrams: {}\n", is_met ? "met" : "MISSED");
  return is_met;
}

int measure(Arguments arguments) {
  const std::string part = arguments.empty() ? "" : arguments[0];
  const unsigned rounds = arguments.size() < 2 ? 15 : parse_number<unsigned>(arguments[1]).value_or(0);
  if ((!part.empty() && part != "answers" && part != "transit") || rounds == 0 || rounds > 100) {
    throw UsageError{error("usage: bench/agent [answers|transit [ROUNDS]], with at most 100 rounds")};
  }
  isolate_process();
  find_programs_in(TRANSLUCENT_PROGRAMS);

  const Cores cores;
  Cores::move_to(cores.server);
  const Testbed net{valid(Topology::parse(network))};
  for (const std::string& node : middle_nodes) lay_cables(net, node);
  const Process squid = start_squid(net);
  wait_for_line(net.site().log_file("kernel"), "fast path attached");
  const std::jthread echoing{echo, net.udp_socket("plain", echo_port)};
  Cores::move_to(cores.load);

  if (part != "transit") measure_answers(net, cores, rounds);
  return part == "answers" || measure_transit(net, cores, rounds) ? 0 : 1;
}

}  // namespace
}  // namespace translucent::testbed

int main(int argc, char** argv) {
  return translucent::run_program("agent_speed", argc, argv, translucent::testbed::measure);
}
