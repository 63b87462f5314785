// What the operator has pinned. No disk evicts it, and it is never too stale to stand in.
//
// A pin has a name, and holds the hashes of URLs and digests, each with all its variants and secondary keys (key.h). So
// its file has no URL, and no secret. Every disk keeps a copy of that file.
#pragma once

#include <boost/unordered/unordered_flat_map.hpp>

#include <map>
#include <set>
#include <shared_mutex>

#include "cache/store/key.h"
#include "cache/sync/expiring_table.h"
#include "common/result.h"

namespace translucent::cache {

/// Safe on any thread.
class Pins {
 public:
  static constexpr std::string_view file_name = "pins";
  static constexpr std::size_t max_entries = 100'000;

  struct Summary {
    std::string name;
    std::size_t objects = 0;
    std::uint64_t bytes = 0;
  };

  static Result<> check_name(std::string_view name);

  bool has(std::uint64_t url_hash);
  bool has(std::string_view key) { return !is_empty() && has(hash_of(url_in(key))); }
  /// It changes whenever something stops being pinned.
  std::uint64_t releases() const { return releases_; }

  /// Pins what is about to be fetched, until it is released or some hours have passed.
  void hold(std::uint64_t url_hash) { held_.add(url_hash, Clock::now() + 6h); }
  void release(std::uint64_t url_hash);

  /// It fails if all pins would then have more than `most_bytes`.
  Result<> add(const std::string& name, std::uint64_t url_hash, std::uint64_t bytes, std::uint64_t most_bytes);
  /// Nothing if there is no such pin.
  std::optional<Summary> remove(const std::string& name);
  std::vector<Summary> list() const;
  bool is_in(const std::string& name, std::uint64_t url_hash) const;
  /// What several pins share counts once.
  std::uint64_t bytes() const { return bytes_; }

  /// Adds those in the text of a file. Returns how many of its lines are damaged.
  std::size_t load(std::string_view text);
  std::string to_text() const;
  /// Whether they have changed since the last call.
  bool take_change() { return has_changed_.exchange(false); }

 private:
  struct Object {
    unsigned pins = 0;
    std::uint64_t bytes = 0;
  };
  using Hashes = std::set<std::uint64_t>;

  bool is_empty() const { return entries_ == 0 && held_.is_empty(); }
  Summary summary_of(const std::string& name, const Hashes& hashes) const;

  mutable std::shared_mutex mutex_;
  std::map<std::string, Hashes> pins_;
  boost::unordered_flat_map<std::uint64_t, Object> objects_;
  ExpiringTable<std::uint64_t> held_{4096};
  std::atomic<std::size_t> entries_ = 0;
  std::atomic<std::uint64_t> bytes_ = 0;
  std::atomic<std::uint64_t> releases_ = 0;
  std::atomic<bool> has_changed_ = false;
};

}  // namespace translucent::cache
