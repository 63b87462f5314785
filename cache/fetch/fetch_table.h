// The fetches in flight, so that requests for one thing can share one of them. All workers use one table, sharded by
// key.
//
// A transfer is listed from before its fetch starts until its response is in the store, or turns out not to go there.
// So a request finds a response here or in the store, and never falls between the two.
#pragma once

#include <array>
#include <functional>
#include <unordered_map>

#include "cache/fetch/transfer.h"
#include "cache/sync/sharded.h"

namespace translucent::cache {

/// A request's share in a transfer.
struct Subscription {
  std::shared_ptr<Transfer> transfer;
  std::unique_ptr<BodyStream> body;
  bool is_leader = false;
  /// It joined before the response's head had come.
  bool joined_before_head = true;
  /// How many of the body's first bytes `body` leaves out. Only a part is joined in its middle.
  std::uint64_t skipped = 0;

  static Subscription leading(std::shared_ptr<Transfer> transfer);
};

class FetchTable {
 public:
  using Test = std::function<bool(Transfer&)>;

  /// A subscription to a listed transfer that passes `suits`. Failing that, it lists what `make_own` gives and returns
  /// the leader's, unless that is null, as when a fetch has just ended and filled the store. Of fetches for parts, it
  /// takes the nearest, and it ends the range of its own where the next one begins.
  std::optional<Subscription> join_or_add(const Request& request, const Test& suits,
                                          const std::function<std::shared_ptr<Transfer>()>& make_own);

  bool has(const std::string& key, const Test& passes);
  void remove(const Transfer& transfer);

  /// Takes the transfers for `key` off the list, and keeps them from being stored.
  void supersede(const std::string& key);

  /// `arrived` has its head. A fetch that would come to the same bytes later stops before them.
  void trim_overlapping_fetches(Transfer& arrived);
  /// It changes whenever a fetch for a part of `key` ends, and now and then otherwise.
  std::uint32_t parts_ended(std::string_view key) { return count_of_ended(key); }

 private:
  using Transfers = std::unordered_multimap<std::string_view, std::shared_ptr<Transfer>>;

  auto shard_of(std::string_view key) { return shards_.of(std::hash<std::string_view>{}(key)); }
  std::atomic<std::uint32_t>& count_of_ended(std::string_view key) {
    return ended_[std::hash<std::string_view>{}(key) % ended_.size()];
  }

  std::array<std::atomic<std::uint32_t>, 1024> ended_{};
  Sharded<Transfers> shards_;
};

}  // namespace translucent::cache
