#include "map-server/memory_directory.h"

namespace translucent::map {

constexpr std::size_t shards_per_sweep = 16;

std::size_t MemoryDirectory::Shard::find(Entry entry) const {
  std::size_t slot = home_of(entry.key);
  while (slots[slot].owner != 0 && (slots[slot].key != entry.key || slots[slot].owner != entry.owner)) {
    slot = after(slot);
  }
  return slot;
}

// Later entries of the same run move up, so that no search stops at the hole.
void MemoryDirectory::Shard::remove(std::size_t slot) {
  const auto distance = [this](std::size_t from, std::size_t to) { return (to + slots.size() - from) % slots.size(); };
  for (std::size_t next = after(slot); slots[next].owner != 0; next = after(next)) {
    if (distance(home_of(slots[next].key), next) >= distance(slot, next)) {
      slots[std::exchange(slot, next)] = slots[next];
    }
  }
  slots[slot] = {};
  --size;
}

Result<> MemoryDirectory::open(Session session, const Endpoint& cache, Duration lease, Instant now) {
  owner_ids_[session] = ++last_owner_id_;
  owners_[last_owner_id_] = {cache, now + lease};
  return {};
}

Result<bool> MemoryDirectory::update(Session session, std::span<const MapChange> changes, Duration lease, Instant now) {
  const auto found = owner_ids_.find(session);
  if (found == owner_ids_.end() || now >= owners_.at(found->second).expiry) return false;
  owners_.at(found->second).expiry = now + lease;

  for (const auto& [key, is_held] : changes) {
    const Entry entry{key, found->second};
    Shard& shard = shards_[key % shard_count];
    const std::size_t slot = shard.find(entry);
    const bool is_listed = shard.slots[slot].owner != 0;
    if (is_held && !is_listed) {
      add(entry);
    } else if (!is_held && is_listed) {
      shard.remove(slot);
      --entry_count_;
    }
  }
  return true;
}

void MemoryDirectory::add(Entry entry) {
  if (entry_count_ >= max_entries_) {
    ++refused_count_;
    return;
  }
  Shard& shard = shards_[entry.key % shard_count];
  shard.slots[shard.find(entry)] = entry;
  ++entry_count_;
  if (++shard.size > shard.slots.size() * 3 / 4) rebuild(shard);
}

void MemoryDirectory::rebuild(Shard& shard) {
  std::erase_if(shard.slots, [this](Entry entry) { return !owners_.contains(std::uint32_t{entry.owner}); });
  Shard rebuilt{std::vector<Entry>(2 * shard.slots.size() + 8), shard.slots.size()};
  for (const Entry entry : shard.slots) rebuilt.slots[rebuilt.find(entry)] = entry;
  entry_count_ -= shard.size - rebuilt.size;
  shard = std::move(rebuilt);
}

void MemoryDirectory::close(Session session) {
  const auto ended = owner_ids_.extract(session);
  if (!ended) return;
  owners_.erase(ended.mapped());
  shards_to_sweep_ = shard_count;
}

Result<std::vector<Endpoint>> MemoryDirectory::holders_of(std::uint64_t key, Instant now) {
  const Shard& shard = shards_[key % shard_count];
  std::vector<Endpoint> holders;
  for (std::size_t slot = shard.home_of(key); shard.slots[slot].owner != 0; slot = shard.after(slot)) {
    const auto owner =
        shard.slots[slot].key == key ? owners_.find(std::uint32_t{shard.slots[slot].owner}) : owners_.end();
    if (owner != owners_.end() && now < owner->second.expiry) holders.push_back(owner->second.cache);
  }
  return holders;
}

void MemoryDirectory::sweep(Instant now) {
  std::vector<Session> lapsed;
  for (const auto& [session, id] : owner_ids_) {
    if (now >= owners_.at(id).expiry) lapsed.push_back(session);
  }
  for (const Session session : lapsed) close(session);

  for (std::size_t count = 0; count < shards_per_sweep && shards_to_sweep_ > 0; ++count, --shards_to_sweep_) {
    rebuild(shards_[next_to_sweep_++ % shard_count]);
  }
}

}  // namespace translucent::map
