#pragma once

#include <condition_variable>
#include <functional>
#include <list>
#include <mutex>

#include "cache/store/disk/index.h"

namespace translucent::cache {

/// Connections to the index for the reading threads. Each has a cache of its own, so they are few, and a thread holds
/// one only for a query and not while it reads a body.
class IndexPool {
 public:
  IndexPool(std::filesystem::path file, std::size_t most) : file_{std::move(file)}, idle_(most), size_{most} {}

  /// Waits for a connection. If `may_open` says no, it does nothing. Throws `IndexError`.
  void use(const std::function<bool()>& may_open, const std::function<void(Index&)>& query);
  /// Waits for the queries under way. Later ones wait for `while_closed`, which must not throw.
  void close_all(const std::function<void()>& while_closed);

 private:
  using Connections = std::list<std::optional<Index>>;

  const std::filesystem::path file_;
  std::mutex mutex_;
  std::condition_variable returned_;
  Connections idle_;  ///< The one that was used last comes first.
  const std::size_t size_;
  bool is_closing_ = false;
};

}  // namespace translucent::cache
