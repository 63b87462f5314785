// A daemon that cannot start says why, and what to do, in one line.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct StartUp : testing::Test {
  void expect_refusal(std::string_view node, std::string_view command, int exit_code, const std::string& line) {
    const Outcome outcome = net.run(node, {"sh", "-c", fmt::format("cd {}; {}", net.file("").string(), command)});
    EXPECT_EQ(outcome.exit_code, exit_code) << command;
    EXPECT_EQ(outcome.err, line + "\n");
  }

  Testbed net{topology("host empty\nagent r --cache {c}\ncache c\nlink empty r c")};
};

TEST_F(StartUp, AMissingPrivilege) {
  expect_refusal("empty", "setpriv --bounding-set -net_admin translucent-agent --cache 10.0.1.3", 1,
                 "translucent-agent: cannot bind queue 3130: needs CAP_NET_ADMIN; run as root");
  expect_refusal("empty", "setpriv --bounding-set -net_raw translucent-agent --cache 10.0.1.3", 1,
                 "translucent-agent: cannot open a raw socket: needs CAP_NET_RAW; run as root");
  expect_refusal("empty", "setpriv --bounding-set -net_bind_service translucent-cache --listen 80", 1,
                 "translucent-cache: cannot listen on TCP 0.0.0.0:80: a port below 1024 needs CAP_NET_BIND_SERVICE; "
                 "run as root or change --listen");
}

TEST_F(StartUp, APortOrQueueInUse) {
  const std::string in_use = ": the port is in use; stop the program that holds it or change ";
  expect_refusal("c", "translucent-cache", 1,
                 "translucent-cache: cannot listen on TCP 0.0.0.0:3128" + in_use + "--listen");
  expect_refusal("c", "translucent-cache --listen 8080", 1,
                 "translucent-cache: cannot listen on UDP 0.0.0.0:3130" + in_use + "--icp-port");
  expect_refusal("c", "translucent-cache --listen 8080 --icp-port 0", 1,
                 "translucent-cache: cannot listen on 127.0.0.1:9128" + in_use + "--admin");
  expect_refusal(
      "r", "translucent-agent --cache 10.0.1.3", 1,
      "translucent-agent: cannot bind queue 3130: another program holds it; stop that one or change --queue");
  EXPECT_GT(queue_rules(net, "r"), 0);
}

TEST_F(StartUp, ABadDatabaseOrConfigLine) {
  write_file(net.file("caches"), "10.0.1.3\n10.0.1.300\n");
  expect_refusal("empty", "translucent-agent --database caches", 2,
                 "translucent-agent: caches:2: '10.0.1.300' is not an IP address; write one like 10.0.0.5");
  write_file(net.file("cache.conf"), "translucent = true\nmax-intercept = 2\n");
  expect_refusal("empty", "translucent-cache --config cache.conf --check-config", 2,
                 "translucent-cache: cache.conf:2: unknown option 'max-intercept'; did you mean 'max-intercepts'?");
  expect_refusal("empty", "translucent-agent", 2,
                 "translucent-agent: no cache to name; give --cache ADDR or --database FILE");
  expect_refusal("empty", "translucent-agent --database absent", 2,
                 "translucent-agent: cannot read absent: No such file or directory");
}

TEST_F(StartUp, ASidecarThatWouldTakeItsSquidsPort) {
  const std::string check = "translucent-cache --check-config --sidecar ";
  const std::string start = "translucent-cache: --sidecar names a Squid on this host, and ";
  for (const std::string host : {"127.0.0.1", "[::1]", "localhost", "10.0.1.3", "c"}) {
    expect_refusal("c", check + host + ":3128:3131", 2,
                   start + "--listen takes its HTTP port 3128; give the sidecar another");
    expect_refusal("c", check + host + ":3128:3130 --listen 3129", 2,
                   start + "--icp-port takes its ICP port 3130; give Squid another icp_port");
  }
  expect_refusal("c", check + "localhost:3443:3131 --tls-listen 3443", 2,
                 start + "--tls-listen takes its HTTP port 3443; give the sidecar another");
  expect_refusal("c", check + "localhost:9128:3131", 2,
                 start + "--admin takes its HTTP port 9128; give the sidecar another");
  expect_refusal("c", check + "localhost:8080:3131 --bypass-port 3131", 2,
                 start + "--bypass-port takes its ICP port 3131; give Squid another icp_port");

  for (const char* apart : {"127.0.0.1:3128:3131 --listen 127.0.0.1:3129", "10.0.1.3:3128:3131 --listen 127.0.0.1:3128",
                            "10.0.1.1:3128:3130", "empty:3128:3130"}) {
    EXPECT_THAT(net.shell("c", check + apart), HasSubstr("valid"));
  }
}

TEST_F(StartUp, HelpVersionAndCheckConfigStartNothing) {
  for (const char* program : {"translucent", "translucent-agent", "translucent-cache", "translucent-cfpd",
                              "translucent-mapd", "translucent-testbed"}) {
    EXPECT_THAT(net.shell("c", fmt::format("{} --help", program)), StartsWith(fmt::format("Usage: {}", program)));
    EXPECT_THAT(net.shell("c", fmt::format("{} --version", program)), StartsWith(fmt::format("{} 0.", program)));
  }
  write_file(net.file("cache.conf"), "threads = many\n");
  EXPECT_THAT(
      net.shell("c", "translucent-cache --check-config --threads 1 --config " + net.file("cache.conf").string()),
      HasSubstr("valid"));
}

}  // namespace
}  // namespace translucent::testbed
