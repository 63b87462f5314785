// The order in which the disk store makes its changes. Workers add them, and the changing thread takes them.
#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "cache/sync/sharded.h"

namespace translucent::cache {

class IndexWriter;

/// A body that is still being written.
class PendingBody {
 public:
  virtual ~PendingBody() = default;
  virtual bool is_settled() const = 0;
  /// It settles at once, as a failure.
  virtual void abandon() = 0;
};

struct DiskChange {
  std::function<void(IndexWriter&)> work;
  /// It runs whether or not the work could be done.
  std::function<void(bool succeeded)> after;
  /// What the change has to wait for, if anything.
  std::shared_ptr<PendingBody> body;
  /// It changes nothing, and is here only to come after those that do.
  bool is_look_up = false;
};

/// The changes that wait for the disk, in order for each URL's hash. One that waits for its body holds up only those
/// for the same URL. Safe on any thread, but only one may call `next` and `finish`.
class ChangeQueue {
 public:
  void add(std::uint64_t url_hash, DiskChange change) {
    (*shards_.of(url_hash))[url_hash].push_back(std::move(change));
    ++size_;
  }

  std::size_t size() const { return size_; }

  /// Until the last one has been finished. Look-ups do not count.
  bool has(std::uint64_t url_hash) const {
    const auto waiting = shards_.of(url_hash);
    const auto found = waiting->find(url_hash);
    return found != waiting->end() && !std::ranges::all_of(found->second, &DiskChange::is_look_up);
  }

  std::vector<std::uint64_t> urls() const {
    std::vector<std::uint64_t> hashes;
    shards_.for_each([&](const auto& waiting) {
      for (const auto& [url_hash, changes] : waiting) {
        if (!std::ranges::all_of(changes, &DiskChange::is_look_up)) hashes.push_back(url_hash);
      }
    });
    return hashes;
  }

  /// False if there were none.
  bool abandon_bodies(std::uint64_t url_hash) {
    const auto waiting = shards_.of(url_hash);
    const auto found = waiting->find(url_hash);
    if (found == waiting->end()) return false;
    bool has_any = false;
    for (const DiskChange& change : found->second) {
      if (change.body) change.body->abandon();
      has_any = has_any || change.body;
    }
    return has_any;
  }

  /// The oldest, if it can be made now. Call `finish` when it has been.
  std::optional<DiskChange> next(std::uint64_t url_hash) {
    const auto waiting = shards_.of(url_hash);
    const auto found = waiting->find(url_hash);
    if (found == waiting->end()) return std::nullopt;
    DiskChange& oldest = found->second.front();
    if (oldest.body && !oldest.body->is_settled()) return std::nullopt;
    return std::exchange(oldest, {.is_look_up = oldest.is_look_up});
  }

  void finish(std::uint64_t url_hash) {
    const auto waiting = shards_.of(url_hash);
    const auto found = waiting->find(url_hash);
    found->second.pop_front();
    --size_;
    if (found->second.empty()) waiting->erase(found);
  }

 private:
  Sharded<std::unordered_map<std::uint64_t, std::list<DiskChange>>> shards_;
  std::atomic<std::size_t> size_ = 0;
};

}  // namespace translucent::cache
