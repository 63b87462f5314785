#include "bench/site_scenarios/trial.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::bench {
namespace {

constexpr std::size_t small_layer = 64 * kibibyte;
/// Low enough that the members' links set the pace, and not the processor that all nodes share.
constexpr std::uint64_t member_bits_per_second = 12'000'000;
constexpr std::uint64_t unhindered_bits_per_second = 10'000'000'000;

void list_one_member(Topology& topology) {
  topology.set("west", "--cache", "{w1} members={w1.v6}");
}

void limit_stores(Topology& topology, const Words& caches, std::string_view disk_size) {
  for (const std::string& cache : caches)
    topology.set(cache, "--disk-size", disk_size).set(cache, "--memory-size", "1M");
}

/// The bytes of `layers` that the storage host sends from when this is made, as a share of them all.
class Refetches {
 public:
  Refetches(Trial& trial, const Downloads& layers) : registry_{trial.content.registry()}, all_{bytes_of(layers)} {}

  double share() const { return static_cast<double>(registry_.bytes_sent() - at_first_) / all_; }

 private:
  const testbed::MockRegistry& registry_;
  const double all_;
  const std::uint64_t at_first_ = registry_.bytes_sent();
};

/// Copies are written, and second ones pulled, in the background. A build that makes too few is judged by what follows.
void wait_for_copies(const Trial& trial, const Words& members, std::size_t count) {
  std::ignore =
      testbed::eventually([&] { return trial.total(members, "disk_objects") >= static_cast<double>(count); }, 10s);
}

/// Fills the hub by one site, and returns how many bytes another then gets from it. That one asks for the newest first,
/// so that its misses do not evict what it has yet to ask for.
double bytes_held(Trial& trial, Downloads layers) {
  trial.clients.pull("s1", layers);
  std::ranges::reverse(layers);
  const Refetches refetches{trial, layers};
  trial.clients.pull("s2", layers);
  return (1 - refetches.share()) * bytes_of(layers);
}

/// How long the sites take, each for its own downloads, which the hub has and serves over slow links.
double seconds_to_serve(Trial& trial, const Words& sites, const std::vector<Downloads>& downloads) {
  const auto limit_members = [&](std::uint64_t rate) {
    for (const std::string& member : west_hub) trial.net.limit_rate(member, "west", rate);
  };
  limit_members(member_bits_per_second);
  const Instant start = Clock::now();
  std::vector<std::future<void>> pulls;
  pulls.reserve(sites.size());
  for (std::size_t site = 0; site < sites.size(); ++site) {
    pulls.push_back(trial.clients.begin_pull(sites[site], downloads[site], 4));
  }
  pulls.clear();
  const std::chrono::duration<double> time = Clock::now() - start;
  limit_members(unhindered_bits_per_second);
  return time.count();
}

/// Returns once the agent has noticed.
void kill_member(Trial& trial, const std::string& member) {
  trial.kill(member);
  const auto is_missed = [&] { return trial.net.metric("west", "translucent_agent_live_caches") == 2; };
  if (!testbed::eventually(is_missed)) fail("the agent does not miss {}", member);
}

/// The sites keep next to nothing, so that they go on asking the hub, which has it all.
void fill_hub(Trial& trial, const Downloads& layers, bool has_two_copies, bool has_third_member = true) {
  trial.start_afresh([&](Topology& topology) {
    limit_stores(topology, west_sites, "1M");
    if (has_two_copies) trial.keep_two_copies(topology);
  });
  Words members = west_hub;
  if (!has_third_member) {
    kill_member(trial, members.back());
    members.pop_back();
  }
  trial.clients.pull_at_once(west_sites, layers);
  wait_for_copies(trial, members, layers.size() * (has_two_copies ? 2 : 1));
}

/// The share of `layers` that is fetched again when `event` happens while the west's sites ask for them.
double cost_under_load(Trial& trial, const Downloads& layers, const std::function<void(const Load&)>& event) {
  const Refetches refetches{trial, layers};
  {
    const Load load{trial.clients, west_sites, layers};
    load.wait_for_rounds(1);
    event(load);
    load.wait_for_rounds(2);
  }
  return refetches.share();
}

/// Has the west's sites download a layer that w1 fetches, and kills w1 halfway. Returns the copies fetched after that.
double kill_holder_under_downloads(Trial& trial) {
  constexpr std::size_t size = 4 * mebibyte;
  // Either member may own a layer, so it may take a few.
  for (int tries = 0; tries < 24; ++tries) {
    const Downloads layer = trial.content.add_layers({size});
    std::vector<std::future<void>> pulls;
    const HeldBody held{trial.content.registry(), size / 2};
    const LinkMeter meter{trial.net};
    for (const std::string& site : west_sites) {
      pulls.push_back(trial.clients.begin_pull(site, layer));
      const auto is_halfway = [&] { return meter.bytes(site, "r" + site.substr(1)) >= 0.4 * size; };
      if (!testbed::eventually(is_halfway)) fail("the download at {} does not begin", site);
      if (pulls.size() == 1 && meter.bytes("w2", "west") >= 0.4 * size) break;
    }
    if (pulls.size() < west_sites.size()) continue;

    const LinkMeter afterwards{trial.net};
    trial.kill("w1");
    held.release();
    pulls.clear();
    return afterwards.bytes_from_outside() / size;
  }
  fail("the cluster's holder fetches nothing");
}

}  // namespace

