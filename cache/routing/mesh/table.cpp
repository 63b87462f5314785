#include "cache/routing/mesh/table.h"

#include <xxhash.h>

#include <set>

namespace translucent::cache {
namespace {

/// A member's clock may have been set back.
constexpr Duration sequence_lifetime = 1min;

std::uint64_t hash_of_member(const Endpoint& member) {
  return XXH3_64bits_withSeed(member.address.v6().data(), sizeof(IpAddress::V6), member.port);
}

std::uint64_t score(std::string_view site, const Endpoint& member) {
  return XXH3_64bits_withSeed(site.data(), site.size(), hash_of_member(member));
}

}  // namespace

void MeshTable::join(Self self, Instant now) {
  if (self_ == self) return;
  if (self.is_by_object) claims_.clear();
  if (!self_) joined_ = now;
  self_ = std::move(self);
  others_.erase(self_->name);
  rebuild();
}

void MeshTable::leave_others() {
  former_members_.clear();
  for (const auto& [name, member] : std::exchange(others_, {})) former_members_.insert(name);
  seeds_.clear();
  if (self_) rebuild();
}

bool MeshTable::is_vouched_for(const Endpoint& sender) const {
  return std::ranges::count(seeds_, sender) > 0 || std::ranges::count(known_members(), sender) > 0;
}

bool MeshTable::make_room() {
  if (others_.size() < MeshMessage::max_members) return true;
  const auto oldest = std::ranges::min_element(others_, {}, [](const auto& other) {
    return std::pair{other.second.is_present, other.second.heard};
  });
  if (oldest->second.is_present) return false;
  others_.erase(oldest);
  return true;
}

MeshTable::MessageResult MeshTable::receive(const MeshMessage& message, Instant now) {
  if (!self_ || message.sender == self_->name) return MessageResult::accepted;
  const bool is_known = others_.contains(message.sender);
  // The members of a mesh that this cache has left go on sending for a while. To take them would join the two for good.
  const bool is_doubtful = !is_known && (message.is_to_hearsay || former_members_.contains(message.sender));
  if (message.tag != self_->tag || (is_doubtful && !is_vouched_for(message.sender))) return MessageResult::other_mesh;
  if (!is_known && !make_room()) return MessageResult::too_many;
  Member& member = others_[message.sender];
  if (is_known && message.sequence <= member.sequence && now < member.heard + sequence_lifetime)
    return MessageResult::replayed;

  const bool was_present = is_known && member.is_present;
  bool has_changed = was_present == message.is_leaving || member.is_default != message.is_default;
  member = {message.http_port,    message.is_default,      !message.is_leaving,
            message.is_by_object, message.sequence,        now,
            message.members,      std::move(member.offers)};
  if (message.is_leaving) member.offers.clear();
  for (const Offer& offer : message.is_leaving ? std::span<const Offer>{} : message.offers) {
    const bool has_room = member.offers.size() < 2 * (max_claims + max_preferred) || member.offers.contains(offer);
    if (has_room) has_changed = member.offers.insert_or_assign(offer, now + lifetime).second || has_changed;
  }
  if (has_changed) rebuild();
  return was_present || message.is_leaving ? MessageResult::accepted : MessageResult::new_member;
}

void MeshTable::expire(Instant now) {
  std::size_t changes = std::erase_if(claims_, [&](const auto& claim) { return now >= claim.second + claim_lifetime; });
  for (auto& [name, member] : others_) {
    changes += std::erase_if(member.offers, [&](const auto& offer) { return now >= offer.second; });
    if (now >= member.heard + lifetime && std::exchange(member.is_present, false)) ++changes;
  }
  std::erase_if(others_, [&](const auto& other) { return now >= other.second.heard + departed_member_lifetime; });
  if (self_ && !is_by_site()) changes += std::exchange(claims_, {}).size();
  if (changes > 0) rebuild();
}

void MeshTable::rebuild() {
  owners_.clear();
  std::vector<Endpoint> everyone;
  std::vector<Endpoint> defaults;
  const auto enter = [&](const Endpoint& name, bool is_default) { (is_default ? defaults : everyone).push_back(name); };
  const auto offer = [this](const Offer& offered, const Endpoint& name) {
    Endpoint& owner = owners_.try_emplace(offered, name).first->second;
    if (score(offered.site, name) > score(offered.site, owner)) owner = name;
  };

  enter(self_->name, self_->is_default);
  for (const Offer& own : announcement().offers) offer(own, self_->name);
  for (const auto& [name, member] : others_) {
    if (!member.is_present) continue;
    enter(name, member.is_default);
    for (const auto& [offered, expiry] : member.offers) offer(offered, name);
  }
  has_default_ = !defaults.empty();
  candidates_ = has_default_ ? defaults : everyone;
  // A claim that has lost is given up, or it would take the site back when the winner pauses.
  std::erase_if(claims_, [this](const auto& claim) { return listed_owner(claim.first) != self_->name; });
}

std::optional<Endpoint> MeshTable::listed_owner(const std::string& host) const {
  std::vector<Offer> matches{{host, true}, {"." + host, true}};
  for (auto dot = host.find('.'); dot != std::string::npos; dot = host.find('.', dot + 1)) {
    matches.push_back({host.substr(dot), true});
  }
  matches.push_back({host, false});
  for (const Offer& match : matches) {
    if (const auto found = owners_.find(match); found != owners_.end()) return found->second;
  }
  return std::nullopt;
}

std::optional<Endpoint> MeshTable::route(const std::string& host, Instant now) {
  if (!self_) return std::nullopt;
  const auto listed = listed_owner(host);
  const Endpoint owner =
      listed ? *listed : std::ranges::max(candidates_, {}, [&](const Endpoint& name) { return score(host, name); });
  if (owner != self_->name) return http_of(owner);

  // One that has just joined has yet to hear whose the site is.
  const bool may_claim =
      !listed && !has_default_ && now >= joined_ + lifetime && claims_.size() < max_claims && host.size() <= UINT8_MAX;
  if (may_claim) owners_.emplace(Offer{host, false}, owner);
  if (may_claim || claims_.contains(host)) claims_[host] = now;
  return std::nullopt;
}

bool MeshTable::is_by_site() const {
  return !self_.value().is_by_object || std::ranges::any_of(others_, [](const auto& other) {
    return other.second.is_present && !other.second.is_by_object;
  });
}

std::vector<Endpoint> MeshTable::chosen_for(const std::string& host, Instant now) {
  if (!self_ || host.empty()) return {};
  if (is_by_site()) return {route(host, now).value_or(http_of(self_->name))};
  if (const auto listed = listed_owner(host)) return {http_of(*listed)};
  std::vector<Endpoint> defaults;
  for (const Endpoint& name : has_default_ ? std::span{candidates_} : std::span<Endpoint>{})
    defaults.push_back(http_of(name));
  return defaults;
}

Members MeshTable::all_members() const {
  Members all;
  const auto add = [&](const Endpoint& name, bool is_down) {
    icp::Member& member = all.emplace_back(icp::Member{
        .id = static_cast<std::uint32_t>(hash_of_member(name)), .http_port = http_of(name).port, .is_down = is_down});
    if (name.address.is_v4()) member.ipv4 = name.address.v4();
    if (!name.address.is_v4()) member.ipv6 = name.address.v6();
  };
  if (self_) add(self_->name, false);
  for (const auto& [name, member] : others_) add(name, !member.is_present);
  return all;
}

MeshMessage MeshTable::announcement() const {
  MeshMessage message{.sender = self_.value().name, .http_port = self_->http_port, .is_default = self_->is_default};
  message.is_by_object = self_->is_by_object;
  message.tag = self_->tag;
  for (const auto& [name, member] : others_) {
    if (member.is_present) message.members.push_back(name);
  }
  for (const std::string& site : self_->preferred) message.offers.push_back({site, true});
  for (const auto& [site, used] : claims_) message.offers.push_back({site, false});
  return message;
}

std::vector<Endpoint> MeshTable::known_members() const {
  std::set<Endpoint> all;
  for (const auto& [name, member] : others_) {
    if (!member.is_present) continue;
    all.insert(name);
    all.insert(member.known_members.begin(), member.known_members.end());
  }
  return {all.begin(), all.end()};
}

Endpoint MeshTable::http_of(const Endpoint& name) const {
  return {name.address, name == self_->name ? self_->http_port : others_.at(name).http_port};
}

std::vector<Endpoint> MeshTable::members() const {
  if (!self_) return {};
  std::vector<Endpoint> present{http_of(self_->name)};
  for (const auto& [name, member] : others_) {
    if (member.is_present) present.push_back(http_of(name));
  }
  std::ranges::sort(present);
  return present;
}

std::map<std::string, Endpoint> MeshTable::sites() const {
  std::map<std::string, Endpoint> table;
  for (const auto& [offer, owner] : owners_) table[offer.site] = http_of(owner);  // A preference comes last.
  return table;
}

std::string_view name_of(MeshTable::MessageResult result) {
  constexpr std::array names{"accepted", "new_member", "replayed", "too_many", "malformed", "other_mesh", "wrong_key"};
  return names.at(static_cast<std::size_t>(result));
}

}  // namespace translucent::cache
