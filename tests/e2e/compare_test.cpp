// bench/compare in a small form, on every method. It runs on a node of an outer testbed, which owns its files.
#include "common/text.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Compare : testing::Test {
  enum Column { first_hits = 1, all_hits, origin_mib, cache_mib, messages, background, objects, copies };

  const Outcome& run(std::string_view options) {
    const auto program = std::filesystem::read_symlink("/proc/self/exe").parent_path() / "../bench/compare";
    const std::string script = fmt::format("cd {}; exec {} --origin-delay 0 --rate 5000 {}", outer.file("").string(),
                                           program.string(), options);
    return outcome = outer.run("machine", {"sh", "-c", script}, 4min);
  }

  /// One column of a method's rows, in rising order of caches.
  std::vector<double> figures(std::string_view method, Column column) const {
    std::vector<double> found;
    for (const auto line : split(outcome.out, "\n")) {
      if (const auto words = split(line); words[0] == method) found.push_back(std::stod(std::string{words.at(column)}));
    }
    return found;
  }
  double figure(std::string_view method, Column column) const { return figures(method, column).at(0); }

  static std::string log_line(int client, std::string_view result, std::string_view request) {
    return fmt::format("1700000000.123     12 192.0.2.{} {} 65536 {} - HIER_DIRECT/203.0.113.9 text/plain\n", client,
                       result, request);
  }

  Testbed outer{topology("host machine\nhost other\nlink machine other")};
  Outcome outcome;
};

TEST_F(Compare, ThePapersClaimsHoldOnAZipfWorkload) {
  ASSERT_EQ(run("--requests 600 --objects 300 --sites 6 --storage 32M --caches 2 --caches 4").exit_code, 0)
      << outcome.out << outcome.err;

  using testing::DoubleNear;
  EXPECT_THAT(figures("isolated", messages), ElementsAre(0, 0));
  EXPECT_THAT(figures("harvest", messages), ElementsAre(DoubleNear(2, 0.2), DoubleNear(6, 0.6)));
  EXPECT_THAT(figures("crisp", messages), ElementsAre(DoubleNear(2, 0.2), DoubleNear(2, 0.2)));
  EXPECT_THAT(figures("cachemesh", messages), ElementsAre(0, 0));
  EXPECT_THAT(figures("cachemesh", copies), ElementsAre(1, 1));
  EXPECT_THAT(figures("translucent", messages), ElementsAre(testing::Lt(0.3), testing::Lt(0.3)));
  EXPECT_THAT(figures("translucent-ttl0", messages), ElementsAre(DoubleNear(4, 0.4), DoubleNear(4, 0.4)));
  for (const char* method : {"harvest", "crisp", "cachemesh", "harvest-tiers", "translucent"}) {
    EXPECT_LT(figures(method, origin_mib).at(1), figures("isolated", origin_mib).at(1)) << method;
  }
  EXPECT_GT(figure("crisp", background), 0);
  EXPECT_THAT(outcome.out, HasSubstr("holds  harvest: messages per miss grow with the peers"));
}

// One client asks for 32 objects of 64 KiB, and then a client of the other cache asks for 16 of those and 16 others.
TEST_F(Compare, ALogGivesTheFiguresThatCanBeWorkedOutFromIt) {
  std::string log = "not a log line\n\n" + log_line(1, "TCP_TUNNEL/200", "CONNECT a.example:443") +
                    log_line(1, "UDP_MISS/000", "ICP_QUERY http://a.example/0") +
                    log_line(1, "TCP_MISS/404", "GET http://a.example/absent") +
                    log_line(1, "TCP_MISS/200", "GET http://a.example/search?");
  for (int i = 0; i < 64; ++i) {
    const int object = i < 32 ? i : i - 16;
    log += log_line(i / 32, "TCP_MISS/200", fmt::format("GET http://site{}.example/{}", object % 4, object));
  }
  write_file(outer.file("access.log"), log);
  outer.shell("machine", fmt::format("gzip --keep {}", outer.file("access.log").string()));

  ASSERT_EQ(run("--log access.log --storage 32M --caches 2 --method isolated --method harvest").exit_code, 0)
      << outcome.out << outcome.err;
  EXPECT_THAT(outcome.out, HasSubstr("64 requests from 2 clients, for 48 objects of 3.0 MiB on 4 sites"));
  EXPECT_THAT(outcome.out,
              HasSubstr("1 lines not in Squid's native format, 3 other than a GET with status 200, 1 with"));
  const auto row = [&](std::string_view method) {
    std::vector<double> all;
    for (const Column column : {first_hits, all_hits, origin_mib, cache_mib, objects, copies}) {
      all.push_back(figure(method, column));
    }
    return all;
  };
  EXPECT_THAT(row("isolated"), ElementsAre(0, 0, 2, 0, 48, 1.33));
  EXPECT_THAT(row("harvest"), ElementsAre(0, 50, 1, 1, 48, 1.33));

  ASSERT_EQ(run("--log access.log.gz --storage 32M --caches 2 --method cachemesh --largest 32K").exit_code, 0)
      << outcome.out << outcome.err;
  EXPECT_EQ(figure("cachemesh", origin_mib), 0.5);
}

TEST_F(Compare, AClaimThatFailsOrAWrongResponseFailsTheRun) {
  const std::string small = "--requests 200 --sites 2 --caches 4 --method translucent ";
  EXPECT_EQ(run(small + "--set next-hop-ttl=0").exit_code, 1);
  EXPECT_THAT(outcome.out, HasSubstr("FAILS  translucent, 4 caches: a remembered next hop costs no message"));

  EXPECT_EQ(run(small + "--set deny-destination=198.18.0.2").exit_code, 1);
  EXPECT_THAT(outcome.err, HasSubstr("gave a wrong response for http://198.18.0.2/"));
}

TEST_F(Compare, BadInputIsNamed) {
  write_file(outer.file("common.log"), "192.0.2.1 - - [10/Oct/2000:13:55:36 -0700] \"GET / HTTP/1.0\" 200 2326\n");
  for (const auto& [options, complaint] : {std::pair{"--log absent", "cannot read absent: No such file"},
                                           {"--log .", "Is a directory"},
                                           {"--log common.log", "1 lines not in Squid's native format"},
                                           {"--method carp", "use one of: isolated, harvest"},
                                           {"--set threads", "is not OPTION=VALUE"},
                                           {"--storage 10K", "these caches need 1024K"}}) {
    EXPECT_EQ(run(options).exit_code, 2) << options;
    EXPECT_THAT(outcome.err, HasSubstr(complaint));
  }
}

}  // namespace
}  // namespace translucent::testbed