Figures hub_capacity(const Setup& setup) {
  Trial trial{setup};
  const auto start_small_hub = [&](bool has_one_member) {
    trial.start_afresh([&](Topology& topology) {
      limit_stores(topology, west_hub, "8M");
      if (has_one_member) list_one_member(topology);
    });
  };
  const Downloads too_many = trial.content.add_layers(Sizes(288, 128 * kibibyte));
  start_small_hub(true);
  const double by_one = bytes_held(trial, too_many);
  trial.record("MiB that one member of 8 MiB holds", by_one / mebibyte, Goal::at_least(4));
  start_small_hub(false);
  trial.record("What a hub of three holds, relative to that", bytes_held(trial, too_many) / by_one,
               Goal::at_least(2.7));

  start_small_hub(false);
  const Downloads layers = trial.content.add_layers(Sizes(48, 256 * kibibyte));
  const LinkMeter meter{trial.net};
  trial.clients.pull_in_turn(west_sites, layers);
  trial.record_links("Copies: 12 MiB of layers, by four sites", meter, layers);
  return trial.finish();
}

Figures hub_speed(const Setup& setup) {
  Words sites{"s2", "s3", "s4"};
  std::string lines;
  for (int number = 9; sites.size() < 12; ++number) {
    sites.push_back(fmt::format("s{}", number));
    lines += fmt::format(
        "cache s{0} --translucent --cache-dir {{files}}/s{0} --ca-file {{files}}/origins/root.pem --mirror .test\n"
        "router r{0}\nlink s{0} r{0}\nlink r{0} west\n",
        number);
  }
  Trial trial{setup, lines};
  const Downloads many = trial.content.add_layers(Sizes(48 * sites.size(), small_layer));
  std::vector<Downloads> shares(sites.size());
  for (std::size_t index = 0; index < many.size(); ++index) shares[index % sites.size()].push_back(many[index]);
  const Downloads hot = trial.content.add_layers({3 * mebibyte});

  const auto compare = [&](std::string_view name, const Downloads& all, const std::vector<Downloads>& downloads,
                           double goal) {
    std::vector<double> seconds;
    double fetched_again = 0;
    std::vector<double> busiest;
    for (const bool has_one_member : {true, false}) {
      trial.start_afresh(has_one_member ? list_one_member : Trial::Change{});
      trial.clients.pull("s1", all);
      const Refetches refetches{trial, all};
      const LinkMeter meter{trial.net};
      seconds.push_back(seconds_to_serve(trial, sites, downloads));
      busiest.push_back(std::max({meter.bytes("w1", "west"), meter.bytes("w2", "west"), meter.bytes("w3", "west")}));
      fetched_again = std::max(fetched_again, refetches.share());
    }
    trial.record(fmt::format("{}: seconds from one member", name), seconds[0]);
    trial.record(fmt::format("{}: speed of three, relative to that", name), seconds[0] / seconds[1],
                 Goal::at_least(goal).timed());
    trial.record(fmt::format("{}: bytes in and out at the busiest, relative to one", name), busiest[1] / busiest[0]);
    // A site that went past the hub would be quick too.
    trial.record(fmt::format("{}: copies that came from the origin", name), fetched_again, no_copy);
  };
  compare("Many objects", many, shares, 2.5);
  compare("One hot object", hot, std::vector(sites.size(), hot), 2);
  return trial.finish();
}

