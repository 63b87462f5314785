// The caches that one agent names, as one mesh.
//
//   s1, s2 ── r ── origin
//             │
//           a b c
#include <boost/json.hpp>

#include <csignal>

#include "common/error.h"
#include "tests/e2e/support.h"
#include "tests/soak/hub_controls.h"
#include "tests/soak/judge.h"

namespace translucent::testbed {
namespace {

constexpr std::string_view as_member = "--translucent --discovery-timeout 5s";

struct Hub : testing::Test {
  Hub() { EXPECT_TRUE(agent_comes_to_list(3)); }

  boost::json::value status(std::string_view node, std::string_view part) {
    const std::string page = node == "r" ? "127.0.0.1:9130/status.json" : "127.0.0.1:9128/status.json";
    return boost::json::parse(net.curl(node, {page}).body).at(part);
  }
  /// As live members, and until they have had that in a probe.
  bool agent_comes_to_list(int count) {
    const auto is_up = [](const boost::json::value& member) { return !member.at("down").as_bool(); };
    const bool lists = eventually([&] {
      const auto meshes = status("r", "meshes").as_array();
      return !meshes.empty() && std::ranges::count_if(meshes[0].at("members").as_array(), is_up) == count;
    });
    const auto probes = [this] { return net.metric("a", "translucent_cache_icp_probes_total"); };
    return lists && eventually([&, before = probes()] { return probes() > before; });
  }
  void restart_members(std::string_view options) {
    for (const std::string& member : members) restart(net, member, fmt::format("{} {}", as_member, options));
    for (const std::string& member : members)
      EXPECT_TRUE(eventually([&] { return net.metric(member, "translucent_cache_icp_probes_total") >= 2; }));
  }
  void list(std::string_view lines) {
    write_file(net.file("caches"), valid(net.topology().expand(lines)));
    restart(net, "r", "--database {files}/caches");
  }
  /// Fetches /0, /1 and so on through a cache.
  void pull(std::string_view cache, int count = objects) {
    HttpStream client = net.connect(cache, cache);
    for (int object = 0; object < count; ++object) {
      const std::string path = fmt::format("/{}", object);
      client.send(get(path));
      ASSERT_TRUE(is_whole(client.read_response(), path));
    }
  }
  int stored(std::string_view member) {
    return static_cast<int>(net.metric(member, "translucent_cache_memory_objects"));
  }
  int fetched() { return static_cast<int>(net.origin().requests().size()); }
  std::string owner_of(std::string_view path) {
    const std::string answer = net.shell("a", fmt::format("translucent explain --json 'http://origin{}'", path));
    const std::string owner{boost::json::parse(answer).at("mesh").at("owner").as_string()};
    return net.topology().name_at(Endpoint::parse(owner)->address);
  }

