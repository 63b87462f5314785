// More client connections than keep a session while they idle.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

constexpr auto open_connections = "translucent_cache_client_connections";

/// Every other one has had a reply, and the rest have said nothing.
std::vector<HttpStream> crowd_in(const Testbed& net) {
  std::vector<HttpStream> crowd;
  for (int i = 0; i < 200; ++i) {
    crowd.push_back(ask(net, get("/file")));
    EXPECT_TRUE(is_whole(crowd.back().read_response(), "/file"));
    crowd.push_back(net.connect("client", "cache"));
  }
  return crowd;
}

TEST(IdleConnections, EachConnectionIsServedAgainAndAgainAndCountedOnce) {
  Testbed net{lone_cache("--threads 1")};
  auto crowd = crowd_in(net);
  for (const char* path : {"/file", "/other"}) {
    for (const HttpStream& client : crowd) client.send(get(path) + get("/file"));
    for (HttpStream& client : crowd) {
      ASSERT_TRUE(is_whole(client.read_response(), path));
      ASSERT_TRUE(is_whole(client.read_response(), "/file"));
    }
  }
  EXPECT_EQ(net.metric("cache", open_connections), crowd.size());

  crowd.clear();
  EXPECT_TRUE(eventually([&] { return net.metric("cache", open_connections) == 0; }));
}

TEST(IdleConnections, SilentConnectionsTimeOut) {
  Testbed net{lone_cache("--threads 1 --client-timeout 2s")};
  for (HttpStream& client : crowd_in(net)) ASSERT_TRUE(client.is_closed_by_peer());
  EXPECT_TRUE(eventually([&] { return net.metric("cache", open_connections) == 0; }));
}

TEST(IdleConnections, AStopDoesNotWaitForIdleConnections) {
  Testbed net{lone_cache("--threads 1 --client-timeout 1h --drain-timeout 1h")};
  const auto crowd = crowd_in(net);
  EXPECT_EQ(net.stop("cache"), 0);
}

}  // namespace
}  // namespace translucent::testbed
