// What the command makes of other programs' files.
#include <boost/json/serialize.hpp>
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "cli/log_summary.h"
#include "cli/squid_config.h"

namespace translucent::cli {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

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

Conversion convert(std::string_view text) {
  return convert_squid_config(split_config(text, "squid.conf"));
}

TEST(SquidConfig, CarriesOverPortsPeersListsSizesAndRules) {
  const auto [settings, left_out] = convert(R"(
      http_port 8080
      cache_mem 1 GB
      acl lab src 10.0.0.0/255.255.0.0 10.1.0.1-10.1.0.3
      acl ads dstdomain .ads.test
      http_access deny ads
      http_access allow lab
      http_access deny all
      cache_peer up.lan parent 3128 3130 no-query default
      cache_peer_access up.lan deny ads
      refresh_pattern -i \.iso$ 60 50% 1440)");

  EXPECT_THAT(left_out, IsEmpty());
  EXPECT_THAT(settings,
              ElementsAre("listen = 8080", "memory-size = 1G", "deny-destination = .ads.test",
                          "group = squid-lab = 10.0.0.0/16, 10.1.0.1/32, 10.1.0.2/31", "allow = squid-lab",
                          R"(freshness = (?i)\.iso$ 60m 50% 1440m)", "parent = up.lan:3128:0 not-domains=.ads.test"));
}

TEST(SquidConfig, ListsADenialWhoseOrderMatters) {
  const auto [settings, left_out] =
      convert("acl boss src 10.0.0.1\nacl lab src 10.0.0.0/8\nhttp_access allow boss\nhttp_access deny lab");

  EXPECT_THAT(settings, Not(Contains(HasSubstr("deny"))));
  ASSERT_EQ(left_out.size(), 1);
  EXPECT_EQ(left_out[0].line.place, "squid.conf:4");
}

TEST(SquidConfig, ARuleCoversWhatLaterLinesAddToItsList) {
  const auto [settings, left_out] =
      convert("acl ads dstdomain .a.test\nhttp_access deny ads\nacl ads dstdomain \\\n.b.test");

  EXPECT_THAT(left_out, IsEmpty());
  EXPECT_THAT(settings, Contains("deny-destination = .a.test, .b.test"));
}

TEST(SquidConfig, ListsALastLineThatWouldFreeAPeerFromItsDomains) {
  const std::string bound = "acl d dstdomain .a.test\ncache_peer p parent 3128 0\ncache_peer_access p allow d\n";

  EXPECT_THAT(convert(bound + "cache_peer_access p deny all").left_out, IsEmpty());
  const auto [settings, left_out] = convert(bound + "cache_peer_access p allow all");
  EXPECT_THAT(settings, Contains("parent = p:3128:0 domains=.a.test"));
  ASSERT_EQ(left_out.size(), 1);
  EXPECT_EQ(left_out[0].line.place, "squid.conf:4");
}

}  // namespace
}  // namespace translucent::cli
