#include "bench/site_scenarios/trial.h"

#include "common/error.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

Topology topology_for(const Setup& setup, std::string_view more_lines) {
  Topology topology = valid(Topology::parse(valid(Topology::load("sites")).source + std::string{more_lines}));
  for (auto* nodes : {&topology.nodes, &topology.cfpds}) {
    for (testbed::Node& node : *nodes) node.programs = setup.programs;
  }
  if (setup.is_patient) topology.set(Role::cache, "--discovery-timeout", "5s");
  return topology;
}

Words names_of(const Topology& topology, Role role) {
  Words names;
  for (const testbed::Node& node : topology.nodes) {
    if (node.role == role) names.push_back(node.name);
  }
  return names;
}

}  // namespace

Sizes mixed_sizes() {
  return {8 * mebibyte,   4 * mebibyte,   2 * mebibyte,   mebibyte,
          512 * kibibyte, 256 * kibibyte, 128 * kibibyte, 16 * kibibyte};
}

LinkMeter::LinkMeter(const testbed::Testbed& net) : net_{net} {
  for (const testbed::Link& link : net.topology().links) {
    const auto is_router = [&](const std::string& name) { return net.topology().node(name).is_router(); };
    const auto router = std::find_if(link.members.rbegin(), link.members.rend(), is_router);
    for (const std::string& node : link.members) {
      if (node != *router) at_first_[{node, *router}] = net.bytes_carried(node, *router);
    }
  }
}

double LinkMeter::bytes(const std::string& node, const std::string& router) const {
  return static_cast<double>(net_.bytes_carried(node, router) - at_first_.at({node, router}));
}

std::vector<LinkCopies> LinkMeter::copies_of(const Downloads& downloads) const {
  std::vector<LinkCopies> links;
  for (const testbed::Link& link : net_.topology().links) {
    const auto is_router = [&](const std::string& name) { return net_.topology().node(name).is_router(); };
    if (!std::ranges::all_of(link.members, is_router)) continue;
    links.push_back({fmt::format("{}", fmt::join(link.members, "-")),
                     bytes(link.members.front(), link.members.back()) / bytes_of(downloads)});
  }
  return links;
}

Trial::Trial(const Setup& setup, std::string_view more_lines) : net{topology_for(setup, more_lines)} {
  testbed::write_file(net.file("peer-key"), std::string(64, 'a'));
}

void Trial::start_afresh(const Change& change) {
  if (const Words crashed = net.crashed(); !crashed.empty()) fail("{} has crashed", crashed.front());
  const Words agents = names_of(original_, Role::agent);
  const Words caches = names_of(original_, Role::cache);
  for (const std::string& agent : agents) net.kill(agent);
  for (const std::string& cache : caches) {
    if (killed_.erase(cache) == 0) net.kill(cache);
    remove_all(net.file(cache));
  }
  for (testbed::Node& node : net.topology().nodes) {
    node.arguments = original_.node(node.name).arguments;
    node.programs = original_.node(node.name).programs;
    log_starts_[node.name] = net.log(node.name).size();
  }
  if (change) change(net.topology());
  net.start_together(caches);
  net.start_together(agents);
  wait_for_probes({"w1", "e1"});
}

/// The first probe finds a cache, and a later one tells it of the others. It may get each in both families.
void Trial::wait_for_probes(const Words& caches) const {
  for (const std::string& cache : caches) {
    if (!testbed::eventually([&] { return total({cache}, "icp_probes_total") >= 4; })) fail("{} is not probed", cache);
  }
}

void Trial::give_peer_key(Topology& topology) const {
  topology.set(Role::cache, "--peer-key-file", net.file("peer-key").native());
}

void Trial::keep_two_copies(Topology& topology) const {
  const auto program = std::filesystem::path{topology.node("w1").programs} / "translucent-cache";
  if (net.run("w1", {program, "--help"}).out.find("--mesh-copies") == std::string::npos) return;
  for (const std::string& member : west_hub) topology.set(member, "--mesh-copies", "2");
}

void Trial::kill(const std::string& cache) {
  net.kill(cache);
  killed_.insert(cache);
}

void Trial::start_member(const std::string& cache) {
  killed_.erase(cache);
  net.start(cache);
  wait_for_probes({cache});
}

double Trial::total(const Words& caches, std::string_view metric) const {
  double sum = 0;
  for (const std::string& cache : caches) sum += net.metric(cache, fmt::format("translucent_cache_{}", metric));
  return sum;
}

Words Trial::clues() const {
  Words lines;
  for (const auto& [node, start] : log_starts_) {
    const std::string log = net.log(node).substr(start);
    for (const auto line : split(log, "\n")) {
      if (line.find(" info: ") == std::string_view::npos) lines.push_back(fmt::format("{}: {}", node, line));
    }
    if (original_.node(node).role != Role::cache || killed_.contains(node)) continue;
    if (const double waits = total({node}, "discovery_timeouts_total"); waits > 0) {
      lines.push_back(fmt::format("{}: {} requests waited in vain for a router", node, waits));
    }
  }
  return lines;
}

void Trial::record(std::string name, double value, Goal goal) {
  figures_.push_back({std::move(name), value, goal, clients.take_faults()});
  if (!goal.is_met_by(value) || !figures_.back().faults.failures.empty()) figures_.back().clues = clues();
}

void Trial::record_links(std::string name, const LinkMeter& meter, const Downloads& downloads, Goal goal) {
  std::vector<LinkCopies> links = meter.copies_of(downloads);
  record(std::move(name), std::ranges::max(links, {}, &LinkCopies::copies).copies, goal);
  figures_.back().links = std::move(links);
}

Figures Trial::finish() {
  if (const Words crashed = net.crashed(); !crashed.empty()) fail("{} has crashed", crashed.front());
  return std::move(figures_);
}

}  // namespace translucent::bench
