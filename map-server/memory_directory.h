#pragma once

#include <map>
#include <unordered_map>

#include "map-server/directory.h"

namespace translucent::map {

/// Entries of 12 bytes, in many small hash tables with linear probing, so that no growth or sweep holds a probe up for
/// long.
class MemoryDirectory final : public Directory {
 public:
  explicit MemoryDirectory(std::uint64_t max_entries) : max_entries_{max_entries}, shards_(shard_count) {}

  Result<> open(Session session, const Endpoint& cache, Duration lease, Instant now) override;
  Result<bool> update(Session session, std::span<const MapChange> changes, Duration lease, Instant now) override;
  void close(Session session) override;
  Result<std::vector<Endpoint>> holders_of(std::uint64_t key, Instant now) override;
  void sweep(Instant now) override;

  std::optional<std::uint64_t> entry_count() const override { return entry_count_; }
  std::uint64_t refused_count() const override { return refused_count_; }

 private:
  static constexpr std::size_t shard_count = 1024;

  struct [[gnu::packed]] Entry {
    std::uint64_t key = 0;
    std::uint32_t owner = 0;  ///< 0 in an empty slot.
  };

  struct Shard {
    std::vector<Entry> slots{8};
    std::size_t size = 0;

    std::size_t home_of(std::uint64_t key) const { return key / shard_count % slots.size(); }
    std::size_t after(std::size_t slot) const { return slot + 1 == slots.size() ? 0 : slot + 1; }
    /// The entry's slot, or the empty one where it would go.
    std::size_t find(Entry entry) const;
    void remove(std::size_t slot);
  };

  struct Owner {
    Endpoint cache;
    Instant expiry;
  };

  void add(Entry entry);
  /// With room for as many again, and without the entries of owners that have gone.
  void rebuild(Shard& shard);

  const std::uint64_t max_entries_;
  std::vector<Shard> shards_;
  std::map<Session, std::uint32_t> owner_ids_;
  std::unordered_map<std::uint32_t, Owner> owners_;
  std::uint32_t last_owner_id_ = 0;
  std::uint64_t entry_count_ = 0;
  std::uint64_t refused_count_ = 0;
  std::size_t next_to_sweep_ = 0;
  std::size_t shards_to_sweep_ = 0;
};

}  // namespace translucent::map
