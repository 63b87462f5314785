// The translucent command, in Figure 5.
#include <thread>

#include "tests/e2e/apt_repository.h"
#include "tests/e2e/squid.h"

namespace translucent::testbed {
namespace {

using testing::AllOf;
using testing::ContainsRegex;

struct Cli : testing::Test {
  /// Its output, which has to come with that exit code.
  std::string run(std::string_view node, std::string_view arguments, int exit_code = 0) const {
    const Outcome outcome = net.run(node, {"sh", "-c", fmt::format("cd {}; translucent {}", files(), arguments)});
    EXPECT_EQ(outcome.exit_code, exit_code) << arguments << "\n" << outcome.out << outcome.err;
    EXPECT_THAT(outcome.out, Not(HasSubstr("\x1b")));
    return outcome.out + outcome.err;
  }

  std::string files() const { return net.file(""); }

  Testbed net{patient("figure5")};
};

TEST_F(Cli, TraceShowsEachHopAndFetchesNothing) {
  net.fetch("c2", "/file");

  EXPECT_THAT(run("cc", "trace http://origin/file --timeout 5s"),
              AllOf(ContainsRegex(fmt::format("\n1 +[0-9.]+ +{} +MISS .*ms", net.address("c1"))),
                    ContainsRegex(fmt::format("\n2 +[0-9.]+ +{} +HIT .*ms", net.address("c2"))),
                    HasSubstr("has reached its --max-intercepts")));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
  EXPECT_EQ(net.metric("c1", "translucent_cache_memory_objects"), 0);
  EXPECT_THAT(run("origin", "trace http://origin/file --json", 3), HasSubstr("no router answers"));
  EXPECT_THAT(run("cc", "trace origin", 2), HasSubstr("is not an http or https URL"));
}

TEST_F(Cli, TraceSaysWhyItFindsNoCacheOrGetsAnError) {
  EXPECT_THAT(run("cc", "trace 'http://origin/?a b' --timeout 5s", 3),
              AllOf(ContainsRegex(" ERR "), HasSubstr(fmt::format("{} cannot read the URL", net.address("c1")))));

  for (const char* router : {"r1", "r2"}) net.stop(router);
  EXPECT_THAT(run("cc", "trace http://origin/file --timeout 5s", 3),
              AllOf(StartsWith("No cache is found: no router answers"), HasSubstr("a firewall refused it")));
  const UdpSocket silent = net.udp_socket("origin", 3130);
  EXPECT_THAT(run("cc", "trace http://origin/file --timeout 50ms", 3), HasSubstr("in 50 ms; none has a cache to name"));
}

TEST_F(Cli, TraceNeedsNoCapability) {
  EXPECT_THAT(
      net.shell("cc", "setpriv --bounding-set -all --inh-caps -all translucent trace --timeout 5s http://origin/"),
      HasSubstr(net.address("c2").to_string()));
}

TEST_F(Cli, ATerminalGetsColourAndProgress) {
  const auto on_terminal = [&](std::string_view command) {
    return net.shell("c2", fmt::format("cd {}; unset NO_COLOR; script -qec '{}' /dev/null", files(), command));
  };
  net.origin().handle("/slow", [](const ServedRequest& request, HttpStream& stream) {
    std::this_thread::sleep_for(400ms);  // Shorter work shows no progress.
    Origin::respond(request, stream);
  });
  write_file(net.file("urls"), "http://origin/slow");

  EXPECT_THAT(on_terminal("translucent prefill urls"), HasSubstr("\r\x1b[KFetched 0 of 1, 1000 B"));
  EXPECT_THAT(on_terminal("translucent query c2 http://origin/slow"), HasSubstr("\x1b[32mHIT"));
  EXPECT_THAT(on_terminal("NO_COLOR=1 translucent query c2 http://origin/slow"), StartsWith("HIT"));
}

TEST_F(Cli, BashCompletesCommandsAndOptions) {
  const auto complete = [&](std::string_view line) {
    return net
        .run("cc",
             {"bash", "-c",
              fmt::format("source {}/cli/completion.bash; COMP_WORDS=({}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); "
                          "_translucent; echo ${{COMPREPLY[@]}}",
                          TRANSLUCENT_SOURCE, line)})
        .out;
  };
  EXPECT_EQ(complete("translucent p"), "purge prefill pins\n");
  EXPECT_EQ(complete("translucent trace --t"), "--timeout\n");
  EXPECT_EQ(complete("translucent-agent --ed"), "--edge\n");
}

TEST_F(Cli, TheScriptInTheGuideForCiPasses) {
  EXPECT_THAT(net.shell("cc", documented("guides/ci.md", "#!/bin/sh -e")), StartsWith("HIT"));
  EXPECT_THAT(net.origin().requests_for("/second"), SizeIs(1));
  net.kill("c1");  // Or the testbed takes what the script did for a crash.
}

TEST_F(Cli, HelpTakesACommand) {
  EXPECT_THAT(run("cc", "help trace"), AllOf(StartsWith("Usage: translucent trace URL"), HasSubstr("--timeout")));
  EXPECT_THAT(run("cc", "help"), StartsWith("Usage: translucent COMMAND"));
  EXPECT_THAT(run("cc", "help tarce", 2), HasSubstr("'tarce' is no command"));
}

TEST_F(Cli, AFileThatCannotBeReadIsBadUsage) {
  for (const char* command : {"report", "decode", "prefill", "import-squid", "list --token-file", "status --config",
                              "find-proxy http://origin/ --key-file"}) {
    EXPECT_THAT(run("cc", fmt::format("{} absent", command), 2), HasSubstr("cannot read absent"));
    EXPECT_THAT(run("cc", fmt::format("{} .", command), 2), HasSubstr("cannot read ."));
  }
}

TEST_F(Cli, OneOfAThingIsSingular) {
  write_file(net.file("urls"), "http://origin/file");

  EXPECT_THAT(run("c2", "prefill urls"), HasSubstr("1 of 1 URL,"));
  EXPECT_THAT(run("c2", "status"), HasSubstr(" in 1 object,"));
  EXPECT_THAT(run("c2", "map localhost --dot"), HasSubstr("1 request,"));
  EXPECT_THAT(run("r1", "status"), HasSubstr("\n0 queries answered"));
  run("cc", "find-proxy http://origin/ --timeout 30s");
  // An answer is counted after it is sent.
  ASSERT_TRUE(eventually([&] { return net.metric("r1", "translucent_agent_answered_total") == 1; }));
  EXPECT_THAT(run("r1", "status"), HasSubstr("\n1 query answered"));
}

TEST_F(Cli, StatusAndReportSayHowEachCountsARevalidation) {
  restart(net, "cc", "--access-log {files}/ours.log");
  net.origin().reply("/index", "200 OK\r\nCache-Control: no-cache\r\nETag: \"1\"");
  net.fetch("cc", "/index");
  net.origin().reply("/index", "304 Not Modified\r\nETag: \"1\"");
  net.fetch("cc", "/index");

  EXPECT_THAT(run("cc", "status"), HasSubstr(" 0.0% (revalidations and shared fetches count as misses)"));
  net.stop("cc");
  EXPECT_THAT(run("cc", "report ours.log"), HasSubstr(" 50.0% (revalidations and shared fetches count as hits)"));
}

TEST_F(Cli, QueryGetsPastAnAgent) {
  net.fetch("c2", "/file");

  EXPECT_THAT(run("cc", "query c2 http://origin/file"), StartsWith("HIT"));
  EXPECT_THAT(run("cc", "query cc2 http://origin/file --json", 3), HasSubstr(R"("reply":"MISS")"));
  EXPECT_THAT(run("cc", "query cc2:9 http://origin/file", 1), HasSubstr("nothing listens"));
}

TEST_F(Cli, AptFindsTheNearestCacheOrGoesDirect) {
  const AptRepository repository{net};
  repository.publish(1);
  net.stop("cc");
  // With a time-out that a busy machine does not miss.
  write_file(net.file("detect"), "#!/bin/sh\nexec translucent-find-proxy --timeout 5s \"$1\"\n");
  std::filesystem::permissions(net.file("detect"), std::filesystem::perms::owner_all);
  const std::string detect = fmt::format("Proxy-Auto-Detect \"{}\"", net.file("detect").string());
  const std::string c1 = fmt::format("http://{}:3128\n", net.address("c1"));
  EXPECT_EQ(run("cc", "find-proxy http://origin/ --timeout 5s"), c1);
  EXPECT_EQ(run("cc", "find-proxy http://origin/ --timeout 5s --trust-next-hop 192.0.2.0/24"), "DIRECT\n");
  EXPECT_EQ(net.shell("cc", "translucent-find-proxy http://origin/ --key-file absent"), "DIRECT\n");

  EXPECT_EQ(repository.download_on("cc", detect), repository.hash_of(1));
  EXPECT_THAT(run("c1", "list sample"), HasSubstr("_all.deb"));

  for (const char* cache : {"c1", "c2"}) net.kill(cache);
  EXPECT_EQ(repository.download_on("cc", detect), repository.hash_of(1));
  EXPECT_EQ(net.origin().requests().back().client.address, net.address("cc"));
}

TEST_F(Cli, PrefillListExplainAndPurge) {
  restart(net, "cc", "--translucent --discovery-timeout 5s --cache-dir {files}/store --disk-free 0");
  net.origin().reply("/gone", "404 Not Found\r\nCache-Control: no-store");
  write_file(net.file("urls"), "http://origin/a.iso\r\nhttp://origin/b.iso # b\nhttp://origin/c\nhttp://origin/gone");

  EXPECT_THAT(run("cc", "prefill urls", 1),
              AllOf(HasSubstr("Fetched 3 of 4"), HasSubstr("urls:4: http://origin/gone")));
  EXPECT_THAT(run("cc", "list iso"), AllOf(HasSubstr("/a.iso"), HasSubstr("/b.iso"), Not(HasSubstr("origin/c"))));
  EXPECT_THAT(run("cc", "explain http://origin/c"),
              AllOf(HasSubstr("for another"), HasSubstr(fmt::format("goes to {}", net.address("c1")))));

  EXPECT_THAT(run("cc", "purge http://origin/c junk", 2), HasSubstr("'junk' is not"));
  EXPECT_EQ(run("cc", "purge --pattern 'iso$'"), "Purged 2 URLs.\n");
  EXPECT_EQ(run("cc", "purge http://origin/c --json"), "{\"purged\":1}\n");
  EXPECT_EQ(run("cc", "purge http://origin/c", 3), "Nothing was stored.\n");
  EXPECT_EQ(run("cc", "list --json", 3), "[]\n");
  net.fetch("cc", "/c");
  EXPECT_THAT(net.origin().requests_for("/c"), SizeIs(2));
}

TEST_F(Cli, StatusAndMapShowTheTraffic) {
  for (const char* cache : {"c1", "c2"}) {
    net.kill(cache);  // A cache that is stopping would decline its router's probe, and not be named for a while.
    net.topology().set(cache, "--admin", "0.0.0.0:9128");
    net.start(cache);
  }
  for (int i = 0; i < 2; ++i) net.fetch("cc", "/file");

  EXPECT_THAT(run("cc", "status"), AllOf(ContainsRegex("Hit ratio +50"), HasSubstr(net.address("c1").to_string())));
  EXPECT_THAT(run("r1", "status"), ContainsRegex(fmt::format("{} +3130 +alive", net.address("c1"))));
  EXPECT_THAT(run("origin", "status", 1), HasSubstr("no daemon answers"));

  EXPECT_THAT(run("cc", "map localhost --follow"), AllOf(HasSubstr("<svg"), HasSubstr(">c2<"), HasSubstr(">origins<")));
  EXPECT_THAT(run("cc", "map localhost --follow --dot | dot -Tplain | grep -c ^edge"), "3\n");
}

TEST_F(Cli, ReportReadsOurLogsAndSquidsAndMergesSummaries) {
  restart(net, "cc", "--access-log {files}/ours.log");
  for (int i = 0; i < 4; ++i) net.fetch("cc", "/file");
  net.stop("cc");
  net.stop("cc2");
  const Squid squid{net, "cc2", "icp_port 3130"};
  net.fetch("cc2", "/file");
  ASSERT_TRUE(squid.logs("/file"));
  net.shell("cc", fmt::format("cd {}; echo rubbish >>ours.log; gzip ours.log", files()));

  run("cc", "report ours.log.gz --json >ours.json");
  EXPECT_THAT(run("cc", fmt::format("report ours.json {}", squid.access_log().string())),
              AllOf(ContainsRegex("Bad lines +1,"), ContainsRegex("\norigin +5 .* 3 +60")));
}

TEST_F(Cli, DebiansSquidConfBecomesAConfigThatTheCacheTakes) {
  const std::string original =
      std::filesystem::path{peer_program("sbin/squid")}.parent_path() / "../../etc/squid/squid.conf";

  run("cc", fmt::format("import-squid {} >cache.conf", original), 3);

  EXPECT_THAT(read_log(net.file("cache.conf")), AllOf(HasSubstr("\nlisten = 3128"), HasSubstr(": coredump_dir")));
  EXPECT_EQ(net.run("cc", {"translucent-cache", "--check-config", "--config", net.file("cache.conf")}).exit_code, 0);
}

TEST_F(Cli, KeygenMakesAPrivateKeyAndReplacesNone) {
  run("cc", "keygen new.key");
  const std::string key = read_log(net.file("new.key"));

  EXPECT_EQ(net.shell("cc", fmt::format("stat -c %a {}/new.key", files())), "600\n");
  EXPECT_EQ(net.run("cc", {"translucent-cache", "--check-config", "--key-file", net.file("new.key")}).exit_code, 0);
  EXPECT_THAT(run("cc", "keygen new.key", 1), HasSubstr("exists"));
  EXPECT_EQ(read_log(net.file("new.key")), key);
  EXPECT_NE(run("cc", "keygen"), key);
}

TEST_F(Cli, DoctorSaysHowToMend) {
  EXPECT_THAT(run("cc", "doctor cache"), HasSubstr("it is running"));
  EXPECT_THAT(run("cc", "doctor agent", 3), HasSubstr("sysctl net.ipv4.ip_forward=1"));
  const UdpSocket squatter = net.udp_socket("origin", 3130);
  EXPECT_THAT(run("origin", "doctor cache", 3), ContainsRegex("UDP port 3130 +FAIL .*--icp-port"));
}

}  // namespace
}  // namespace translucent::testbed
