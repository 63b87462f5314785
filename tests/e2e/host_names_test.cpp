// Host names in the agent's database.
#include "tests/e2e/queries.h"

namespace translucent::testbed {
namespace {

struct HostNames : testing::Test {
  void run_with(const std::string& caches) {
    restart(net, "r", caches + " --edge --probe-interval 0 --resolve-interval 1s");
  }
  void put_at(std::string_view address) { names.answer({.addresses = {*IpAddress::parse(address)}}, {}); }
  bool comes_to_name(std::string_view cache) {
    return eventually([&] { return cache_named(net, asker, "far") == cache; });
  }

  Testbed net{topology("host asker\nagent r --edge\nhost far\nhost near\nlink asker r\nlink r far\nlink r near")};
  NameServer names{net, "r"};
  UdpSocket asker = net.udp_socket("asker");
};

TEST_F(HostNames, TheAgentFollowsANameAsItMovesFailsAndGoes) {
  put_at("10.0.3.7");
  run_with("--cache cache.example");
  EXPECT_TRUE(comes_to_name("10.0.3.7"));
  put_at("10.0.3.8");
  EXPECT_TRUE(comes_to_name("10.0.3.8"));

  names.answer({NameServer::Answer::Kind::failure}, {NameServer::Answer::Kind::failure});
  ASSERT_TRUE(net.comes_to_log("r", "cache.example keeps its addresses"));
  EXPECT_EQ(cache_named(net, asker, "far"), "10.0.3.8");

  names.answer({}, {});
  EXPECT_TRUE(comes_to_name("none"));
  EXPECT_EQ(net.metric("r", "translucent_agent_unresolved_names"), 1);
  EXPECT_THAT(net.shell("r", "translucent status"), HasSubstr("cannot resolve cache.example"));
}

TEST_F(HostNames, ASilentNameServerHoldsUpNeitherTheStartNorAQueryNorOtherNames) {
  run_with("--cache silent.example --cache near");
  EXPECT_TRUE(comes_to_name("10.0.3.2"));
  net.reload("r");
  EXPECT_EQ(cache_named(net, asker, "far"), "10.0.3.2");
  EXPECT_EQ(net.stop("r"), 0);
  EXPECT_THAT(net.log("r"), Not(HasSubstr("silent.example")));  // Its first look-up was still under way.
}

TEST_F(HostNames, AMembersNameMakesItsQueriesThoseOfTheCache) {
  run_with("--cache \"10.0.3.100 members=asker\"");
  EXPECT_TRUE(comes_to_name("none"));
  EXPECT_EQ(cache_named(net, net.udp_socket("near"), "far"), "10.0.3.100");
}

}  // namespace
}  // namespace translucent::testbed
