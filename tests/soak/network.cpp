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
#    cc ─────┘  │               │          │
#             c1 c2         (c3 c4) c5   c6 c7        c3 and c4 share the address "pair"
#
# Beside r2 is a router toward a registry. It names a cache that passes on whatever the host "liar" says.

host    client
cache   cc    --translucent
agent   r1    --cache {c1} --cache {c2}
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
cluster pair  c3 c4
host    origin1
host    origin2
host    origin3
host    origin4

link client cc r1
link r1 c1 c2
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

  // Small stores are soon full and evicting, and a short memory for next hops brings a mended cache back into use.
  topology.set(Role::cache, "--memory-size", "8M").set(Role::cache, "--next-hop-ttl", "3s");
  topology.set(Role::cache, "--threads", "2");
  for (const std::string& cache : caches_) {
    // The caches upstream have room for what the first has evicted, so that their disks serve hits too.
    const std::uint64_t size = (cache == first_cache ? 32 : 64) * mebibyte;
    const SmallDisk& disk = disks_.try_emplace(cache, "/run/soak/" + cache, size + 16 * mebibyte).first->second;
    topology.set(cache, "--cache-dir", (disk.directory() / "store").string());
    topology.set(cache, "--disk-size", std::to_string(size));
    // A member that has lost the cluster's address cannot hear that its clients have left, and waits this long.
    if (cache != first_cache) topology.set(cache, "--client-timeout", "10s");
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
    case Harm::kill: return kill_for(fault.target, fault.length);
    case Harm::pause: return pause_for(fault.target, fault.length);
    case Harm::cut: return cut_for(fault.target, fault.length);
    case Harm::drop_packets: return drop_packets_for(fault.target, fault.length);
    case Harm::fill_disk: return fill_disk_for(fault.target, fault.length);
  }
}

void Network::kill_for(std::string_view node, Duration length) {
  process(node);  // The kill would hide a crash.
  std::unique_lock lock{daemons_mutex_};
  testbed_.kill(node);
  lock.unlock();
  std::this_thread::sleep_for(length);
  lock.lock();
  testbed_.start(node);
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
