// translucent-testbed as users run it. Each test runs it on a node of an outer testbed, which has its own processes,
// mounts and abstract sockets, so whatever the inner one leaves behind is plain to see.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct TestbedCommand : testing::Test {
  std::string shell(std::string_view script) {
    return outer.shell("machine", fmt::format("unset {}; cd {}\n{}", site_variable, outer.file("").string(), script),
                       60s);
  }

  std::string leftovers() {
    return shell(
        "pgrep -a 'translucent|sleep' || true; ip -o link; cat /proc/self/mounts; find /run /etc/hosts ! -path "
        "'*/files/*'");
  }

  /// Writes "patient": Figure 5, with no time-out or probe by which a busy machine could change the way of a request.
  void write_patient_topology() {
    shell("sed 's/^cache .*/& --discovery-timeout 5s/; s/^agent .*/& --probe-interval 0/' " TRANSLUCENT_SOURCE
          "/netns-testbed/topologies/figure5.topology >patient; chmod 644 patient");
  }

  Testbed outer{topology("host machine\nhost other\nlink machine other")};
  std::string at_first = leftovers();
};

TEST_F(TestbedCommand, RunReturnsTheCommandsExitCode) {
  EXPECT_EQ(shell("translucent-testbed run figure5 -- sh -c 'hostname; exit 7' || echo $?"), "cc\n7\n");
  EXPECT_EQ(shell("translucent-testbed run figure5 --on c2 -- sh -c 'hostname; kill -9 $$' || echo $?"), "c2\n137\n");
  EXPECT_EQ(shell("translucent-testbed run figure5 -- absent 2>&1 || echo $?"),
            "cannot run absent; is it installed?\n127\n");
  EXPECT_EQ(leftovers(), at_first);
}

TEST_F(TestbedCommand, SeveralAreUpAtOnceAndGoDownWithoutATrace) {
  const std::string output = shell(R"(
      printf 'host me\norigin origin\nlink me origin\n' >mine.topology
      translucent-testbed up figure5 >/dev/null
      translucent-testbed up mine.topology --name mine >/dev/null
      translucent-testbed up figure1 2>&1 || true
      translucent-testbed exec cc -- curl -sS --proxy cc:3128 -o /dev/null origin/one
      translucent-testbed exec --name mine me -- curl -sS -o /dev/null origin/two
      translucent-testbed exec --name mine me -- curl -sS origin/.origin/requests
      translucent-testbed exec cc -- translucent-testbed exec c1 -- hostname
      translucent-testbed log r1 | grep -c ready
      translucent-testbed down
      translucent-testbed down --name mine
      translucent-testbed exec cc -- true 2>&1 || true)");

  EXPECT_EQ(output,
            "translucent-testbed: a testbed named 'default' is up; take it down or choose another --name\n"
            "10.0.1.1 GET /two\nc1\n1\n"
            "translucent-testbed: no testbed named 'default' is up; give its --name, or start one with "
            "'translucent-testbed up'\n");
  EXPECT_TRUE(eventually([&] { return leftovers() == at_first; })) << leftovers();
}

TEST_F(TestbedCommand, SigkillLeavesNothingBehind) {
  shell(R"(
      mkfifo started
      translucent-testbed run figure5 -- sh -c 'setsid sleep 1000 & echo >started; sleep 1000' &
      read <started
      pgrep translucent-cac
      kill -9 $!)");

  EXPECT_TRUE(eventually([&] { return leftovers() == at_first; })) << leftovers();
}

TEST_F(TestbedCommand, AScriptCanCauseFaults) {
  const std::string script = R"(
      translucent-testbed kill r1
      translucent-testbed kill c2 TERM
      translucent-testbed start c2
      translucent-testbed cut c2 r2
      translucent-testbed mend c2 r2
      curl -sS --proxy cc:3128 -o /dev/null origin/file
      curl -sS origin/.origin/requests
      translucent-testbed log c2 | grep -c ready
      translucent-testbed kill r1 2>&1)";
  write_file(outer.file("script"), script);
  write_patient_topology();

  EXPECT_EQ(shell("translucent-testbed run patient -- sh -e script || true"),
            "10.0.4.2 GET /file\n2\ntranslucent-testbed: no daemon runs on 'r1'\n");
  EXPECT_TRUE(eventually([&] { return leftovers() == at_first; })) << leftovers();
}

