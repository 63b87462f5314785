// What the agent and the translucent command show of a hub's mesh.
//
// site ── r ── origin
//         └─ a b c
#include <boost/json/parse.hpp>

#include <set>

#include "tests/e2e/queries.h"

namespace translucent::testbed {
namespace {

using testing::AllOf;
using testing::ContainsRegex;

struct MeshCommands : testing::Test {
  MeshCommands() {
    const auto has_both_families = [](const auto& member) { return member.at("other_address").is_string(); };
    EXPECT_TRUE(eventually([&] { return std::ranges::count_if(agents_members(), has_both_families) == 3; }));
  }

  boost::json::array agents_members() const {
    const auto meshes = boost::json::parse(net.curl("r", {"127.0.0.1:9130/status.json"}).body).at("meshes").as_array();
    return meshes.empty() ? boost::json::array{} : meshes.front().at("members").as_array();
  }

  /// Its output, which has to come with that exit code.
  std::string run(std::string_view node, std::string_view arguments, int exit_code = 0) const {
    const Outcome outcome = net.run(node, {"sh", "-c", fmt::format("translucent {}", arguments)});
    EXPECT_EQ(outcome.exit_code, exit_code) << arguments << "\n" << outcome.out << outcome.err;
    return outcome.out + outcome.err;
  }

  /// Fetches it through the site, and returns the member that has asked the origin.
  std::string fetch(std::string_view path) {
    EXPECT_TRUE(is_whole(net.fetch("site", path), path));
    return net.topology().name_at(net.origin().clients_of(path).back());
  }

  std::string at(std::string_view node) const { return net.address(node).to_string(); }
  static std::string other_than(std::string_view member) { return member == "a" ? "b" : "a"; }

