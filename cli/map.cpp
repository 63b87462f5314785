#include <set>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/drawing.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

using Kind = Drawing::Kind;

constexpr std::size_t max_daemons = 1000;

struct Daemon {
  HostPort admin;
  json::value status;
};

std::vector<std::string> own_addresses_in(const json::value& status) {
  std::vector<std::string> addresses;
  for (const json::value& address : list_of(status, "addresses")) {
    if (address.is_string()) addresses.emplace_back(address.get_string());
  }
  return addresses;
}

/// The addresses of the caches that a daemon uses or names.
std::vector<std::string> caches_known_to(const json::value& status) {
  std::vector<std::string> addresses;
  for (const json::value& upstream : list_of(status, "upstreams")) addresses.push_back(text_of(upstream, "server"));
  for (const json::value& cache : list_of(status, "caches")) addresses.push_back(text_of(cache, "address"));
  std::erase_if(addresses, [](const std::string& text) { return !IpAddress::parse(text); });
  return addresses;
}

std::vector<Daemon> gather(std::vector<HostPort> places, bool follows) {
  const std::size_t given = places.size();
  std::vector<Daemon> daemons;
  std::set<std::string> seen;
  Progress progress;
  for (std::size_t i = 0; i < places.size() && i < max_daemons; ++i) {
    if (i >= given && !seen.insert(places[i].host).second) continue;
    progress.show(fmt::format("Asking {}", places[i].to_string()));
    const auto status = status_at(places[i]);
    if (!status && i < given) fmt::print(stderr, "translucent: {}\n", printable(status.error().message));
    if (!status) continue;
    daemons.push_back({places[i], *status});
    for (const std::string& address : own_addresses_in(*status)) seen.insert(address);
    if (!follows) continue;
    for (const std::string& address : caches_known_to(*status)) places.push_back({address, cache_admin_port});
  }
  return daemons;
}

/// Only a cache has a history.
Drawing::Box box_for(const Daemon& daemon) {
  const json::array& history = list_of(daemon.status, "history");
  if (history.empty()) return {Kind::router, daemon.admin.host, text_of(daemon.status, "program")};
  const std::int64_t requests = number_of(history.back(), "requests");
  return {
      Kind::cache, text_of(daemon.status, "name"),
      fmt::format("{}, {} hits", counted(requests, "request"), percent(number_of(history.back(), "hits"), requests))};
}

Drawing::Box box_without_status(const std::string& name) {
  if (name == "origins") return {Kind::origins, name};
  return {Kind::unseen, name, "no status"};
}

Drawing draw(const std::vector<Daemon>& daemons) {
  Drawing drawing;
  std::map<std::string, std::size_t> boxes;
  for (const Daemon& daemon : daemons) {
    for (const std::string& address : own_addresses_in(daemon.status)) boxes.emplace(address, drawing.boxes.size());
    drawing.boxes.push_back(box_for(daemon));
  }
  const auto box_of = [&](const std::string& name) {
    const auto [entry, is_new] = boxes.emplace(name, drawing.boxes.size());
    if (is_new) drawing.boxes.push_back(box_without_status(name));
    return entry->second;
  };

  for (std::size_t from = 0; from < daemons.size(); ++from) {
    std::map<std::size_t, std::pair<std::string, std::uint64_t>> traffic;
    for (const json::value& upstream : list_of(daemons[from].status, "upstreams")) {
      auto& [way, bytes] = traffic[box_of(text_of(upstream, "server"))];
      if (way.empty()) way = text_of(upstream, "way");  // The busiest comes first.
      bytes += number_of(upstream, "bytes");
    }
    for (const auto& [to, used] : traffic) {
      drawing.arrows.push_back({from, to, fmt::format("{}, {}", used.first, human_size(used.second)), used.second});
    }
    for (const json::value& cache : list_of(daemons[from].status, "caches")) {
      if (cache.is_object()) {
        drawing.arrows.push_back(
            {from, box_of(text_of(cache, "address")),
             fmt::format("{}, named {}", text_of(cache, "state"), counted(number_of(cache, "answered"), "time"))});
      }
    }
  }
  return drawing;
}

json::object as_json(const Drawing& drawing) {
  json::array nodes;
  for (const Drawing::Box& box : drawing.boxes) nodes.push_back(json::object{{"name", box.title}, {"note", box.note}});
  json::array links;
  for (const Drawing::Arrow& arrow : drawing.arrows) {
    links.push_back(
        json::object{{"from", arrow.from}, {"to", arrow.to}, {"label", arrow.label}, {"bytes", arrow.bytes}});
  }
  return {{"nodes", nodes}, {"links", links}};
}

}  // namespace

int map(Invocation& call) {
  bool as_dot = false;
  bool follows = false;
  call.options().add_switch("dot", "print Graphviz, not SVG", as_dot);
  call.options().add_switch("follow", "also ask the caches that these use or name, at port 9128", follows);
  call.offer_json();
  std::vector<HostPort> places;
  for (const std::string& word : call.read(1, max_daemons)) {
    places.push_back(valid(HostPort::Parser{cache_admin_port}(word)));
  }

  const std::vector<Daemon> daemons = gather(places, follows);
  if (daemons.empty()) fail("no daemon answers; each needs an --admin address that this host can reach");
  const Drawing drawing = draw(daemons);
  call.wants_json() ? print_json(as_json(drawing)) : fmt::print("{}", as_dot ? drawing.to_dot() : drawing.to_svg());
  return 0;
}

}  // namespace translucent::cli
