#pragma once

#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include "cache/policy/not_stored.h"
#include "cache/sync/sharded.h"

namespace translucent::cache {

/// The bytes that clients have been sent, by site and by format. Each worker counts for itself.
class Traffic {
 public:
  /// Sites beyond this many, on one thread, push out the smaller half.
  static constexpr std::size_t max_sites = 1024;

  struct Tally {
    std::uint64_t requests = 0;
    std::uint64_t bytes = 0;
    /// Those that did not have to be fetched.
    std::uint64_t saved_bytes = 0;

    void operator+=(const Tally& other) {
      *this = {requests + other.requests, bytes + other.bytes, saved_bytes + other.saved_bytes};
    }
  };
  using Ranking = std::vector<std::pair<std::string, Tally>>;

  /// `format` has to stay valid.
  void count(const std::string& site, std::string_view format, std::uint64_t bytes, bool is_saved);

  /// Of those, bytes that the next request will have to fetch again.
  void count_uncached(const std::string& site, NotStored reason, std::uint64_t bytes);

  /// Those with the most bytes, and the most first.
  Ranking sites(std::size_t most) const;
  Ranking formats() const;
  struct Uncached {
    std::string site;
    NotStored reason = NotStored::none;
    Tally tally;
  };
  std::vector<Uncached> uncached(std::size_t most) const;

 private:
  struct Shard {
    std::unordered_map<std::string, Tally> sites;
    std::map<std::string_view, Tally> formats;
    std::unordered_map<std::string, Tally> uncached;  ///< By the site, with the reason as one more byte.
    /// Where the last request was counted. The next is mostly for the same site and format.
    decltype(sites)::value_type* last_site = nullptr;
    decltype(formats)::value_type* last_format = nullptr;
  };

  Ranking ranking_of(auto Shard::*table, std::size_t most) const;

  Sharded<Shard> shards_;
};

}  // namespace translucent::cache