  Testbed net{topology(R"(
      ipv6
      cache site --translucent --discovery-timeout 5s --admin 0.0.0.0:9128
      agent r --cache {a} --cache {b} --cache "{c} weight=2" --edge --admin 0.0.0.0:9130
      cache a --translucent --discovery-timeout 5s --admin 0.0.0.0:9128 --peer-key-file {files}/key
      cache b --translucent --discovery-timeout 5s --admin 0.0.0.0:9128 --peer-key-file {files}/key
      cache c --translucent --discovery-timeout 5s --admin 0.0.0.0:9128 --peer-key-file {files}/key
      origin origin
      link site r
      link r a b c
      link r origin)")};
};

TEST_F(MeshCommands, TheAgentGivesItsCachesAloneTheirMembersAndNamesThemInEitherFamily) {
  const UdpSocket client = net.udp_socket("site");
  client.send(
      {net.address("a"), 3130},
      icp::encode(icp::NoInterceptQuery{{.option_data = UINT8_MAX}, {}, icp::probe_url, {.identity = icp::Identity{}}})
          .value());
  icp::Query request{{.options = icp::option_members}, {}, icp::members_url};
  ByteWriter{request.requester}.number(
      std::get<icp::Reply>(*icp::parse(client.receive().payload)).extensions.identity.value().mesh_tag);
  const auto answer_to = [&](const UdpSocket& asker) {
    asker.send({net.address("origin"), 3130}, icp::encode(request).value());
    return asker.receive().payload;
  };

  const Payload list = answer_to(net.udp_socket("b"));
  std::map<IpAddress, IpAddress> members;
  for (const icp::Member& member : icp::parse_members(std::get<icp::NextHop>(*icp::parse(list)).extensions)) {
    members.emplace(IpAddress{member.ipv4}, IpAddress{member.ipv6});
  }
  const auto both_of = [&](const std::string& node) { return std::pair{net.address(node), net.address(node + ".v6")}; };
  EXPECT_THAT(members, ElementsAre(both_of("a"), both_of("b"), both_of("c")));
  EXPECT_TRUE(eventually([&] { return net.metric("r", "translucent_agent_answered_members_total") > 0; }));
  EXPECT_THAT(answer_to(client), SizeIs(icp::encode(request).value().size()));
  EXPECT_THAT(cache_named(net, client, "origin.v6"), testing::AnyOf(at("a.v6"), at("b.v6"), at("c.v6")));
}

TEST_F(MeshCommands, TraceLeadsToTheOwnerFromEveryMember) {
  const std::string owner = at(fetch("/file"));

  // The agent names each member within one round of its weights.
  std::string traces;
  for (int turn = 0; turn < 4; ++turn) {
    const std::string trace = run("site", "trace http://origin/file --timeout 5s");
    EXPECT_THAT(trace, AllOf(ContainsRegex(fmt::format("\n1 +[^ ]+ +{} +HIT", owner)), Not(HasSubstr("\n2 ")),
                             HasSubstr(fmt::format("Hop 1 is a mesh of {}, ", owner)),
                             HasSubstr(fmt::format("The owner of this URL is {}.", owner)),
                             HasSubstr(owner + " finds no cache ahead")));
    traces += trace;
  }
  EXPECT_THAT(traces, ContainsRegex(fmt::format("MISS[^\n]*\n1 +mesh +{}", owner)));
  EXPECT_THAT(run("site", "trace http://origin/file --timeout 5s --json"),
              HasSubstr(fmt::format(R"("mesh":{{"owner":"{0}","members":[{{"address":"{0}")", owner)));
  EXPECT_THAT(run("site", "trace https://origin/file --timeout 5s"),
              AllOf(HasSubstr("Give --peer-key-file"), Not(HasSubstr("The owner"))));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_F(MeshCommands, TraceNeedsNoIpv4) {
  net.shell("site", "ip -4 address flush dev eth0");
  for (int turn = 0; turn < 4; ++turn) {
    EXPECT_THAT(run("site", "trace http://origin.v6/file --timeout 5s"),
                AllOf(HasSubstr("The owner of this URL is fd00:"), HasSubstr("finds no cache ahead")));
  }
}

TEST_F(MeshCommands, ExplainNamesTheOwner) {
  const std::string owner = fetch("/file");

  EXPECT_THAT(run(owner, "explain http://origin/file"),
              ContainsRegex(fmt::format("\nOwner +{}:3128, which is this cache", at(owner))));
  EXPECT_THAT(
      run(other_than(owner), "explain http://origin/file"),
      AllOf(HasSubstr("another member of the mesh owns it"), ContainsRegex(fmt::format("\nMesh +{}:3128, ", at(owner))),
            ContainsRegex(fmt::format("\nOwner +{}:3128\n", at(owner)))));
  EXPECT_THAT(run("site", "explain http://origin/file"),
              ContainsRegex(fmt::format("\nOwner there +{}:3128\n", at(owner))));
}

TEST_F(MeshCommands, MapFramesTheMembersAndMarksTheOwner) {
  const std::string owner = fetch("/file");

  for (const std::string& start : {std::string{"site"}, std::string{"r:9130"}, owner}) {
    EXPECT_THAT(
        run("site", fmt::format("map {} --follow --owner http://origin/file", start)),
        AllOf(HasSubstr(">mesh of 3"), HasSubstr(fmt::format(">{} (owner)<", owner)), Not(HasSubstr("no status"))))
        << start;
  }
  EXPECT_EQ(run("site", "map site r:9130 --follow --dot | dot -Tsvg | grep -c 'class=\"cluster\"'"), "1\n");
  EXPECT_THAT(run("site", "map r:9130 --json"), HasSubstr(R"("meshes":[{"members":[1,2,3],"owner":null}])"));
  EXPECT_THAT(run("site", "map site --owner https://origin/file", 2), HasSubstr("give --peer-key-file"));
}

TEST_F(MeshCommands, StatusShowsTheMembersAndPurgeReachesThemAllOrNamesOne) {
  const auto fetch_until_each_has_some = [&] {
    std::set<std::string> owners;
    int count = 0;
    while (owners.size() < 3 && count < 100) owners.insert(fetch(fmt::format("/{}.iso", count++)));
    return count;
  };
  const int count = fetch_until_each_has_some();
  EXPECT_THAT(run("r", "status"), ContainsRegex(fmt::format("\n1 +{} +{} +3128 +alive +2", at("c"), at("c.v6"))));
  EXPECT_THAT(run("a", "status"),
              AllOf(HasSubstr("3, from the router's agent"), ContainsRegex(at("a") + ":3128 +alive +1 +this cache")));
  EXPECT_THAT(run("site", "status"), ContainsRegex("SECONDS LEFT +MEMBERS\n[^\n]* 3\n"));

  EXPECT_EQ(run("a", "purge --pattern 'iso$'"), fmt::format("Purged {} URLs.\n", count));
  for (const char* member : {"a", "b", "c"}) EXPECT_EQ(run(member, "list --json", 3), "[]\n");

  run("site", "purge --pattern 'iso$'");
  fetch_until_each_has_some();
  net.kill("c");
  EXPECT_THAT(run("a", "purge --pattern 'iso$'", 1), HasSubstr(at("c")));
  for (const char* member : {"a", "b"}) EXPECT_EQ(run(member, "list --json", 3), "[]\n");
  EXPECT_TRUE(eventually([&] { return run("r", "status").find(" down ") != std::string::npos; }));
}

}  // namespace
}  // namespace translucent::testbed
