#include "tests/e2e/apt_repository.h"

namespace translucent::testbed {
namespace {

std::vector<IpAddress> fetchers_of(Testbed& net, std::string_view part_of_path) {
  std::vector<IpAddress> clients;
  for (const ServedRequest& request : net.origin().requests()) {
    if (request.target.find(part_of_path) != std::string::npos) clients.push_back(request.client.address);
  }
  return clients;
}

TEST(Apt, UpdatesAndDownloadsThroughTheChainOfFigure5) {
  Testbed net{patient("figure5")};
  const AptRepository repository{net};
  repository.publish(1);

  EXPECT_EQ(repository.download_on("cc"), repository.hash_of(1));
  EXPECT_EQ(repository.download_on("cc2"), repository.hash_of(1));

  EXPECT_THAT(fetchers_of(net, "/"), Each(net.address("c2")));
  EXPECT_THAT(fetchers_of(net, "/pool/"), SizeIs(1));
}

TEST(Apt, GetsAMatchingPairAfterTheMirrorIsUpdatedAndPackagesStayHits) {
  Testbed net{patient("figure5")};
  const AptRepository repository{net};
  repository.publish(1);
  repository.download_on("cc");

  repository.publish(2);

  for (const char* site : {"cc", "cc2", "cc"}) EXPECT_EQ(repository.download_on(site), repository.hash_of(2));
  EXPECT_THAT(fetchers_of(net, "/by-hash/"), SizeIs(2));
  EXPECT_THAT(fetchers_of(net, "/pool/"), SizeIs(2));
}

}  // namespace
}  // namespace translucent::testbed
