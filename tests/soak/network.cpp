#include "tests/soak/network.h"

#include <csignal>

#include "common/error.h"
#include "common/units.h"

namespace translucent::soak {
namespace {

using testbed::Node;
using testbed::Role;
using testbed::Topology;

constexpr std::string_view figure1_with_cluster = R"(
#    client ─┬─ r1 ──── r2 ──── r3 ─────── r4 ──── origin1 … origin4
#    cc cd ──┘  │               │          │
#         c1 c2 c8 [c9]     (c3 c4) c5   c6 c7        c3 and c4 share the address "pair"
#
# Each router's caches form a mesh. At r1 it keeps two copies, and faults change its database, where c9 is a spare.
# Beside r2 is a router toward a registry. It names a cache that passes on whatever the host "liar" says.

host    client
cache   cc    --translucent
cache   cd    --translucent
agent   r1
router  r2
agent   r5    --cache {corrupt}
cache   corrupt --package-rules=false --never-direct --parent {liar}:80:0 --freshness "(?s). 0 0% 0 override"
host    liar
host    registry
agent   r3    --cache "{pair} members={c3},{c4} weight=2" --cache {c5}
agent   r4    --cache {c6} --cache {c7}
cache   c1    --translucent
cache   c2    --translucent
cache   c3    --translucent
cache   c4    --translucent
cache   c5    --translucent
cache   c6    --translucent
cache   c7    --translucent
cache   c8    --translucent
cache   c9    --translucent
cluster pair  c3 c4
host    origin1
host    origin2
host    origin3
host    origin4

link client cc r1 cd
link r1 c1 c2 c8 c9
link r1 r2
link r2 r3
link r2 r5
link r5 corrupt liar
link r5 registry  203.0.113.0/24
link r3 c3 c4 c5
link r3 r4
link r4 c6 c7
link r4 origin1 origin2 origin3 origin4  198.51.100.0/24
)";

constexpr std::string_view hub = "r1";
constexpr double share_of_packets_dropped = 0.05;

}  // namespace

Network::Network() : testbed_{plan()} {
  for (const FaultKind& kind : fault_kinds()) {
    for (const auto target : kind.targets) resources_.try_emplace(Fault{&kind, target}.resource());
  }
  // A health check keeps its connection, which belongs in a member's first count of descriptors.
  for (const Node& cfpd : testbed_.topology().cfpds) {
    if (!testbed_.comes_to_log(cfpd.name, "is healthy")) fail("{} does not find its cache healthy", cfpd.name);
  }
}

Topology Network::plan() {
  Topology topology = valid(Topology::parse(figure1_with_cluster));
  for (const Node& node : topology.nodes) {
    if (node.role == Role::cache) caches_.push_back(node.name);
    if (node.has_daemon()) daemons_.push_back(node.name);
    uplinks_[node.name] = topology.links[node.interfaces.front().link].members.front();
  }
  for (const Node& cfpd : topology.cfpds) daemons_.push_back(cfpd.name);

  const testbed::Words members{"c1", "c2", "c8", "c9"};
  roster_.emplace(topology, hub, members);
  for (const std::string& member : members) topology.set(member, "--mesh-copies", "2");

  // Small stores are soon full and evicting, and a short memory for next hops brings a mended cache back into use.
  topology.set(Role::cache, "--memory-size", "8M").set(Role::cache, "--next-hop-ttl", "3s");
  topology.set(Role::cache, "--threads", "2");
  for (const std::string& cache : caches_) {
    const bool is_site = cache == first_cache || cache == second_site;
    // The caches upstream have room for what the first has evicted, so that their disks serve hits too.
    const std::uint64_t size = (is_site ? 32 : 64) * mebibyte;
    const SmallDisk& disk = disks_.try_emplace(cache, "/run/soak/" + cache, size + 16 * mebibyte).first->second;
    topology.set(cache, "--cache-dir", (disk.directory() / "store").string());
    topology.set(cache, "--disk-size", std::to_string(size));
    // A member that has lost the cluster's address cannot hear that its clients have left, and waits this long.
    if (!is_site) topology.set(cache, "--client-timeout", "10s");
    // Some transfers end in that time, and others are broken off.
    if (!is_site) topology.set(cache, "--drain-timeout", "1s");
  }
  return topology;
}

