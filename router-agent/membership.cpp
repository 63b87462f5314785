#include "router-agent/membership.h"

#include <xxhash.h>

#include <algorithm>

#include "icp/encode.h"

namespace translucent::agent {
namespace {

/// How the agent has come by an address. The earlier, the surer that it stays with one cache.
enum class Source {
  members_key,
  plain_entry,
  claim,
  entry_with_members,
};

/// An address that an entry leads to.
struct Lead {
  Endpoint icp;
  Source source;
  const Finding* finding;

  bool is_v4() const { return icp.address.is_v4(); }
  bool is_live() const { return finding->is_live(); }
  bool serves() const { return is_live() && !finding->is_declining; }
  auto rank() const { return std::tuple{!is_v4(), source, icp}; }
};

/// All that answers with one instance.
struct RunningCache {
  std::vector<Lead> leads;
  std::set<Membership::Index> entries;
  unsigned weight = 1;
  bool is_draining = false;
};

/// A claim makes the router send probes, so it may not point at just any host.
bool may_claim(const Listing& listing, const IpAddress& address) {
  static const std::vector<Prefix> private_addresses = private_ranges();
  return address.is_routed() &&
         (any_contains(listing.member_ranges, address) || any_contains(private_addresses, address) ||
          std::ranges::count(listing.announced_addresses, address) > 0);
}

/// The entry's own address is the first. Adds to `to_probe` these, and the claims that are not proven.
std::vector<Lead> leads_of(const Listing& listing, const ProbeTable& probes, std::set<Endpoint>& to_probe) {
  const auto lead_at = [&](const IpAddress& address, Source source) {
    const Endpoint endpoint{address, listing.icp.port};
    to_probe.insert(endpoint);
    return Lead{endpoint, source, &probes.finding(endpoint)};
  };
  const bool is_plain = listing.members.empty() && listing.member_ranges.empty();
  std::vector leads{lead_at(listing.icp.address, is_plain ? Source::plain_entry : Source::entry_with_members)};
  for (const IpAddress& member : listing.members) {
    if (member == listing.icp.address) {
      leads.front().source = Source::members_key;
    } else if (member.is_routed() && leads.size() <= Membership::max_probed_members) {
      leads.push_back(lead_at(member, Source::members_key));
    }
  }

  // Twice, since a cluster's address leads to its holder's in the other family, and only that to its own in the first.
  std::size_t followed = 0;
  for (int step = 0; step < 2; ++step) {
    for (const std::size_t end = leads.size(); followed < end; ++followed) {
      const Lead claimant = leads[followed];
      const IpAddress address{claimant.finding->identity.value_or(icp::Identity{}).other_address};
      const bool is_known = std::ranges::any_of(leads, [&](const Lead& lead) { return lead.icp.address == address; });
      if (is_known || address.is_v4() == claimant.is_v4() || !may_claim(listing, address)) continue;
      const Lead claim = lead_at(address, Source::claim);
      if (claim.finding->instance() == claimant.finding->instance()) leads.push_back(claim);
    }
  }
  return leads;
}

/// Whether the entry's own address moves between caches: one has an address of that family in `members=`, or there
/// are several caches.
bool is_cluster(std::span<const Lead> leads) {
  if (leads.front().source != Source::entry_with_members) return false;
  std::set<std::uint32_t> instances;
  for (const Lead& lead : leads) {
    if (lead.source != Source::members_key || !lead.finding->identity) continue;
    if (lead.is_v4() == leads.front().is_v4()) return true;
    if (lead.is_live()) instances.insert(lead.finding->instance());
  }
  return instances.size() > 1;
}

// Older releases all have instance 0, so for one of them any address in `members=` that answers will do.
std::optional<IpAddress> twin_among(std::span<const Lead> leads) {
  const Lead& own = leads.front();
  const auto twin = std::ranges::find_if(leads, [&](const Lead& lead) {
    return lead.is_v4() != own.is_v4() && lead.serves() && lead.finding->instance() == own.finding->instance();
  });
  return twin != leads.end() ? std::optional{twin->icp.address} : std::nullopt;
}

std::uint32_t id_of(const Endpoint& cache) {
  return static_cast<std::uint32_t>(XXH3_64bits_withSeed(cache.address.v6().data(), sizeof(IpAddress::V6), cache.port));
}

std::optional<MeshMember> as_member(RunningCache cache) {
  std::vector<Lead>& leads = cache.leads;
  if (leads.empty()) return std::nullopt;
  std::ranges::sort(leads, {}, &Lead::rank);
  // A silent address still gives the id, so that objects stay where they are while one family is out.
  const std::uint32_t id = id_of(leads.front().icp);

  const bool serves = std::ranges::any_of(leads, &Lead::serves);
  const bool is_down = std::ranges::none_of(leads, &Lead::is_live);
  std::erase_if(leads, [&](const Lead& lead) {
    const bool is_among_best = serves ? lead.serves() : is_down || lead.is_live();
    return !is_among_best || lead.finding->identity->http_port == 0;
  });
  if (leads.empty()) return std::nullopt;
  const Lead& first = leads.front();
  const icp::Identity& identity = *first.finding->identity;
  if (identity.mesh_tag == 0) return std::nullopt;

  icp::Member wire{.id = id,
                   .weight = static_cast<std::uint16_t>(cache.weight),
                   .http_port = identity.http_port,
                   .icp_port = first.icp.port,
                   .is_draining = cache.is_draining || (!serves && !is_down),
                   .is_down = is_down};
  if (first.is_v4()) wire.ipv4 = first.icp.address.v4();
  const auto ipv6 = std::ranges::find_if(leads, [&](const Lead& lead) {
    return !lead.is_v4() && lead.icp.port == wire.icp_port && lead.finding->identity->http_port == wire.http_port;
  });
  if (ipv6 != leads.end()) wire.ipv6 = ipv6->icp.address.v6();
  return MeshMember{wire, identity.mesh_tag, identity.instance};
}

std::uint64_t hash_of(const MeshMember& member, const std::set<Membership::Index>& entries, std::uint64_t seed) {
  const std::string text = fmt::format("{} {} {} {}", icp::encode_members({&member.wire, 1}), member.mesh_tag,
                                       member.instance, fmt::join(entries, " "));
  return XXH3_64bits_withSeed(text.data(), text.size(), seed);
}

}  // namespace

Membership::Membership(std::span<const Listing> listings, const ProbeTable& probes, std::uint64_t salt) {
  std::map<std::uint32_t, RunningCache> running;
  std::set<Endpoint> cluster_addresses;
  for (Index index = 0; index < listings.size(); ++index) {
    const Listing& listing = listings[index];
    const std::vector<Lead> leads = leads_of(listing, probes, endpoints_to_probe_);
    if (is_cluster(leads)) cluster_addresses.insert(listing.icp);
    Entry& entry = entries_.emplace_back(Entry{.twin = twin_among(leads)});
    for (const Lead& lead : leads) {
      if (lead.source == Source::claim) entry.proven_addresses.push_back(lead.icp.address);
      if (!lead.finding->identity) continue;
      RunningCache& cache = running[lead.finding->instance()];
      cache.leads.push_back(lead);
      cache.entries.insert(index);
      cache.weight = std::max(cache.weight, listing.weight);
      cache.is_draining = cache.is_draining || listing.is_draining;
    }
  }

  const auto moves = [&](const Endpoint& endpoint) { return cluster_addresses.contains(endpoint); };
  std::multimap<std::pair<bool, std::uint32_t>, MeshMember> in_order;
  for (auto& [instance, cache] : running) {
    // Or a cache that has restarted would be two members, for as long as one of its addresses has not said so.
    std::erase_if(cache.leads, [&](const Lead& lead) {
      return moves(lead.icp) || !std::ranges::all_of(lead.finding->replaced_at, moves);
    });
    if (const auto member = as_member(cache))
      in_order.emplace(std::pair{member->wire.is_down, member->wire.id}, *member);
  }

  std::set<std::uint32_t> tags;
  for (const auto& [place, member] : in_order) {
    const std::set<Index>& entries = running.at(member.instance).entries;
    for (const Index index : entries) entries_[index].members.push_back(members_.size());
    members_.push_back(member);
    tags.insert(member.mesh_tag);
    salt = hash_of(member, entries, salt);
  }
  version_ = static_cast<std::uint32_t>(salt);
  has_mesh_ = tags.size() < members_.size();
}

std::vector<icp::Member> Membership::mesh(std::span<const Index> entries, std::uint32_t mesh_tag) const {
  std::set<Index> lowest;
  for (const Index entry : entries) {
    for (const Index member : entries_[entry].members) {
      if (members_[member].mesh_tag == mesh_tag) lowest.insert(member);
      if (lowest.size() > icp::max_members) lowest.erase(std::prev(lowest.end()));
    }
  }
  std::vector<icp::Member> found;
  found.reserve(lowest.size());
  for (const Index member : lowest) found.push_back(members_[member].wire);
  return found;
}

std::vector<std::vector<icp::Member>> Membership::meshes(std::span<const Index> entries) const {
  std::map<std::uint32_t, std::vector<Index>> entries_by_tag;
  for (const Index entry : entries) {
    for (const Index member : entries_[entry].members) entries_by_tag[members_[member].mesh_tag].push_back(entry);
  }
  std::vector<std::vector<icp::Member>> found;
  for (const auto& [tag, tagged] : entries_by_tag) {
    if (auto members = mesh(tagged, tag); members.size() > 1) found.push_back(std::move(members));
  }
  return found;
}

}  // namespace translucent::agent
