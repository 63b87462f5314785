// A network as a text file describes it: nodes, what each runs, and the links between them. See
// docs/development/testbed.md.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/address.h"
#include "common/clock.h"

namespace translucent::testbed {

using Words = std::vector<std::string>;

enum class Role {
  host,        ///< Runs nothing.
  router,      ///< Forwards packets.
  agent,       ///< Forwards packets and runs translucent-agent.
  cache,       ///< Runs translucent-cache.
  origin,      ///< Runs the testbed's web server.
  cfpd,        ///< A translucent-cfpd, which runs on another node.
  mapd,        ///< Runs translucent-mapd.
  nameserver,  ///< Runs the DNS server that all nodes ask.
};

std::string_view name_of(Role role);

/// Of the cable between a node and a link. Zero means no delay, or no limit.
struct CableShape {
  Duration round_trip{};
  std::uint64_t bits_per_second = 0;  ///< In each direction.
};

struct Interface {
  std::string name;
  std::size_t link = 0;  ///< An index into `Topology::links`.
  IpAddress address;
  std::optional<IpAddress> address6;  ///< In a topology with IPv6.
  CableShape shape;
  bool masquerades = false;  ///< What the node forwards through it gets its address.
};

struct Node {
  std::string name;
  Role role = Role::host;
  Words arguments;  ///< For its program. "{NAME}" stands for a node's address.
  std::vector<Interface> interfaces;
  std::string host = name;  ///< The node in whose network it runs.
  bool has_containers = false;
  /// Further addresses on its first link, of both families. The name server gives them in turn for its name.
  std::vector<IpAddress> rotating;
  /// The directory of its daemon's program, to run another build. If empty, PATH is searched.
  std::string programs;

  bool is_router() const { return role == Role::router || role == Role::agent; }
  bool forwards() const { return is_router() || has_containers; }
  bool has_daemon() const {
    return role == Role::agent || role == Role::cache || role == Role::cfpd || role == Role::mapd;
  }
  /// That of its first link.
  IpAddress address() const { return interfaces.front().address; }
  /// Throws in a topology without IPv6.
  IpAddress address6() const { return interfaces.front().address6.value(); }
  /// Null if it is not on that link.
  const Interface* interface_on(std::size_t link) const;
};

/// One subnet, shared by two or more nodes.
struct Link {
  Prefix subnet;
  Words members;
  std::optional<Prefix> subnet6;
  /// It is a bridge inside its first member, which masquerades the others.
  bool is_for_containers = false;
  /// How many host numbers are taken, from 1 up.
  std::size_t hosts = members.size();
};

/// A shell command that a node runs once the network is wired, before any daemon starts.
struct SetUpCommand {
  std::string node;
  std::string text;
};

/// A name that every node can resolve, and that options can have in braces.
struct HostName {
  std::string name;
  IpAddress address;
};

struct Topology {
  std::string source;  ///< The text that it was read from.
  std::vector<Node> nodes;
  std::vector<Link> links;
  bool has_ipv6 = false;
  std::vector<HostName> clusters;
  /// The failover daemon of each cluster member, named "MEMBER.cfpd". `node` and `set` find these too.
  std::vector<Node> cfpds;
  /// Nodes keep the behaviour that the testbed otherwise turns off, such as duplicate detection.
  bool has_defaults = false;
  std::vector<SetUpCommand> set_up;
  /// Routers get their routes from BIRD.
  bool has_ospf = false;

  static Result<Topology> parse(std::string_view text, std::string_view file_name = "topology");
  /// A shipped topology by its name, or else a file.
  static Result<Topology> load(std::string_view name_or_file);

  /// These throw for a name that is not in the topology.
  const Node& node(std::string_view name) const;
  Node& node(std::string_view name);
  /// The interface of `name` on the link that it shares with `neighbour`.
  const Interface& interface(std::string_view name, std::string_view neighbour) const;
  Interface& interface(std::string_view name, std::string_view neighbour);

  /// Sets `--option value` for one node, or for all with a role, in place of any value that they had.
  Topology& set(std::string_view name, std::string_view option, std::string_view value);
  Topology& set(Role role, std::string_view option, std::string_view value);

  /// Those of nodes and clusters, and with IPv6 also "NODE.v6".
  std::vector<HostName> host_names() const;
  /// Throws for any other name.
  IpAddress address(std::string_view host_name) const;

  /// With each "{NAME}" replaced by that name's address, and "{files}" by `files`.
  Result<std::string> expand(std::string_view text, std::string_view files = {}) const;

  /// The node or cluster that has `address`, or else the address.
  std::string name_at(const IpAddress& address) const;

  /// The comment at the top of the file, then a table of the nodes.
  std::string picture() const;
};

}  // namespace translucent::testbed
