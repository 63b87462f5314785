#pragma once

#include <map>
#include <mutex>

#include "common/address.h"

namespace translucent::cache {

/// The open client connections, counted against the limits on them. Safe on any thread.
class ClientCount {
 public:
  struct Limits {
    unsigned in_all = 0;
    unsigned per_client = 0;
  };

  /// False if the connection would be one too many; it then does not count.
  bool enter(const IpAddress& client, Limits limits) {
    const std::scoped_lock lock{mutex_};
    if (total_ >= limits.in_all) return false;
    unsigned& own = per_client_[client];
    if (own >= limits.per_client) return false;
    ++own;
    ++total_;
    return true;
  }

  void leave(const IpAddress& client) {
    const std::scoped_lock lock{mutex_};
    if (--per_client_[client] == 0) per_client_.erase(client);
    --total_;
  }

  unsigned total() const {
    const std::scoped_lock lock{mutex_};
    return total_;
  }

 private:
  mutable std::mutex mutex_;
  std::map<IpAddress, unsigned> per_client_;
  unsigned total_ = 0;
};

}  // namespace translucent::cache
