#include "map-server/map.h"

#include "common/random.h"

namespace translucent::map {

using Type = MapMessage::Type;

namespace {

/// Addresses are all that the server knows of the network, and only this much can be read from them.
Prefix likely_subnet_of(const Endpoint& cache) {
  return Prefix::around(cache.address, cache.address.is_v4() ? 24 : 64);
}

}  // namespace

Map::Handled Map::handle(const MapMessage& message, Instant now) {
  if (message.type == Type::probe) return probe(message, now);
  if (message.type != Type::update && message.type != Type::leave) return {Outcome::malformed};
  if (reporters_.size() == max_caches && !reporters_.contains(message.cache)) return {Outcome::too_many_caches};

  Reporter& reporter = reporters_.try_emplace(message.cache, Reporter{.heard = now}).first->second;
  if (message.type == Type::update) return update(message, reporter, now);
  if (message.session == reporter.session) end_session(reporter);
  return {Outcome::left};
}

Map::Handled Map::probe(const MapMessage& message, Instant now) {
  auto holders = directory_->holders_of(message.changes.front().key, now);
  if (!holders) return {Outcome::directory_failed, {}, holders.error().message};
  std::erase(*holders, message.cache);
  const Prefix subnet = likely_subnet_of(message.cache);
  const auto is_neighbour = [&](const Endpoint& holder) { return subnet.contains(holder.address); };
  const auto others = std::stable_partition(holders->begin(), holders->end(), is_neighbour);
  // In turn, so that the first to have fetched a popular object does not serve it to all.
  for (const auto group : {std::span{holders->begin(), others}, std::span{others, holders->end()}}) {
    if (!group.empty()) std::rotate(group.begin(), group.begin() + turn_ % group.size(), group.end());
  }
  ++turn_;
  const auto limit = std::clamp<std::uint64_t>(message.sequence, MapMessage::default_holders, MapMessage::max_holders);
  holders->resize(std::min<std::size_t>(holders->size(), limit));
  return {holders->empty() ? Outcome::not_found : Outcome::found,
          MapMessage{.type = Type::answer, .nonce = message.nonce, .holders = *holders}};
}

Map::Handled Map::update(const MapMessage& message, Reporter& reporter, Instant now) {
  const MapMessage ack{Type::ack, message.nonce};
  if (message.session != 0 && message.session == reporter.offered) {
    end_session(reporter);
    const auto opened = directory_->open(message.session, message.cache, lease_, now);
    if (!opened) return {Outcome::directory_failed, {}, opened.error().message};
    reporter = {.session = message.session, .heard = now};
  }
  if (message.session != 0 && message.session == reporter.session) {
    if (message.sequence <= reporter.sequence) return {Outcome::repeated, ack};
    const auto is_open = directory_->update(message.session, message.changes, lease_, now);
    if (!is_open) return {Outcome::directory_failed, {}, is_open.error().message};
    reporter.sequence = message.sequence;
    reporter.heard = now;
    if (*is_open) return {Outcome::updated, ack};
    end_session(reporter);
  }
  if (reporter.offered == 0) reporter.offered = random_id();
  return {Outcome::reset, MapMessage{.type = Type::reset, .nonce = message.nonce, .session = reporter.offered}};
}

void Map::end_session(Reporter& reporter) {
  if (reporter.session != 0) directory_->close(std::exchange(reporter.session, 0));
}

void Map::sweep(Instant now) {
  std::erase_if(reporters_, [&](const auto& entry) { return now >= entry.second.heard + lease_; });
  directory_->sweep(now);
}

std::vector<Endpoint> Map::caches() const {
  std::vector<Endpoint> reporting;
  for (const auto& [cache, reporter] : reporters_) {
    if (reporter.session != 0) reporting.push_back(cache);
  }
  return reporting;
}

std::string_view name_of(Map::Outcome outcome) {
  constexpr std::array names{"found", "not_found", "updated",   "repeated",        "reset",
                             "left",  "malformed", "wrong_key", "too_many_caches", "directory_failed"};
  return names.at(static_cast<std::size_t>(outcome));
}

}  // namespace translucent::map
