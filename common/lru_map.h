#pragma once

#include <list>
#include <map>

namespace translucent {

/// A map that forgets its least recently used entry to stay within a size. `Index` is the kind of map that finds
/// the entries.
template <class Key, class Value, template <class...> class Index = std::map>
class LruMap {
 public:
  explicit LruMap(std::size_t capacity = 1) : capacity_{capacity} {}

  /// Null if there is no such entry.
  Value* find(const Key& key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return nullptr;
    entries_.splice(entries_.begin(), entries_, found->second);
    return &found->second->second;
  }

  Value& operator[](const Key& key) {
    if (Value* value = find(key)) return *value;
    if (entries_.size() == capacity_) erase(entries_.back().first);
    entries_.emplace_front(key, Value{});
    index_.emplace(key, entries_.begin());
    return entries_.front().second;
  }

  bool erase(const Key& key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return false;
    entries_.erase(found->second);
    index_.erase(found);
    return true;
  }

  std::size_t size() const { return entries_.size(); }
  /// Pairs of key and value, most recently used first.
  auto begin() { return entries_.begin(); }
  auto end() { return entries_.end(); }
  auto begin() const { return entries_.begin(); }
  auto end() const { return entries_.end(); }

 private:
  using Entries = std::list<std::pair<const Key, Value>>;

  std::size_t capacity_;
  Entries entries_;
  Index<Key, typename Entries::iterator> index_;
};

}  // namespace translucent