testbed::Process& Network::process(std::string_view node) {
  const std::scoped_lock lock{daemons_mutex_};
  testbed::Process& process = testbed_.process(node);
  if (const auto code = process.exit_code()) fail("{} crashed, with exit code {}", node, *code);
  return process;
}

void Network::stop(std::string_view node) {
  process(node);
  const std::scoped_lock lock{daemons_mutex_};
  if (const int code = testbed_.stop(node); code != 0) fail("{} answered SIGTERM with exit code {}", node, code);
}

void Network::suffer(const Fault& fault) {
  const std::scoped_lock lock{resources_.at(fault.resource())};
  switch (fault.kind->harm) {
    case Harm::kill:
    case Harm::stop:
    case Harm::replace: return end_for(fault.target, fault.kind->harm, fault.length);
    case Harm::drain: return drain_for(fault.target, fault.length);
    case Harm::add:
      return change_roster_for([&](bool is_on) { roster_->set_listed(fault.target, is_on); }, fault.length);
    case Harm::split_lists:
      withhold_lists(testbed_, fault.target, true);
      drain_for("c1", fault.length);
      return withhold_lists(testbed_, fault.target, false);
    case Harm::pause: return pause_for(fault.target, fault.length);
    case Harm::cut: return cut_for(fault.target, fault.length);
    case Harm::drop_packets: return drop_packets_for(fault.target, fault.length);
    case Harm::fill_disk: return fill_disk_for(fault.target, fault.length);
  }
}

void Network::end_for(std::string_view node, Harm harm, Duration length) {
  testbed::Process& daemon = process(node);  // The kill would hide a crash.
  if (harm == Harm::stop) daemon.signal(SIGTERM);
  const int exit_code = harm == Harm::stop ? daemon.wait(testbed::patience) : 0;
  std::unique_lock lock{daemons_mutex_};
  testbed_.kill(node);
  ended_.insert(node);
  lock.unlock();
  if (harm == Harm::replace) remove_all(disks_.find(node)->second.directory() / "store");
  std::this_thread::sleep_for(length);
  lock.lock();
  testbed_.start(node);
  ended_.erase(node);
  if (exit_code != 0) fail("{} answered SIGTERM with exit code {}", node, exit_code);
}

void Network::change_roster_for(const std::function<void(bool)>& change, Duration length) {
  for (const bool is_on : {true, false}) {
    if (!is_on) std::this_thread::sleep_for(length);
    change(is_on);
    const std::scoped_lock lock{daemons_mutex_};
    // Otherwise it reads the database when it starts.
    if (!ended_.contains(hub)) testbed_.process(hub).signal(SIGHUP);
  }
}

void Network::drain_for(std::string_view member, Duration length) {
  change_roster_for([&](bool is_on) { roster_->set_draining(member, is_on); }, length);
}

void Network::pause_for(std::string_view node, Duration length) {
  const testbed::Process& daemon = process(node);
  std::unique_lock lock{daemons_mutex_};
  daemon.signal(SIGSTOP);
  lock.unlock();
  std::this_thread::sleep_for(length);
  lock.lock();
  daemon.signal(SIGCONT);
}

void Network::cut_for(std::string_view node, Duration length) const {
  const std::string& router = uplinks_.find(node)->second;
  testbed_.cut(node, router);
  std::this_thread::sleep_for(length);
  testbed_.mend(node, router);
}

// One command both adds and removes the rule, so a busy machine draws the fault out as little as may be.
void Network::drop_packets_for(std::string_view router, Duration length) const {
  const auto rule =
      fmt::format("FORWARD -m statistic --mode random --probability {} -j DROP", share_of_packets_dropped);
  testbed_.shell(router, fmt::format("iptables -w -I {0}; sleep {1}e-3; iptables -w -D {0}", rule, length / 1ms),
                 length + testbed::patience);
}

// The cache evicts to make room, so the disk has to be topped up.
void Network::fill_disk_for(std::string_view cache, Duration length) const {
  const SmallDisk& disk = disks_.find(cache)->second;
  const Instant end = Clock::now() + length;
  do {
    disk.fill();
    std::this_thread::sleep_for(20ms);
  } while (Clock::now() < end);
  disk.release();
}

}  // namespace translucent::soak
