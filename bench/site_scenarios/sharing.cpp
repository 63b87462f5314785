#include "bench/site_scenarios/trial.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::bench {
namespace {

struct Workload {
  std::string_view name;
  Downloads (Content::*add)(const Sizes&);
  std::string_view storage = "store";
  bool needs_peer_key = false;
};

constexpr std::array workloads{
    Workload{"image", &Content::add_image, "registry"},
    Workload{"image with a storage host", &Content::add_image},
    Workload{"wheels", &Content::add_wheels},
    Workload{"npm, with the peer key", &Content::add_npm_packages, "store", true},
};

/// `entries` are the options for one member, in which "@" stands for its name.
void list_hubs_as(Topology& topology, const Words& entries) {
  for (const auto& [agent, hub] : {std::pair{"west", west_hub}, std::pair{"east", east_hub}}) {
    Words& arguments = topology.node(agent).arguments = {};
    for (const std::string& member : hub) {
      for (std::string entry : entries) {
        for (std::size_t at = 0; (at = entry.find('@')) != std::string::npos;) entry.replace(at, 1, member);
        arguments.insert(arguments.end(), {"--cache", entry});
      }
    }
  }
}

}  // namespace

Figures copies_on_links(const Setup& setup) {
  Trial trial{setup};
  for (const Workload& workload : workloads) {
    trial.content.open_registry(workload.storage);
    const Downloads downloads = (trial.content.*workload.add)(mixed_sizes());
    for (const bool is_at_once : {false, true}) {
      trial.start_afresh([&](Topology& topology) {
        if (workload.needs_peer_key) trial.give_peer_key(topology);
      });
      const LinkMeter meter{trial.net};
      (trial.clients.*(is_at_once ? &Clients::pull_at_once : &Clients::pull_in_turn))(all_sites, downloads);
      trial.record_links(fmt::format("Copies: {}, {}", workload.name, is_at_once ? "at once" : "in turn"), meter,
                         downloads);
    }
  }

  trial.start_afresh([](Topology& topology) { topology.set(Role::agent, "--policy", "least-load"); });
  const Downloads image = trial.content.add_image(mixed_sizes());
  const LinkMeter meter{trial.net};
  trial.clients.pull_at_once(all_sites, image);
  trial.record_links("Copies: image, at once, with --policy least-load", meter, image);
  return trial.finish();
}

Figures two_regions_at_once(const Setup& setup) {
  Trial trial{setup};
  // A request from the east has passed one cache more when it comes to the west's hub.
  for (const auto& [first, second] : {std::pair{"s1", "s5"}, std::pair{"s5", "s1"}}) {
    trial.start_afresh();
    const Downloads layer = trial.content.add_layers({4 * mebibyte});
    const LinkMeter meter{trial.net};
    {
      std::vector<std::future<void>> pulls;
      const HeldBody held{trial.content.registry(), 0};
      pulls.push_back(trial.clients.begin_pull(first, layer));
      held.wait_until_asked();
      const double waiting = trial.total(west_hub, "waiting_requests");
      pulls.push_back(trial.clients.begin_pull(second, layer));
      const auto has_joined_or_passed = [&] {
        return trial.total(west_hub, "waiting_requests") > waiting || trial.content.registry().bytes_sent() > 0;
      };
      if (!testbed::eventually(has_joined_or_passed)) fail("the request of {} does not arrive", second);
    }
    trial.record_links(fmt::format("Copies: {} and then {} ask before the origin answers", first, second), meter,
                       layer);
    trial.content.open_registry("store");
  }
  return trial.finish();
}

Figures far_sites(const Setup& setup) {
  Trial trial{setup, "shape r3 west round-trip=60ms\nshape r4 west round-trip=150ms\n"};
  trial.start_afresh([shipped = valid(Topology::load("sites"))](Topology& topology) {
    // How long these wait is the question, so they keep the default even if the others are patient.
    for (const char* site : {"s3", "s4"}) topology.node(site).arguments = shipped.node(site).arguments;
  });
  constexpr std::size_t size = 128 * kibibyte;
  Downloads downloads = trial.content.add_layers(Sizes(5, size));
  std::ranges::copy(trial.content.add_wheels(Sizes(3, size)), std::back_inserter(downloads));
  trial.clients.pull_in_turn({"s1", "s2"}, downloads);

  for (const auto& [site, distance] : {std::pair{"s3", "60 ms"}, std::pair{"s4", "150 ms"}}) {
    std::vector<bool> went_past;
    for (const Download& download : downloads) {
      const LinkMeter meter{trial.net};
      trial.clients.pull(site, {download});
      went_past.push_back(meter.bytes_from_outside() >= size);
    }
    const bool is_within_timeout = site == std::string_view{"s3"};
    trial.record(fmt::format("{} from the hub: its first request goes past it", distance), went_past.front() ? 1 : 0,
                 is_within_timeout ? Goal::at_most(0).timed() : Goal{});
    trial.record(fmt::format("{} from the hub: how many of the next 7 do", distance),
                 static_cast<double>(std::count(went_past.begin() + 1, went_past.end(), true)), Goal::at_most(0));
  }
  return trial.finish();
}

