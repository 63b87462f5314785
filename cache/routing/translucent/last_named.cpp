#include "cache/routing/translucent/last_named.h"

#include <boost/json.hpp>

#include "common/error.h"

namespace translucent::cache {
namespace {

namespace json = boost::json;

/// An answer that has not changed is saved again only this often, so its age may be too high by as much.
constexpr Duration time_between_saves = 1min;

Members members_of(const NextHop& next_hop) {
  return next_hop.members ? *next_hop.members : Members{};
}

bool includes(const NextHop& next_hop, const Endpoint& proxy) {
  const auto is_there = [&](const icp::Member& member) { return is_at(member, proxy); };
  return next_hop.proxy == proxy || (next_hop.members && std::ranges::any_of(*next_hop.members, is_there));
}

bool is_same_place(const NextHop& one, const NextHop& other) {
  const auto is_in_other = [&](const icp::Member& member) { return includes(other, http_of(member, true)); };
  return includes(one, other.proxy) || includes(other, one.proxy) || std::ranges::any_of(members_of(one), is_in_other);
}

json::object to_json(const LastNamed::Entry& entry) {
  json::array members;
  for (const icp::Member& member : members_of(entry.next_hop)) {
    members.push_back(json::object{{"id", member.id},
                                   {"weight", member.weight},
                                   {"draining", member.is_draining},
                                   {"member", http_of(member, entry.next_hop.proxy.address.is_v4()).to_string()}});
  }
  return {{"next_hop", entry.next_hop.proxy.to_string()},
          {"round_trip_us", entry.next_hop.round_trip / 1us},
          {"named", entry.named.time_since_epoch() / 1s},
          {"signed", entry.was_signed},
          {"members", members}};
}

/// These two throw for what is malformed.
Endpoint endpoint_in(const json::value& text) {
  const auto endpoint = Endpoint::parse(std::string{text.as_string()});
  if (!endpoint) throw std::invalid_argument{endpoint.error().message};
  return *endpoint;
}

LastNamed::Entry entry_in(const json::value& saved) {
  Members members;
  for (const json::value& item : saved.at("members").as_array()) {
    const auto [address, port] = endpoint_in(item.at("member"));
    members.push_back({.id = item.at("id").to_number<std::uint32_t>(),
                       .weight = item.at("weight").to_number<std::uint16_t>(),
                       .http_port = port,
                       .is_draining = item.at("draining").as_bool(),
                       .ipv4 = address.is_v4() ? address.v4() : icp::Ipv4{},
                       .ipv6 = address.is_v4() ? icp::Ipv6{} : address.v6()});
  }
  if (members.size() > icp::max_members) throw std::invalid_argument{"too many members"};
  // One by one: if an initialiser throws after a nested aggregate's, GCC 12 destroys that one's members twice.
  LastNamed::Entry entry;
  entry.next_hop.proxy = endpoint_in(saved.at("next_hop"));
  entry.next_hop.round_trip = 1us * saved.at("round_trip_us").to_number<std::uint32_t>();
  if (!members.empty()) entry.next_hop.members = std::make_shared<const Members>(std::move(members));
  entry.named = WallTime{1s * saved.at("named").to_number<std::uint32_t>()};
  entry.was_signed = saved.at("signed").as_bool();
  return entry;
}

}  // namespace

void LastNamed::note(Entry entry) {
  const auto is_replaced = [&](const Entry& known) { return is_same_place(known.next_hop, entry.next_hop); };
  const auto known = std::ranges::find_if(entries_, is_replaced);
  const auto ids_of = [](const NextHop& next_hop) { return ranked(members_of(next_hop), ""); };
  has_changed_ = has_changed_ || known == entries_.end() || ids_of(known->next_hop) != ids_of(entry.next_hop) ||
                 known->was_signed != entry.was_signed || entry.named >= saved_ + time_between_saves;
  std::erase_if(entries_, is_replaced);
  entries_.insert(entries_.begin(), std::move(entry));
  if (entries_.size() > capacity) entries_.pop_back();
}

std::vector<NextHop> LastNamed::usable(const DiscoverySettings& settings, WallTime now) const {
  std::vector<NextHop> found;
  for (const Entry& entry : entries_) {
    const auto is_trusted = [&](const Endpoint& cache) { return settings.trusts(cache.address, entry.was_signed); };
    if (now - entry.named >= settings.stale_if_offline || !is_trusted(entry.next_hop.proxy)) continue;
    Members members = members_of(entry.next_hop);
    const bool is_v4 = entry.next_hop.proxy.address.is_v4();
    std::erase_if(members, [&](const icp::Member& member) { return !is_trusted(http_of(member, is_v4)); });
    found.emplace_back(entry.next_hop).members = std::make_shared<const Members>(std::move(members));
  }
  return found;
}

std::optional<std::string> LastNamed::take_text() {
  if (!std::exchange(has_changed_, false)) return std::nullopt;
  saved_ = entries_.front().named;
  json::array saved;
  for (const Entry& entry : entries_) saved.push_back(to_json(entry));
  return serialize(saved) + "\n";
}

Result<LastNamed> LastNamed::parse(std::string_view text) {
  LastNamed parsed;
  try {
    const json::value saved = json::parse(text);
    if (saved.as_array().size() > capacity) return error("it has more than {} next hops", capacity);
    for (const json::value& item : saved.as_array()) parsed.entries_.push_back(entry_in(item));
  } catch (const std::exception& failure) {
    return error("it is no list of next hops: {}", failure.what());
  }
  return parsed;
}

}  // namespace translucent::cache
