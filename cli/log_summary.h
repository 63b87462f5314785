#pragma once

#include <boost/json/value.hpp>

#include <map>
#include <string>

#include "common/result.h"

namespace translucent::cli {

/// For one of Squid's result codes. A response that the origin has only confirmed came from the store too.
bool is_hit_result(std::string_view result);

/// What access logs in Squid's formats add up to. Its memory is bounded, and two summaries merge.
struct LogSummary {
  struct Tally {
    std::uint64_t requests = 0;
    std::uint64_t hits = 0;
    std::uint64_t bytes = 0;
    std::uint64_t saved_bytes = 0;

    Tally& operator+=(const Tally& other);
    bool operator==(const Tally&) const = default;
  };

  /// Tallies by name. When there are too many, those with the fewest requests are added up under `other`.
  struct Breakdown {
    static constexpr std::size_t capacity = 20'000;
    static constexpr std::string_view other = "(other)";

    std::map<std::string, Tally, std::less<>> tallies;

    void add(std::string_view name, const Tally& tally);
    bool operator==(const Breakdown&) const = default;
  };

  Tally total;
  std::uint64_t icp_queries = 0;
  std::uint64_t bad_lines = 0;
  /// In seconds since 1970, and 0 with no requests.
  std::uint64_t first_time = 0;
  std::uint64_t last_time = 0;
  Breakdown results;
  Breakdown peers;
  Breakdown sites;
  Breakdown formats;

  void add_line(std::string_view text);

  boost::json::object to_json() const;
  /// Adds what `to_json` gave.
  Result<> merge(std::string_view json_text);

  bool operator==(const LogSummary&) const = default;

 private:
  void cover(std::uint64_t time);
};

}  // namespace translucent::cli