Figures ipv6_only_sites(const Setup& setup) {
  std::string lines;
  for (const char* site : {"s3", "s4", "s7", "s8"})
    lines += fmt::format("setup {} ip -4 address flush dev eth0\n", site);
  Trial trial{setup, lines};
  const Downloads image = trial.content.add_image(mixed_sizes());
  const std::vector<std::pair<std::string_view, Words>> listings{{"with members=", {"{@} members={@.v6}"}},
                                                                 {"in both families", {"{@}", "{@.v6}"}},
                                                                 {"by IPv4", {"{@}"}},
                                                                 {"by IPv6", {"{@.v6}"}}};
  for (const auto& listing : listings) {
    trial.start_afresh([&](Topology& topology) { list_hubs_as(topology, listing.second); });
    const LinkMeter meter{trial.net};
    trial.clients.pull_in_turn(all_sites, image);
    trial.record_links(fmt::format("Copies: half the sites have only IPv6, hubs listed {}", listing.first), meter,
                       image);
  }
  return trial.finish();
}

Figures storage_behind_other_exit(const Setup& setup) {
  Trial trial{setup};
  trial.start_afresh();
  trial.content.open_registry("depot");
  const Downloads image = trial.content.add_image(mixed_sizes());
  const LinkMeter meter{trial.net};

  trial.clients.pull_in_turn(east_sites, image);
  trial.record("Storage behind exit2: copies on the backbone for the east",
               meter.bytes("west", "east") / bytes_of(image), no_copy);
  trial.clients.pull_in_turn(west_sites, image);
  trial.record("Storage behind exit2: copies through exit1 for all sites",
               meter.bytes("exit1", "isp1") / bytes_of(image), no_copy);
  trial.record_links("Copies: storage behind exit2, all sites", meter, image);
  return trial.finish();
}

Figures mixed_releases(const Setup& setup) {
  if (!std::filesystem::exists(setup.released + "/translucent-cache")) {
    fail("{} has no programs; run scripts/build-released", setup.released);
  }
  Trial trial{setup};
  const Sizes sizes{2 * mebibyte, mebibyte, 512 * kibibyte, 16 * kibibyte};
  Downloads downloads = trial.content.add_image(sizes);
  std::ranges::copy(trial.content.add_wheels(sizes), std::back_inserter(downloads));
  std::ranges::copy(trial.content.add_npm_packages(sizes), std::back_inserter(downloads));

  // The east's hub asks the west's, so each of these has one release on either side of a request.
  const std::vector<std::pair<std::string_view, Words>> mixtures{
      {"sites", {"s1", "s2", "s3", "s4", "s5", "s6", "s7", "s8"}},
      {"agents", {"west", "east", "exit1", "exit2"}},
      {"hubs' caches", {"w1", "w2", "w3", "e1", "e2", "e3"}},
      {"west", {"s1", "s2", "s3", "s4", "west", "w1", "w2", "w3", "exit1"}},
      {"east", {"s5", "s6", "s7", "s8", "east", "e1", "e2", "e3", "exit2"}},
      {"member in each hub", {"w1", "e1"}}};
  for (const auto& mixture : mixtures) {
    trial.start_afresh([&](Topology& topology) {
      trial.give_peer_key(topology);
      for (const std::string& node : mixture.second) topology.node(node).programs = setup.released;
    });
    const LinkMeter meter{trial.net};
    trial.clients.pull_in_turn(all_sites, downloads);
    // In the release each of a hub's three caches fetches a copy. Sites that did without the hubs would fetch eight.
    trial.record_links(fmt::format("Copies: with the released {}", mixture.first), meter, downloads,
                       Goal::at_most(3.5));
  }
  return trial.finish();
}

}  // namespace translucent::bench
