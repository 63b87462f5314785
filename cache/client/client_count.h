// The limits on connections. A connection carries its slot wherever it goes, and gives it back when it closes.
#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <utility>

#include "common/address.h"

namespace translucent::cache {

/// The open client connections, counted against the limits on them. Safe on any thread.
class ClientCount {
 public:
  struct Limits {
    unsigned in_all = 0;
    unsigned per_client = 0;
  };

  /// One connection's place in the count, for as long as it lives.
  class Slot {
   public:
    Slot(Slot&& other) noexcept : count_{std::exchange(other.count_, nullptr)}, client_{other.client_} {}
    Slot& operator=(Slot&&) = delete;
    ~Slot() {
      if (count_ != nullptr) count_->leave(client_);
    }

   private:
    friend class ClientCount;
    Slot(ClientCount& count, const IpAddress& client) : count_{&count}, client_{client} {}

    ClientCount* count_;
    IpAddress client_;
  };

  /// Nothing if the connection would be one too many.
  std::optional<Slot> enter(const IpAddress& client, Limits limits) {
    const std::scoped_lock lock{mutex_};
    if (total_ >= limits.in_all) return std::nullopt;
    unsigned& own = per_client_[client];
    if (own >= limits.per_client) return std::nullopt;
    ++own;
    ++total_;
    return Slot{*this, client};
  }

  unsigned total() const {
    const std::scoped_lock lock{mutex_};
    return total_;
  }

 private:
  void leave(const IpAddress& client) {
    const std::scoped_lock lock{mutex_};
    if (--per_client_[client] == 0) per_client_.erase(client);
    --total_;
  }

  mutable std::mutex mutex_;
  std::map<IpAddress, unsigned> per_client_;
  unsigned total_ = 0;
};

}  // namespace translucent::cache
