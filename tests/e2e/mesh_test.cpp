// A mesh of a, b and c, each of which knows only a. The origin has many names.
#include <boost/json/parse.hpp>

#include <fstream>

#include "common/text.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Mesh : testing::Test {
  Mesh() {
    std::ofstream hosts{net.site().directory() / "hosts", std::ios::app};
    for (int i = 0; i < 20; ++i) hosts << fmt::format("{} site{}.example\n", net.address("origin"), i);
    EXPECT_TRUE(all_come_to_hear(3));
  }

  boost::json::value table(std::string_view member, std::string_view part) {
    const auto mesh = boost::json::parse(net.curl(member, {"127.0.0.1:9128/status.json"}).body).at("mesh");
    return mesh.is_null() ? boost::json::array{} : mesh.at(part);
  }

  bool all_come_to_hear(std::size_t count, const Words& members = {"a", "b", "c"}) {
    return std::ranges::all_of(members, [&](auto& member) {
      return eventually([&] { return table(member, "members").as_array().size() == count; });
    });
  }

  void rejoin(std::string_view member, std::string_view options) {
    restart(net, member, fmt::format("--key-file {{files}}/key --mesh a {}", options));
    EXPECT_TRUE(all_come_to_hear(3));
  }

  /// Who gets a new object of that site from the origin.
  std::string fetcher(std::string_view member, std::string_view site) {
    const std::string path = fmt::format("/{}", ++count);
    EXPECT_TRUE(is_whole(net.fetch(member, fmt::format("http://{}{}", site, path)), path));
    return net.topology().name_at(net.origin().clients_of(path).at(0));
  }

  Testbed net{topology(R"(
      cache a --key-file {files}/key --mesh a
      cache b --key-file {files}/key --mesh a
      cache c --key-file {files}/key --mesh a
      origin origin
      link a b c origin)")};
  int count = 0;
};

TEST_F(Mesh, AMissCostsNoQueryAndAnObjectIsStoredOnce) {
  Capture icp{net.site(), {"a", "b", "c"}, "udp port 3130"};
  for (int site = 0; site < 20; ++site) {
    for (const char* member : {"a", "b", "c"}) {
      EXPECT_TRUE(is_whole(net.fetch(member, fmt::format("http://site{}.example/file", site)), "/file"));
    }
  }

  EXPECT_THAT(net.origin().requests(), SizeIs(20));
  EXPECT_FALSE(net.origin().requests().back().has("Translucent-Mesh"));
  double stored = 0;
  for (const char* member : {"a", "b", "c"}) {
    stored += net.metric(member, "translucent_cache_memory_objects");
    EXPECT_GT(net.metric(member, "translucent_cache_memory_objects"), 0);
  }
  EXPECT_EQ(stored, 20);
  EXPECT_THAT(icp.packets(), IsEmpty());
}

TEST_F(Mesh, OneSitesObjectsGoToAllMembersUnlessOneOfThemPlacesBySite) {
  const auto fetchers = [this] {
    std::set<std::string> found;
    for (int object = 0; object < 40; ++object) found.insert(fetcher("a", "origin"));
    return found;
  };
  EXPECT_THAT(fetchers(), SizeIs(3));
  rejoin("c", "--mesh-by site");
  EXPECT_THAT(fetchers(), SizeIs(1));
}

TEST_F(Mesh, AMemberThatIsMovedByAReloadOrARestartJoinsNoTwoMeshes) {
  write_file(net.file("b.conf"), "mesh = a");
  restart(net, "b", "--key-file {files}/key --config {files}/b.conf");
  restart(net, "c", "--key-file {files}/key --mesh c");
  ASSERT_TRUE(all_come_to_hear(2, {"a", "b"}) && all_come_to_hear(1, {"c"}));

  write_file(net.file("b.conf"), "mesh = c");
  net.reload("b");

  ASSERT_TRUE(all_come_to_hear(2, {"b", "c"}) && all_come_to_hear(1, {"a"}));
  const auto heard = [this] { return net.metric("c", R"(translucent_cache_mesh_messages_total{result="accepted"})"); };
  ASSERT_TRUE(eventually([&, before = heard()] { return heard() >= before + 3; }));
  EXPECT_THAT(table("c", "members").as_array(), SizeIs(2));
  EXPECT_THAT(table("a", "members").as_array(), SizeIs(1));
}

TEST_F(Mesh, MeshesWithDifferentNamesNeverMerge) {
  restart(net, "c", "--key-file {files}/key --mesh a --mesh-name other");
  ASSERT_TRUE(
      eventually([&] { return net.metric("a", R"(translucent_cache_mesh_messages_total{result="other_mesh"})") > 0; }));
  EXPECT_TRUE(all_come_to_hear(2, {"a", "b"}) && all_come_to_hear(1, {"c"}));
}

TEST_F(Mesh, ANameGivesAllItsAddressesAndIsFollowed) {
  for (const char* member : {"a", "b"}) restart(net, member, fmt::format("--key-file {{files}}/key --mesh {}", member));
  NameServer names{net, "c"};
  names.answer({.addresses = {net.address("c"), net.address("a")}, .ttl = 1}, {});
  restart(net, "c", "--key-file {files}/key --mesh members.example");
  ASSERT_TRUE(all_come_to_hear(2, {"a", "c"}));

  names.answer({.addresses = {net.address("c"), net.address("a"), net.address("b")}, .ttl = 1}, {});

  EXPECT_TRUE(all_come_to_hear(3));
}

