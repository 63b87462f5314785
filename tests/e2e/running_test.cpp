// Running the cache: under a service manager, in a container image, and with options that are wrong.
#include <boost/json.hpp>

#include <csignal>

#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Running : testing::Test {
  Process manage(std::string_view how) const {
    const std::string manager = TRANSLUCENT_SOURCE "/tests/e2e/service_manager.py";
    return net.site().spawn(
        "cache", {"/usr/bin/python3", manager, std::string{how}, "translucent-cache", "--config", net.file("config")},
        log);
  }

  bool has_started(int times) const {
    return eventually([&] { return net.run("cache", {"grep", "-c", "ready", log}).out == fmt::format("{}\n", times); });
  }

  /// Each on a connection of its own, and any refusal throws.
  void ask_through_restarts(const Process& manager, std::uint16_t port) const {
    for (int starts = 1; starts < 4; ++starts) {
      ASSERT_TRUE(has_started(starts)) << read_log(log);
      const std::size_t log_size = read_log(log).size();
      manager.signal(SIGUSR1);
      ASSERT_TRUE(eventually([&] {
        HttpStream stream = net.connect("client", "cache", port);
        stream.send(get("/a"));
        EXPECT_TRUE(is_whole(stream.read_response(), "/a"));
        return read_log(log).find("ready", log_size) != std::string::npos;
      }));
    }
  }

  Outcome check(std::string_view config) const {
    write_file(net.file("config"), config);
    return net.run("cache", {"translucent-cache", "--config", net.file("config"), "--check-config"});
  }

  Testbed net{topology("host client\nhost cache\norigin origin\nlink client cache origin")};
  const std::string log = net.file("log");
};

TEST_F(Running, ARestartRefusesNoConnectionAndStillTakesANewAddress) {
  write_file(net.file("config"), "");
  const Process manager = manage("store");
  ask_through_restarts(manager, 3128);

  write_file(net.file("config"), "listen = 127.0.0.1:3128");
  manager.signal(SIGUSR1);
  ASSERT_TRUE(has_started(5)) << read_log(log);
  EXPECT_EQ(net.run("cache", {"translucent", "health"}).exit_code, 0);
  EXPECT_EQ(net.run("client", {"translucent", "health", "cache"}).exit_code, 1);
}

TEST_F(Running, ASocketUnitsPortTakesThePlaceOfTheDefault) {
  write_file(net.file("config"), "");
  const Process manager = manage("unit");
  ask_through_restarts(manager, 8080);
  EXPECT_EQ(net.run("cache", {"translucent", "health"}).exit_code, 1);
}

TEST_F(Running, CheckConfigRefusesWhatCannotStartAndNamesWhatHasNoEffect) {
  const std::vector<std::tuple<std::string, int, std::string>> cases{
      {"intercept-listen = 3128", 2, "--listen none"},
      {"listen = none\nintercept-listen = 3128", 0, ""},
      {"listen = none", 2, "no port to serve"},
      {"listen = 127.0.0.1:9128", 2, "--admin both take port 9128"},
      {"listen = 10.0.0.1:80\nlisten = 10.0.0.2:80", 0, ""},
      {"access-log = /no/such/access.log", 2, "/no/such is not a directory"},
      {"cache-dir = /etc/passwd/store", 2, "/etc/passwd is not a directory"},
      {"disk-size = 100G", 0, "config:1: disk-size has no effect without --cache-dir"},
      {"translucent = false\nmax-intercepts = 2", 0, "no effect without --translucent"},
      {"access = allow from=203.0.113.0/24", 0, "until --allow has it"},
      {"access = allow user=alice", 2, "needs --proxy-users"},
      {"allow = localhost", 2, "did you mean 'loopback'"},
      {"debug = true", 2, "--log-level debug"},
      {"http_port 3128", 2, "import-squid"},
      {"group = lab = \"10.1.0.0/16\"\nallow = lab", 0, ""},
      {"memory-size = " + std::string(1'000'000, 'x'), 2, "..."},
      {fmt::format("{}", fmt::join(std::vector<std::string_view>(600'000, "a=b"), "\n")), 2, "more than 500000 lines"}};
  for (const auto& [config, exit_code, message] : cases) {
    const Outcome outcome = check(config);
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome.err;
    EXPECT_THAT(outcome.err, testing::AllOf(HasSubstr(message), SizeIs(testing::Lt(message.empty() ? 1 : 500))));
  }
}

TEST_F(Running, TheLogLevelAddsEachFetchOrLeavesOutAllButWarnings) {
  for (const std::string level : {"debug", "warning"}) {
    const Process cache = net.site().spawn("cache", {"translucent-cache", "--log-level", level}, net.file(level));
    ASSERT_TRUE(eventually([&] { return net.run("cache", {"translucent", "health"}).exit_code == 0; }));
    net.fetch_from("client", "cache", "/a");
  }
  EXPECT_THAT(read_log(net.file("debug")), HasSubstr("debug: GET for origin went to"));
  EXPECT_THAT(read_log(net.file("warning")), IsEmpty());
}

TEST_F(Running, TheImageRunsAsAnOrdinaryUserWithAVolumeAndAHealthCheck) {
  const std::string skopeo = peer_program("bin/skopeo");
  net.shell(
      "cache",
      fmt::format(R"sh(cd {0}; export TMPDIR=$PWD; mount -t tmpfs private /var/lib; mount -t tmpfs private /var/tmp
      {1}/scripts/image --programs "$(dirname "$(command -v translucent)")" image.tar
      {2} copy -q docker-archive:image.tar dir:image; mkdir root
      tar --no-same-owner -xf "$(ls -S image/* | head -n 1)" -C root)sh",
                  net.file("").string(), TRANSLUCENT_SOURCE, skopeo),
      60s);
  const auto settings = boost::json::parse(net.shell("cache", fmt::format("{} inspect --config --raw dir:{}", skopeo,
                                                                          net.file("image").string())))
                            .at("config");
  const auto inside = [&](const boost::json::value& words, std::size_t skipped) {
    Words command{"unshare", "--map-user=3128", "--map-group=3128", "--root", net.file("root")};
    for (const auto& word : std::span{words.as_array()}.subspan(skipped)) command.emplace_back(word.as_string());
    return command;
  };
  const Words health_check = inside(settings.at("Healthcheck").at("Test"), 1);
  EXPECT_EQ(settings.at("User"), "3128:3128");
  EXPECT_TRUE(settings.at("Volumes").as_object().contains("/var/cache/translucent"));
  EXPECT_EQ(net.run("cache", health_check).exit_code, 1);
  EXPECT_THAT(
      net.shell(
          "cache",
          fmt::format("cd {}; for root in *.0; do break; done; openssl verify -no-CAfile -no-CAstore -CApath . $root",
                      net.file("root/usr/lib/ssl/certs").string())),
      EndsWith("OK\n"));
  net.shell("cache", "cp /etc/hosts /etc/resolv.conf " + net.file("root/etc").string());

  const Process cache = net.site().spawn("cache", inside(settings.at("Entrypoint"), 0), log);

  ASSERT_TRUE(eventually([&] { return net.run("cache", health_check).exit_code == 0; })) << read_log(log);
  EXPECT_TRUE(is_whole(net.fetch_from("client", "cache", "/a"), "/a"));
  EXPECT_TRUE(eventually([&] { return exists(net.file("root/var/cache/translucent/objects")); }));
}

}  // namespace
}  // namespace translucent::testbed
