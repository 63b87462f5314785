// The limits on connections. A connection carries its slot wherever it goes, and gives it back when it closes.
#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <utility>

#include "cache/sync/sharded.h"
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
    const auto counts = shard_of(client);
    if (const auto own = counts->find(client); own != counts->end() && own->second >= limits.per_client)
      return std::nullopt;
    unsigned total = total_;
    do {
      if (total >= limits.in_all) return std::nullopt;
    } while (!total_.compare_exchange_weak(total, total + 1));
    ++(*counts)[client];
    return Slot{*this, client};
  }

  unsigned total() const { return total_; }

 private:
  using PerClient = Sharded<std::map<IpAddress, unsigned>>;

  PerClient::Locked shard_of(const IpAddress& client) { return per_client_.of(std::hash<IpAddress>{}(client)); }

  void leave(const IpAddress& client) {
    const auto counts = shard_of(client);
    if (--(*counts)[client] == 0) counts->erase(client);
    --total_;
  }

  PerClient per_client_;
  std::atomic<unsigned> total_ = 0;
};

}  // namespace translucent::cache