TEST_F(Mesh, PreferredDefaultAndPrivateSitesGoWhereTheyShould) {
  rejoin("b", "--mesh-prefer .example --mesh-private origin.test");
  rejoin("c", "--mesh-default --mesh-prefer site1.example");

  EXPECT_EQ(fetcher("a", "site0.example"), "b");
  EXPECT_EQ(fetcher("b", "site1.example"), "c");
  EXPECT_EQ(fetcher("a", "origin.test"), "c");
  EXPECT_EQ(fetcher("b", "origin.test"), "b");
  EXPECT_EQ(net.metric("b", "translucent_cache_memory_objects"), 2);
}

TEST_F(Mesh, RangesAreServedThroughTheSitesMember) {
  rejoin("b", "--mesh-default");
  const HttpMessage part = net.fetch("a", "/file?size=5M", {"--range", "1000000-3000000"});
  EXPECT_TRUE(part.body == Origin::body("/file?size=5M").substr(1'000'000, 2'000'001));
  EXPECT_EQ(net.metric("a", "translucent_cache_memory_objects"), 0);
}

TEST_F(Mesh, AForwardedRequestIsNeverForwardedAgain) {
  rejoin("c", "--mesh-default");
  EXPECT_EQ(way_of(net.fetch_from("a", "b", "/file", {"--header", "Translucent-Mesh: 1"})), "direct");
}

TEST_F(Mesh, AMemberWithdrawsOrDiesAndNoRequestFails) {
  rejoin("b", "--mesh-prefer origin");
  rejoin("c", "--mesh-default");
  net.stop("b");
  ASSERT_TRUE(all_come_to_hear(2, {"a", "c"}));
  EXPECT_EQ(fetcher("a", "origin"), "c");
  EXPECT_THAT(net.log("a"), Not(HasSubstr("warning")));

  net.kill("c");
  EXPECT_EQ(fetcher("a", "origin"), "a");
  EXPECT_TRUE(all_come_to_hear(1, {"a"}));
}

TEST_F(Mesh, EachDepartureIsLoggedOnceWithItsKind) {
  net.stop("b");
  net.kill("c");
  ASSERT_TRUE(net.comes_to_log("a", "10.0.1.3 has dropped out"));
  net.start("c");
  ASSERT_TRUE(all_come_to_hear(2, {"a"}));
  net.stop("a");

  const std::string log = net.log("a");
  EXPECT_THAT(split(log, "\n"),
              testing::AllOf(Contains(EndsWith("info: 10.0.1.2 has left the mesh")).Times(1),
                             Contains(EndsWith("warning: 10.0.1.3 has dropped out of the mesh: it is silent")).Times(1),
                             Contains(EndsWith("info: 10.0.1.3 has joined the mesh")).Times(2),
                             Not(Contains(HasSubstr("10.0.1.2 has dropped out")))));
}

TEST_F(Mesh, ClaimsThatCollideInAPartitionConvergeAfterIt) {
  for (const char* member : {"a", "b", "c"}) rejoin(member, "--mesh-by site");
  net.shell("c", "iptables -A INPUT -p udp -j DROP; iptables -A OUTPUT -p udp -j DROP");
  ASSERT_TRUE(all_come_to_hear(1, {"c"}) && all_come_to_hear(2, {"a", "b"}));
  for (int site = 0; site < 10; ++site) {
    for (const char* member : {"a", "c"}) fetcher(member, fmt::format("site{}.example", site));
  }
  ASSERT_EQ(table("c", "sites").as_object().size(), 10);

  net.shell("c", "iptables -F");
  ASSERT_TRUE(all_come_to_hear(3));
  EXPECT_TRUE(eventually(
      [&] { return table("a", "sites") == table("c", "sites") && table("b", "sites") == table("c", "sites"); }));
}

TEST_F(Mesh, AnnouncementsUnderAnotherKeyAreIgnored) {
  write_file(net.file("other"), "the key of somebody else");
  restart(net, "c", "--key-file {files}/other --mesh a --mesh-default");
  ASSERT_TRUE(net.comes_to_log("a", "it signs with another key"));
  EXPECT_NE(fetcher("a", "origin"), "c");
}

TEST_F(Mesh, AMemberThatRefusesIsLeftAlone) {
  rejoin("b", "--mesh-by site --mesh-default --deny {a}");
  for (int i = 0; i < 6; ++i) EXPECT_EQ(fetcher("a", "site1.example"), "a");
  EXPECT_THAT(net.metric("a", "translucent_cache_next_hop_failures_total"),
              testing::AllOf(testing::Gt(0), testing::Lt(6)));
}

TEST_F(Mesh, AMemberThatKnowsOnlyItsOwnLoopbackNameLearnsItsAddress) {
  restart(net, "a", "--key-file {files}/key --mesh 127.0.1.1 --mesh-default");
  EXPECT_TRUE(
      eventually([&, site = 0]() mutable { return fetcher("b", fmt::format("site{}.example", ++site % 20)) == "a"; }));
  EXPECT_THAT(net.log("b"), Not(HasSubstr("127.0.0.1 has joined")));
}

}  // namespace
}  // namespace translucent::testbed
