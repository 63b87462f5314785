#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <set>

namespace translucent::cache {

class IndexWriter;

/// The removals that the disk has failed, by their URL's hash. None of it is served meanwhile. Only the changing thread
/// adds or settles them.
class OwedRemovals {
 public:
  using Removal = std::function<void(IndexWriter&)>;

  std::size_t size() const { return size_; }

  bool has(std::uint64_t url_hash) const {
    if (size_ == 0) return false;
    const std::scoped_lock lock{mutex_};
    return removals_.contains(url_hash);
  }

  void add(std::uint64_t url_hash, Removal removal) {
    const std::scoped_lock lock{mutex_};
    removals_.emplace(url_hash, std::move(removal));
    ++size_;
  }

  std::set<std::uint64_t> urls() const {
    std::set<std::uint64_t> hashes;
    const std::scoped_lock lock{mutex_};
    for (const auto& owed : removals_) hashes.insert(owed.first);
    return hashes;
  }

  /// One that throws is still owed.
  void settle(std::uint64_t url_hash, IndexWriter& writer) {
    for (auto owed = removals_.find(url_hash); owed != removals_.end(); owed = removals_.find(url_hash)) {
      owed->second(writer);
      const std::scoped_lock lock{mutex_};
      removals_.erase(owed);
      --size_;
    }
  }

 private:
  mutable std::mutex mutex_;
  std::multimap<std::uint64_t, Removal> removals_;
  std::atomic<std::size_t> size_ = 0;
};

}  // namespace translucent::cache
