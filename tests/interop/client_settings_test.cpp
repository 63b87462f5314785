// What `translucent run` and `env` do for real clients that are set up otherwise than in the table.
#include <boost/algorithm/string/replace.hpp>

#include "tests/interop/client_site.h"

namespace translucent::testbed {
namespace {

struct ClientSettings : ClientSite {
  RealClient served(const RealClient& client) {
    serve(client);
    return client;
  }
  RealClient served_images(std::string_view name) {
    return served({.name = name, .format = "release", .script = "pull.bash"});
  }
};

TEST_F(ClientSettings, Yarn4TrustsTheCacheBesideItsOwnFileOfRoots) {
  take_clients_route();

  EXPECT_TRUE(succeeds(served({"yarn4_and_own_roots", "npm"}), "tunnel"));
}

TEST_F(ClientSettings, ARegistryWithAPortHasAMirror) {
  take_clients_route();

  EXPECT_TRUE(succeeds(served_images("skopeo_at_port"), "mirror"));
}

TEST_F(ClientSettings, AStepThatNoRuntimeCreatesGoesDirect) {
  ASSERT_TRUE(succeeds(served_images("buildah_in_chroot"), "tunnel"));

  EXPECT_THAT(asked_by("client"), Contains(EndsWith("/v1.0/payload")));
  EXPECT_THAT(asked_by("cache"), Contains(HasSubstr("/blobs/")));
}

TEST_F(ClientSettings, TheGuidesRecipeForDockerWorksWithAndWithoutACache) {
  const RealClient docker = served_images("docker_recipe");
  write_file(net.file("command"), documented("guides/ci.md", "docker build --build-arg"));
  write_file(net.file("Dockerfile"), boost::replace_all_copy(documented("guides/ci.md", "RUN --mount"),
                                                             "github.com/OWNER/PROJECT/releases/download/TAG/FILE",
                                                             "store.test/team/sample/releases/download/v1.0/payload"));
  EXPECT_TRUE(succeeds(docker, "direct"));

  take_clients_route();
  EXPECT_TRUE(succeeds(docker, "tunnel"));
}

}  // namespace
}  // namespace translucent::testbed