TEST_F(TestbedCommand, KillReturnsOnceEveryThreadHasStopped) {
  write_file(outer.file("script"), R"(
      threads=/proc/$(pgrep translucent-cac)/task
      translucent-testbed kill c STOP
      grep --no-filename ^State $threads/*/status | sort --unique)");

  EXPECT_EQ(shell("printf 'cache c\\nhost h\\nlink c h' >lone; translucent-testbed run lone -- sh -e script"),
            "State:\tT (stopped)\n");
}

TEST_F(TestbedCommand, WorksWithoutPrivileges) {
  write_patient_topology();
  // Tests that are themselves in a user namespace have only one user to choose from.
  const std::string output = shell(R"(
      cp $(command -v translucent-{testbed,cache,agent}) .
      chmod 755 . translucent-*
      if grep -q 4294967295 /proc/self/uid_map; then
        as_user='setpriv --reuid 65534 --regid 65534 --clear-groups'
      else
        as_user='unshare --map-user 1000 --map-group 1000'
      fi
      $as_user grep CapEff /proc/self/status
      $as_user ./translucent-testbed up patient >/dev/null
      $as_user ./translucent-testbed exec c1 --transcript -- curl -sS --proxy c1:3128 -o /dev/null origin/file
      $as_user ./translucent-testbed down)");

  EXPECT_THAT(output, StartsWith("CapEff:\t0000000000000000"));
  EXPECT_THAT(output, HasSubstr("NEXT_HOP (12) hops 0, try c2"));
}

TEST_F(TestbedCommand, ADaemonThatCannotStartFailsTheRunWithItsReason) {
  EXPECT_THAT(
      shell(R"(printf 'cache c --threads none\nhost h\nlink c h' >bad
                       translucent-testbed run bad -- true 2>&1 || echo $?)"),
      testing::MatchesRegex("translucent-testbed: c did not start: .*--threads: 'none' is not a number.*\n2\n"));
}

TEST(TestbedLibrary, ACutIsSilentAndCanBeMended) {
  Testbed net{lone_cache()};
  const UdpSocket sender = net.udp_socket("client");
  const UdpSocket receiver = net.udp_socket("origin", 7);
  const auto deliver = [&](std::string_view text) {
    sender.send({net.address("origin"), 7}, as_bytes(text));
    return std::string{as_text(receiver.receive().payload)};
  };
  EXPECT_EQ(deliver("before"), "before");

  net.cut("client", "origin");
  sender.send({net.address("origin"), 7}, as_bytes("lost"));
  net.mend("client", "origin");

  EXPECT_EQ(deliver("after"), "after");
}

TEST(TestbedLibrary, AShapedCableIsNoFasterThanItsLineSaysAndCountsItsBytes) {
  const Testbed net{topology("host a\norigin b\nlink a b\nshape b a round-trip=100ms rate=8mbit")};
  const auto seconds = [&](std::string_view figure, std::string_view path) {
    return std::stod(net.shell("a", fmt::format("curl -sSf -o /dev/null -w '%{{{}}}' b/{}", figure, path)));
  };
  EXPECT_GE(seconds("time_total", "size=1000000"), 1);
  EXPECT_THAT(net.bytes_carried("a", "b"), testing::AllOf(testing::Gt(1'000'000), testing::Lt(1'500'000)));
  EXPECT_GE(seconds("time_connect", ""), 0.1);
}

TEST(TestbedLibrary, InSitesNamesRotateAndOspfMovesTrafficToTheOtherExit) {
  Testbed net{"sites"};
  const auto address_of_store = [&](std::string_view family) {
    return net.shell("s5", fmt::format("curl -sSf {} -o /dev/null -w '%{{remote_ip}}' store.test/first", family));
  };
  const auto last_client = [&] { return net.topology().name_at(net.origin("store").requests().back().client.address); };
  for (const char* family : {"-4", "-6"}) {
    EXPECT_NE(address_of_store(family), address_of_store(family));
    EXPECT_EQ(last_client(), "exit1");
  }

  net.cut("exit1", "isp1");

  for (const char* family : {"-4", "-6"}) {
    EXPECT_TRUE(eventually([&] { return net.curl("s1", {family, "--max-time", "1", "store.test/second"}).complete; }));
    EXPECT_EQ(last_client(), "exit2");
  }
}

}  // namespace
}  // namespace translucent::testbed