Figures members_come_and_go(const Setup& setup) {
  Trial trial{setup};
  const Downloads layers = trial.content.add_layers(Sizes(150, small_layer));

  fill_hub(trial, layers, false, false);
  trial.record("Fetched again: a third member joins, under load",
               cost_under_load(trial, layers, [&](const Load&) { trial.start_member("w3"); }), no_copy);

  fill_hub(trial, layers, false);
  const Refetches refetches{trial, layers};
  trial.net.stop("w2");
  trial.start_member("w2");
  trial.clients.pull_at_once(west_sites, layers);
  trial.record("Fetched again: a member restarts with its disk", refetches.share(), Goal::at_most(0));

  const double its_share = trial.total({"w1"}, "disk_objects") / static_cast<double>(layers.size());
  const double cost = cost_under_load(trial, layers, [&](const Load&) { kill_member(trial, "w1"); });
  trial.record("The share of the objects that w1 holds", its_share, Goal::at_most(0.5));
  trial.record("Fetched again: w1 is killed, under load", cost, Goal::at_most(its_share + 0.01));

  fill_hub(trial, {layers.begin(), layers.begin() + 8}, false);
  const Downloads image = trial.content.add_image(mixed_sizes());
  const LinkMeter meter{trial.net};
  trial.kill("w1");
  trial.clients.pull_at_once(west_sites, image);
  trial.record_links("Copies: four sites pull just after a member is killed", meter, image);
  return trial.finish();
}

Figures two_copies(const Setup& setup) {
  Trial trial{setup};
  const Downloads layers = trial.content.add_layers(Sizes(150, small_layer));

  fill_hub(trial, layers, true);
  trial.record("Fetched again: two copies, and a kill under load",
               cost_under_load(trial, layers, [&](const Load&) { kill_member(trial, "w1"); }), no_copy);

  fill_hub(trial, layers, true);
  const auto restart_each = [&](const Load& load) {
    for (const std::string& member : west_hub) {
      trial.net.stop(member);
      load.wait_for_rounds(1);
      trial.start_member(member);
    }
  };
  trial.record("Fetched again: two copies, and a rolling restart under load",
               cost_under_load(trial, layers, restart_each), no_copy);
  return trial.finish();
}

Figures cluster_holder_dies(const Setup& setup) {
  Trial trial{setup, "cluster pair w1 w2\n"};
  const Downloads earlier = trial.content.add_layers(Sizes(24, small_layer));
  for (const bool has_two_copies : {false, true}) {
    trial.start_afresh([&](Topology& topology) {
      topology.set("west", "--cache", "{pair} members={w1},{w2},{w1.v6},{w2.v6}");
      if (has_two_copies) trial.keep_two_copies(topology);
    });
    const auto is_settled = [&] {
      return trial.net.holders("pair") == Words{"w1"} && trial.net.metric("west", "translucent_agent_live_caches") == 1;
    };
    if (!testbed::eventually(is_settled)) fail("w1 does not take the cluster's address");
    trial.clients.pull("s1", earlier);
    wait_for_copies(trial, {"w1", "w2"}, earlier.size() * (has_two_copies ? 2 : 1));

    const std::string_view kind = has_two_copies ? "two copies" : "one copy";
    trial.record(fmt::format("Copies after a cluster's holder dies under four downloads, {}", kind),
                 kill_holder_under_downloads(trial), one_copy);
    const Refetches refetches{trial, earlier};
    trial.clients.pull("s2", earlier);
    trial.record(fmt::format("Fetched again: what the cluster had, {}", kind), refetches.share(),
                 Goal::at_most(has_two_copies ? 0 : 1));
  }
  return trial.finish();
}

}  // namespace translucent::bench
