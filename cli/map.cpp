#include <set>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/drawing.h"
#include "cli/icp_query.h"
#include "cli/ranking.h"
#include "common/text.h"
#include "common/tls/peer_keys.h"

namespace translucent::cli {
namespace {

using Kind = Drawing::Kind;

constexpr std::size_t max_daemons = 1000;

struct Daemon {
  HostPort admin;
  json::value status;
};

/// The ICP endpoints of a mesh's members.
using Mesh = std::vector<Endpoint>;

/// A cache's status gives no ICP ports, so these have the usual one.
Mesh mesh_in(const json::value& described) {
  Mesh mesh;
  for (const std::string& text : texts_of(described, "members")) {
    if (const auto member = Endpoint::parse(text)) mesh.push_back({member->address, icp::default_port});
  }
  return mesh;
}

/// An agent's meshes, or a cache's own and those of its next hops.
std::vector<Mesh> meshes_known_to(const json::value& status) {
  std::vector<Mesh> meshes{mesh_in(part_of(status, "mesh"))};
  for (const json::value& next_hop : list_of(status, "next_hops")) meshes.push_back(mesh_in(next_hop));
  for (const json::value& described : list_of(status, "meshes")) {
    Mesh& mesh = meshes.emplace_back();
    for (const json::value& member : list_of(described, "members")) {
      const auto address = IpAddress::parse(text_of(member, "address"));
      if (address) mesh.push_back({*address, static_cast<std::uint16_t>(number_of(member, "icp_port"))});
    }
  }
  std::erase_if(meshes, [](const Mesh& mesh) { return mesh.size() < 2; });
  return meshes;
}

/// The addresses of the caches that a daemon uses or names.
std::vector<std::string> caches_known_to(const json::value& status) {
  std::vector<std::string> addresses;
  for (const json::value& upstream : list_of(status, "upstreams")) addresses.push_back(text_of(upstream, "server"));
  for (const json::value& cache : list_of(status, "caches")) addresses.push_back(text_of(cache, "address"));
  for (const Mesh& mesh : meshes_known_to(status)) {
    for (const Endpoint& member : mesh) addresses.push_back(member.address.to_string());
  }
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
    for (const std::string& address : texts_of(*status, "addresses")) seen.insert(address);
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

/// Asks the members in turn, until one gives its ranking.
std::optional<IpAddress> owner_in(const Mesh& mesh, const Target& target) {
  // With this hop count, no cache looks for a next hop.
  const icp::NoInterceptQuery query{{.option_data = UINT8_MAX}, {}, target.url, {.trace = true}};
  for (const Endpoint& member : mesh) {
    const auto heard = ask(member, query, 1s);
    if (const auto owner = heard ? Ranking::in_reply(heard->message, member.address).owner() : std::nullopt)
      return owner;
  }
  fmt::print(stderr, "translucent: no member of the mesh of {} names an owner\n", mesh.front().address);
  return std::nullopt;
}

/// Makes one drawing of what all the daemons say.
class MapMaker {
 public:
  explicit MapMaker(const std::vector<Daemon>& daemons) : daemons_{daemons} {}

  Drawing draw(const std::optional<Target>& owned) && {
    for (const Daemon& daemon : daemons_) {
      for (const std::string& address : texts_of(daemon.status, "addresses"))
        boxes_.emplace(address, drawing_.boxes.size());
      drawing_.boxes.push_back(box_for(daemon));
    }
    for (const Daemon& daemon : daemons_) join_families(daemon.status);
    for (std::size_t from = 0; from < daemons_.size(); ++from) add_arrows(from);
    for (const Mesh& mesh : distinct_meshes()) add_frame(mesh, owned ? owner_in(mesh, *owned) : std::nullopt);
    return std::move(drawing_);
  }

 private:
  std::size_t box_of(const std::string& name) {
    const auto [entry, is_new] = boxes_.emplace(name, drawing_.boxes.size());
    if (is_new) drawing_.boxes.push_back(box_without_status(name));
    return entry->second;
  }

  /// An agent knows which two addresses are one member, even if that gives no status.
  void join_families(const json::value& status) {
    for (const json::value& mesh : list_of(status, "meshes")) {
      for (const json::value& member : list_of(mesh, "members")) {
        const std::string other = text_of(member, "other_address");
        if (!other.empty()) boxes_.emplace(other, box_of(text_of(member, "address")));
      }
    }
  }

  void add_arrows(std::size_t from) {
    std::map<std::size_t, std::pair<std::string, std::uint64_t>> traffic;
    for (const json::value& upstream : list_of(daemons_[from].status, "upstreams")) {
      auto& [way, bytes] = traffic[box_of(text_of(upstream, "server"))];
      if (way.empty()) way = text_of(upstream, "way");  // The busiest comes first.
      bytes += number_of(upstream, "bytes");
    }
    for (const auto& [to, used] : traffic) drawing_.arrows.push_back({from, to, used.first, used.second});
    for (const json::value& cache : list_of(daemons_[from].status, "caches")) {
      if (cache.is_object()) {
        drawing_.arrows.push_back(
            {from, box_of(text_of(cache, "address")),
             fmt::format("{}, named {}", text_of(cache, "state"), counted(number_of(cache, "answered"), "time"))});
      }
    }
  }

  /// Many daemons tell of one mesh, and some may be out of date. Agents come first, and each box is placed once.
  std::vector<Mesh> distinct_meshes() {
    std::vector<Mesh> told;
    for (const Daemon& daemon : daemons_) {
      const std::vector<Mesh> known = meshes_known_to(daemon.status);
      told.insert(list_of(daemon.status, "meshes").empty() ? told.end() : told.begin(), known.begin(), known.end());
    }
    std::vector<Mesh> distinct;
    std::set<std::size_t> placed;
    for (Mesh& mesh : told) {
      std::set<std::size_t> own;
      std::erase_if(mesh, [&](const Endpoint& member) {
        const std::size_t box = box_of(member.address.to_string());
        return placed.contains(box) || !own.insert(box).second;
      });
      if (mesh.size() < 2) continue;
      placed.merge(own);
      distinct.push_back(std::move(mesh));
    }
    return distinct;
  }

  void add_frame(const Mesh& mesh, const std::optional<IpAddress>& owner) {
    std::set<std::size_t> members;
    for (const Endpoint& member : mesh) members.insert(box_of(member.address.to_string()));
    std::uint64_t inside = 0;
    for (const Drawing::Arrow& arrow : drawing_.arrows) {
      if (members.contains(arrow.from) && members.contains(arrow.to)) inside += arrow.bytes.value_or(0);
    }
    drawing_.frames.push_back({{members.begin(), members.end()},
                               fmt::format("mesh of {}{}", members.size(),
                                           inside == 0 ? "" : fmt::format(", {} inside", human_size(inside)))});
    if (!owner) return;
    Drawing::Box& box = drawing_.boxes[box_of(owner->to_string())];
    box.kind = Kind::owner;
    box.title += " (owner)";
  }

  const std::vector<Daemon>& daemons_;
  Drawing drawing_;
  /// By name or address.
  std::map<std::string, std::size_t> boxes_;
};

json::object as_json(const Drawing& drawing) {
  json::array nodes;
  for (const Drawing::Box& box : drawing.boxes) nodes.push_back(json::object{{"name", box.title}, {"note", box.note}});
  json::array links;
  for (const Drawing::Arrow& arrow : drawing.arrows) {
    links.push_back(json::object{
        {"from", arrow.from}, {"to", arrow.to}, {"label", arrow.label()}, {"bytes", arrow.bytes.value_or(0)}});
  }
  json::array meshes;
  for (const Drawing::Frame& frame : drawing.frames) {
    const auto owner =
        std::ranges::find(frame.boxes, Kind::owner, [&](std::size_t box) { return drawing.boxes[box].kind; });
    meshes.push_back(json::object{{"members", json::array(frame.boxes.begin(), frame.boxes.end())},
                                  {"owner", owner != frame.boxes.end() ? json::value(*owner) : json::value(nullptr)}});
  }
  return {{"nodes", nodes}, {"links", links}, {"meshes", meshes}};
}

}  // namespace

int map(Invocation& call) {
  bool as_dot = false;
  bool follows = false;
  call.options().add_switch("dot", "print Graphviz, not SVG", as_dot);
  call.options().add_switch("follow", "also ask the caches that these use or name, at port 9128", follows);
  std::optional<Target> owned;
  call.options().add({"owner", "URL", "mark the member of each mesh that owns this URL"}, owned, Target::parse);
  std::optional<PeerKeys> peer_keys;
  call.options().add({"peer-key-file", "FILE", "ask about an https URL under this key"}, peer_keys, PeerKeys::load);
  call.offer_json();
  std::vector<HostPort> places;
  for (const std::string& word : call.read(1, max_daemons)) {
    places.push_back(valid(HostPort::Parser{cache_admin_port}(word)));
  }
  if (owned && owned->is_https()) {
    if (!peer_keys) throw UsageError{error("--owner: no https URL is sent in clear; give --peer-key-file")};
    owned->url = peer_keys->seal(owned->url);
  }

  const std::vector<Daemon> daemons = gather(places, follows);
  if (daemons.empty()) fail("no daemon answers; each needs an --admin address that this host can reach");
  const Drawing drawing = MapMaker{daemons}.draw(owned);
  call.wants_json() ? print_json(as_json(drawing)) : fmt::print("{}", as_dot ? drawing.to_dot() : drawing.to_svg());
  return 0;
}

}  // namespace translucent::cli
