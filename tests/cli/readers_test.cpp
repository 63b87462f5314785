// What the command makes of access logs.
#include <boost/json/serialize.hpp>
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "cli/log_line.h"
#include "cli/log_summary.h"

namespace translucent::cli {
namespace {

std::string line_for(std::string_view result, std::string_view site) {
  return fmt::format("1700000000.123 5 10.0.0.1 {}/200 100 GET http://{}/a - HIER_NONE/- text/plain", result, site);
}

TEST(LogSummary, CountsHitsQueriesAndBadLines) {
  LogSummary summary;
  for (const char* result : {"TCP_MISS", "TCP_MEM_HIT", "TCP_REFRESH_UNMODIFIED", "TCP_REFRESH_MODIFIED", "UDP_HIT"}) {
    summary.add_line(line_for(result, "A.test:8080"));
  }
  summary.add_line("not a log line");

  EXPECT_EQ(summary.sites.tallies.at("a.test"), (LogSummary::Tally{4, 2, 400, 200}));
  EXPECT_EQ(summary.icp_queries, 1);
  EXPECT_EQ(summary.bad_lines, 1);
}

TEST(LogSummary, MergedSummariesEqualOneOfAllLines) {
  LogSummary whole;
  LogSummary merged;
  for (const char* site : {"a.test", "b.test", "a.test"}) {
    LogSummary part;
    part.add_line(line_for("TCP_HIT", site));
    whole.add_line(line_for("TCP_HIT", site));
    EXPECT_TRUE(merged.merge(serialize(part.to_json())));
  }
  EXPECT_EQ(merged, whole);
}

TEST(LogSummary, KeepsTheBusySitesAndEveryRequestInBoundedRoom) {
  constexpr std::size_t sites = 3 * LogSummary::Breakdown::capacity;
  LogSummary::Breakdown breakdown;
  breakdown.add("busy", {50});
  for (std::size_t i = 0; i < sites; ++i) breakdown.add(std::to_string(i), {1});

  LogSummary::Tally sum;
  for (const auto& [name, tally] : breakdown.tallies) sum += tally;
  EXPECT_LE(breakdown.tallies.size(), LogSummary::Breakdown::capacity);
  EXPECT_EQ(breakdown.tallies.at("busy").requests, 50);
  EXPECT_EQ(sum.requests, sites + 50);
}

TEST(LogSummary, ReadsEachOfSquidsFormats) {
  const std::string native = "1700000000.1 5 10.0.0.1 TCP_HIT/200 100 GET http://a.test/ - HIER_NONE/- -";
  const std::string common = R"(10.0.0.1 - - [14/Nov/2023:23:13:20 +0100] "GET http://a.test/ HTTP/1.1" 200 100 )";
  for (const std::string& line :
       {native, common + "TCP_HIT:HIER_NONE", common + R"("-" "A browser: 1" TCP_HIT:HIER_NONE)",
        "Nov  4 22:13:20 host (squid-1): " + native, "<14>1 2023-11-14T22:13:20Z host squid 7 - - " + native,
        "2023-11-14T22:13:20+00:00 host squid[7]: " + common + "TCP_HIT:HIER_NONE"}) {
    LogSummary summary;
    summary.add_line(line);
    EXPECT_EQ(summary.sites.tallies["a.test"], (LogSummary::Tally{1, 1, 100, 100})) << line;
    EXPECT_EQ(summary.first_time, 1'700'000'000) << line;
  }
  EXPECT_FALSE(LogLine::parse(common + R"("-" "a:b")"));
}

TEST(LogEncoding, OneThatIsNotReadIsNamed) {
  using namespace std::string_view_literals;
  for (const auto& [start, name] : {std::pair{"\xfd\x37zXZ"sv, "xz"},
                                    {"BZh9", "bzip2"},
                                    {"\x28\xb5\x2f\xfd", "zstd"},
                                    {"\xff\xfex", "UTF-16"},
                                    {"a\0b\0"sv, "UTF-16"},
                                    {"\0a\0b"sv, "UTF-16"}}) {
    EXPECT_THAT(UnreadEncoding::of(start).value_or(UnreadEncoding{}).name, testing::EndsWith(name));
  }
  EXPECT_FALSE(UnreadEncoding::of("\0\0\0\0"sv));
}

}  // namespace
}  // namespace translucent::cli
