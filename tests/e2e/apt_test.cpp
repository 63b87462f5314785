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

TEST(Apt, InstallsFromTheCacheWhileItsMirrorIsDown) {
  Testbed net{patient("figure5")};
  const AptRepository repository{net};
  repository.publish(1);
  repository.download_on("cc");

  net.kill("origin");

  for (const char* site : {"cc", "cc2"}) EXPECT_EQ(repository.install_on(site), "version 1\n") << site;
}

TEST(Apt, WorksOnceABlockPageHasGone) {
  Testbed net{lone_cache()};
  const AptRepository repository{net};
  repository.publish(1);
  const std::string in_repository = fmt::format("cd {}; ", net.file("repository").string());
  const std::string by_hash =
      net.shell("origin", in_repository + "printf /%s dists/stable/main/binary-all/by-hash/*/*");
  net.kill("origin");
  net.start("origin");
  for (const std::string& path : {by_hash, std::string{"/pool/sample_1%2bb%7e1_all.deb"}}) {
    net.origin().reply(path, "200 OK\r\nContent-Type: text/html", "<html>This site is blocked.</html>");
    EXPECT_THAT(net.fetch("cache", path).body, HasSubstr(path == by_hash ? "do not have the digest" : "blocked"));
  }

  net.kill("origin");
  net.start("origin");
  net.origin().serve_files(net.file("repository"));

  EXPECT_EQ(repository.download_on("cache"), repository.hash_of(1));
}

}  // namespace
}  // namespace translucent::testbed