  static constexpr int objects = 60;
  const Words members{"a", "b", "c"};
  Testbed net{topology(R"(
      cache s1 --translucent --discovery-timeout 5s --memory-size 0
      cache s2 --translucent --discovery-timeout 5s --memory-size 0
      agent r --cache {a} --cache {b} --cache {c}
      cache a --translucent --discovery-timeout 5s
      cache b --translucent --discovery-timeout 5s
      cache c --translucent --discovery-timeout 5s
      origin origin
      link s1 s2 r
      link r a b c
      link r origin 198.51.100.0/24)")};
};

TEST_F(Hub, EachObjectIsFetchedAndStoredOnceWhoeverIsAsked) {
  for (const char* cache : {"s1", "s2", "a", "b", "c"}) pull(cache);

  EXPECT_EQ(fetched(), objects);
  EXPECT_EQ(stored("a") + stored("b") + stored("c"), objects);
  for (const std::string& member : members) {
    EXPECT_GT(stored(member), 0);
    EXPECT_THAT(status(member, "errors").as_object(), IsEmpty());
    EXPECT_THAT(net.log(member), Not(HasSubstr("warning")));
  }
  EXPECT_FALSE(net.origin().requests().back().has("Translucent-Mesh"));
}

TEST_F(Hub, ASiteGoesStraightToTheOwner) {
  for (int object = 0; object < 12; ++object) {
    const std::string path = fmt::format("/{}", object);
    EXPECT_THAT(net.fetch("s1", path).field("Via"),
                testing::MatchesRegex(fmt::format("1.1 {}-[^,]*, 1.1 s1-.*", owner_of(path))));
  }
}

TEST_F(Hub, TheStepToTheOwnerIsNoIntercept) {
  Capture messages = net.capture_messages();
  for (int object = 0; object < 12; ++object)
    net.fetch_from("s1", "a", fmt::format("/{}", object), {"--header", "Translucent-Intercepts: 1"});

  EXPECT_THAT(icp_messages(messages, net),
              testing::AllOf(Contains(HasSubstr("hops 1")), Each(Not(HasSubstr("hops 2")))));
  EXPECT_LT(stored("a"), 12);
}

TEST_F(Hub, AJoinFetchesNothingAgainAndNorDoesADrain) {
  list("{a}\n{b}");
  ASSERT_TRUE(agent_comes_to_list(2));
  pull("a");

  list("{a} draining\n{b}\n{c}");
  ASSERT_TRUE(agent_comes_to_list(3));
  pull("s1");

  EXPECT_EQ(fetched(), objects);
  EXPECT_GE(stored("b") + stored("c"), objects);
}

TEST_F(Hub, ACacheThatIsNoLongerListedIsNotSentToItselfByMembersThatStillListIt) {
  for (const char* member : {"b", "c"}) {
    pull(member, 3);
    soak::withhold_lists(net, member, true);
  }
  list("{b}\n{c}");
  ASSERT_TRUE(eventually([&] { return net.metric("r", "translucent_agent_live_caches") == 2; }));

  for (int object = 0; object < 20; ++object)
    EXPECT_EQ(net.fetch("a", fmt::format("http://origin.test/{}", object)).status, 200);

  EXPECT_THAT(net.origin().requests(), Each(Not(testing::Truly(soak::has_looped))));
}

TEST_F(Hub, AKilledMemberCostsItsOwnShareAndItsReturnNothing) {
  pull("s1");
  const int share = stored("b");

  net.kill("b");
  for (const char* site : {"s1", "s2"}) pull(site);
  EXPECT_EQ(fetched(), objects + share);

  net.start("b");
  ASSERT_TRUE(agent_comes_to_list(3));
  EXPECT_TRUE(eventually([&] {
    pull("s1");
    return stored("b") == share;
  }));
  EXPECT_EQ(fetched(), objects + share);
}

TEST_F(Hub, AFrozenMemberIsWaitedForOnceAndNoRequestLeavesTheHub) {
  pull("s1");
  net.process("b").signal(SIGSTOP);

  pull("s1");

  EXPECT_THAT(net.origin().requests(),
              Each(testing::Field(&ServedRequest::client, testing::Field(&Endpoint::address, Not(net.address("s1"))))));
  EXPECT_EQ(net.metric("s1", "translucent_cache_next_hop_failures_total"), 1);
  net.process("b").signal(SIGCONT);
}

TEST_F(Hub, ASiteThatIsNamedADeadMemberAsksTheRouterAgainByAnyPolicy) {
  for (const char* policy : {"round-robin", "hash"}) {
    restart(net, "r", fmt::format("--cache {{a}} --cache {{b}} --cache {{c}} --probe-interval 0 --policy {}", policy));
    for (const std::string& dead : members) {
      net.kill(dead);
      restart(net, "s1", as_member);
      EXPECT_EQ(way_of(net.fetch("s1", fmt::format("/{}/{}", policy, dead))), "translucent") << policy << dead;
      net.start(dead);
    }
  }
}

TEST_F(Hub, WithTwoCopiesEachMemberCanLoseItsStoreInTurn) {
  restart_members("--mesh-copies 2");
  const auto comes_to_have_two_copies = [this] {
    return eventually([&] {
      pull("s1");
      return stored("a") + stored("b") + stored("c") >= 2 * objects;
    });
  };
  ASSERT_TRUE(comes_to_have_two_copies());
  EXPECT_EQ(stored("a") + stored("b") + stored("c"), 2 * objects);

  for (const std::string& member : members) {
    const int held = stored(member);
    net.kill(member);
    net.start(member);
    ASSERT_TRUE(eventually([&] { return net.metric(member, "translucent_cache_icp_probes_total") >= 2; }));
    ASSERT_TRUE(eventually([&] {
      pull("s1");
      return stored(member) >= held;
    }));
  }
  EXPECT_EQ(fetched(), objects);
}

TEST_F(Hub, AHotObjectSpreadsFromItsOwnerAndNotFromTheOrigin) {
  const std::string path = "/hot?size=20M";
  const std::string body = Origin::body(path);
  net.fetch("s1", path);
  std::vector<HttpStream> clients;
  for (int count = 0; count < 8; ++count) {
    HttpStream& client = clients.emplace_back(net.connect("s1", "s1"));
    client.send(get(path));
    ASSERT_EQ(client.read_response_head().status, 200);
  }

  for (HttpStream& client : clients) EXPECT_TRUE(client.read(body.size()) == body);
  for (const std::string& member : members) EXPECT_EQ(stored(member), 1) << member;
  EXPECT_EQ(fetched(), 1);
}

TEST_F(Hub, TheReadersOfADeadMemberGoOnThroughTheNextWithOneFetch) {
  const std::string path = "/large?size=20M";
  const std::string body = Origin::body(path);
  restart_members("--mesh-copies 2");
  net.fetch("s1", path);
  ASSERT_TRUE(eventually([&] { return stored("a") + stored("b") + stored("c") == 2; }));
  const std::string owner = owner_of(path);
  std::array clients{net.connect("s1", "s1"), net.connect("s2", "s2")};
  for (HttpStream& client : clients) {
    client.send(get(path));
    client.read_response_head();
  }

  net.kill(owner);

  for (HttpStream& client : clients) EXPECT_TRUE(client.read(body.size()) == body);
  EXPECT_EQ(net.metric("s1", "translucent_cache_resumed_bodies_total"), 1);
  EXPECT_EQ(fetched(), 1);
}

TEST_F(Hub, ASecondCopyFollowsAChangeAndNoneComesBackOnceItIsGone) {
  restart_members("--mesh-copies 2");
  std::atomic<int> version = 1;
  net.origin().handle("/page", [&](const ServedRequest&, HttpStream& stream) {
    const std::string head = fmt::format("200 OK\r\nCache-Control: max-age=86400\r\nAge: {}", version == 1 ? 60 : 0);
    stream.send(version == 0 ? response_text("410 Gone\r\nCache-Control: no-store", "")
                             : response_text(head, std::to_string(version)));
  });
  const auto holders_of = [this](std::string_view body) {
    const Words stored_only{"--header", "Cache-Control: only-if-cached"};
    return std::ranges::count(members, body,
                              [&](const auto& member) { return net.fetch(member, "/page", stored_only).body; });
  };
  const Words reload{"--header", "Cache-Control: no-cache"};
  net.fetch("s1", "/page");
  ASSERT_TRUE(eventually([&] { return holders_of("1") == 2; }));

  version = 2;
  net.fetch("s1", "/page", reload);
  EXPECT_TRUE(eventually([&] { return holders_of("2") == 2; }));

  version = 0;
  EXPECT_EQ(net.fetch("s1", "/page", reload).status, 410);
  EXPECT_EQ(net.fetch("s1", "/page").status, 410);
}

TEST_F(Hub, AMemberLearnsOfAChangeWithNoMiss) {
  pull("a", 3);
  list("{a}\n{b}");
  EXPECT_TRUE(eventually([&] { return status("a", "mesh").at("members").as_array().size() == 2; }));
}

TEST_F(Hub, AReloadInAnOutageKeepsTheMembers) {
  pull("a");
  net.shell("a", "ip route replace unreachable 198.51.100.0/24");
  net.reload("a");
  pull("a");
  EXPECT_EQ(fetched(), objects);
}

TEST_F(Hub, ACacheWithAnotherNameOrNoneStaysOutAndKeepsItsOwnCopies) {
  for (const char* option : {"--mesh none", "--mesh-name other"}) {
    restart(net, "c", fmt::format("{} {}", as_member, option));
    ASSERT_TRUE(agent_comes_to_list(2));
    pull("c");
    EXPECT_EQ(stored("c"), objects) << option;
  }
}

TEST_F(Hub, OnlyTheCachesForAnOriginsRangeShareItsObjects) {
  list("{a} ranges=198.51.100.0/24\n{b} ranges=198.51.100.0/24\n{c} ranges=192.0.2.0/24");
  ASSERT_TRUE(eventually([&] { return !status("r", "meshes").as_array().empty(); }));
  pull("s1");
  EXPECT_TRUE(stored("a") > 0 && stored("b") > 0);
  EXPECT_EQ(stored("c"), 0);
}

TEST_F(Hub, MembersOutsideTheTrustedRangesOrWithNoSignatureAreNotTaken) {
  for (const char* option : {"--trust-next-hop 192.0.2.0/24", "--key-file {files}/key"}) {
    restart(net, "a", fmt::format("--translucent {}", option));
    ASSERT_TRUE(eventually([&] { return net.metric("a", "translucent_cache_icp_probes_total") >= 2; }));
    pull("a", 12);
    EXPECT_EQ(stored("a"), 12) << option;
  }
}

TEST_F(Hub, WithAKeyAMembersPreferenceComesFirst) {
  restart(net, "r", "--cache {a} --cache {b} --cache {c} --key-file {files}/key");
  restart(net, "s1", fmt::format("{} --key-file {{files}}/key --memory-size 0", as_member));
  restart_members("--key-file {files}/key");
  restart(net, "b", fmt::format("{} --key-file {{files}}/key --mesh-prefer origin", as_member));
  ASSERT_TRUE(agent_comes_to_list(3));
  ASSERT_TRUE(eventually([&] {
    for (const std::string& member : members) net.fetch(member, "/first");
    const auto has_heard = [&](const std::string& member) {
      const auto mesh = status(member, "mesh");
      return mesh.is_object() && mesh.at("sites").as_object().contains("origin");
    };
    return std::ranges::all_of(members, has_heard);
  }));

  pull("s1");

  EXPECT_GE(stored("b"), objects);
}

TEST_F(Hub, APurgeAtAnyMemberTakesEveryCopy) {
  write_file(net.file("peer-key"), "the key of the caches, and not of their routers");
  restart_members("--mesh-copies 3 --peer-key-file {files}/peer-key");
  pull("s1", 3);
  ASSERT_TRUE(eventually([&] {
    pull("s1", 3);
    return stored("a") + stored("b") + stored("c") == 9;
  }));

  net.shell("a", "translucent purge http://origin/0");
  EXPECT_EQ(net.fetch("b", "/1", {"--request", "PURGE", "--proxy", "127.0.0.1:3128"}).status, 200);
  EXPECT_EQ(stored("a") + stored("b") + stored("c"), 3);
  net.shell("c", "translucent purge --pattern /2");
  EXPECT_EQ(stored("a") + stored("b") + stored("c"), 0);
}

TEST_F(Hub, APurgeFailsAndNamesAMemberThatItCannotReachOrHasNoKeyFor) {
  pull("s1", 3);
  const Words purge{"translucent", "purge", "http://origin/0"};
  const Outcome keyless = net.run("a", purge);
  EXPECT_NE(keyless.exit_code, 0);
  EXPECT_THAT(keyless.err, testing::AllOf(HasSubstr(net.address("b").to_string()), HasSubstr("--key-file")));

  write_file(net.file("peer-key"), "the key of the caches, and not of their routers");
  restart_members("--peer-key-file {files}/peer-key");
  net.kill("c");
  ASSERT_TRUE(agent_comes_to_list(2));
  const Outcome partial = net.run("a", purge);
  EXPECT_NE(partial.exit_code, 0);
  EXPECT_THAT(partial.err,
              testing::AllOf(HasSubstr(net.address("c").to_string()), Not(HasSubstr(net.address("b").to_string()))));
}

TEST_F(Hub, APurgeByPatternCoversAMemberThatHasJoinedSinceThisOnesLastMiss) {
  restart_members("--peer-key-file {files}/key");
  list("{a}\n{b}");
  ASSERT_TRUE(agent_comes_to_list(2));
  pull("a", 3);
  list("{a}\n{b}\n{c}");
  ASSERT_TRUE(agent_comes_to_list(3));
  net.fetch_from("b", "c", "/late", {"--header", "Translucent-Mesh: 1"});
  ASSERT_EQ(stored("c"), 1);

  net.shell("a", "translucent purge --pattern late");

  EXPECT_EQ(stored("c"), 0);
}

TEST_F(Hub, APurgeStopsACopyThatIsOnItsWay) {
  const std::string path = "/large?size=3000000";
  restart_members("--mesh-copies 2 --peer-key-file {files}/key");
  const Gate gate;
  net.origin().handle("/large", pausing_after(1'000'000, gate));
  const auto fetches = [this] {
    return std::ranges::count_if(
        members, [this](const auto& member) { return net.metric(member, "translucent_cache_fetches") > 0; });
  };
  HttpStream client = net.connect(owner_of(path), owner_of(path));
  client.send(get(path));
  ASSERT_TRUE(eventually([&] { return fetches() == 2; }));

  net.run("a", {"translucent", "purge", "http://origin" + path});
  gate.open();

  EXPECT_TRUE(is_whole(client.read_response(), path));
  ASSERT_TRUE(eventually([&] { return fetches() == 0; }));
  EXPECT_EQ(stored("a") + stored("b") + stored("c"), 0);
}

TEST_F(Hub, APurgeCoversASiteThatThisMemberKeepsPrivate) {
  restart_members("--peer-key-file {files}/key");
  restart(net, "a", fmt::format("{} --peer-key-file {{files}}/key --mesh-private origin", as_member));
  ASSERT_TRUE(agent_comes_to_list(3));
  ASSERT_TRUE(eventually([&] {
    net.fetch("a", "http://origin.test/other");
    return status("a", "mesh").is_object();
  }));
  net.fetch_from("c", "b", "/kept", {"--header", "Translucent-Mesh: 1"});
  const int before = stored("b");

  net.shell("a", "translucent purge http://origin/kept");

  EXPECT_EQ(stored("b"), before - 1);
}

TEST_F(Hub, APurgeByPatternTakesThousandsFromTheMembersDisks) {
  for (const std::string& member : members)
    restart(net, member,
            fmt::format("{} --peer-key-file {{files}}/key --cache-dir {{files}}/{}-store", as_member, member));
  ASSERT_TRUE(agent_comes_to_list(3));
  pull("a", 4000);

  EXPECT_EQ(net.shell("a", "translucent purge --pattern origin"), "Purged 4000 URLs.\n");
  for (const std::string& member : members)
    EXPECT_EQ(net.run(member, {"translucent", "list", "--json"}).out, "[]\n") << member;
}

TEST_F(Hub, ByTheReleasedPlacementAPurgeStaysAtItsMember) {
  restart_members("--mesh-by site");
  ASSERT_TRUE(agent_comes_to_list(3));
  pull("a", 1);
  EXPECT_EQ(net.shell(owner_of("/0"), "translucent purge http://origin/0"), "Purged 1 URL.\n");
}

TEST_F(Hub, NoPurgeIsTakenFromTheNetworkWithoutTheKey) {
  restart_members("--peer-key-file {files}/key");
  pull("s1");
  const HttpMessage answer =
      net.curl("s1", {"--request", "PURGE", "--header", "Translucent-Purge: https://purge.invalid:0/1/pattern/.",
                      "http://a:3128/.translucent/purge"});
  EXPECT_EQ(answer.status, 403);
  EXPECT_EQ(stored("a") + stored("b") + stored("c"), objects);
}

}  // namespace
}  // namespace translucent::testbed
