// Real clients pull from Debian's docker-registry, which has a token server and redirects to a store.
#include "common/config/config_text.h"
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

struct RealRegistry : testing::Test {
  RealRegistry() {
    make_keys(net);
    restart(net, "path", "--ca-file {files}/origins/root.pem");
    for (const std::string number : {"1", "2"}) {
      restart(net, "site" + number,
              fmt::format("{}--default-registry registry.test --translucent --discovery-timeout 5s", serving_https));
      net.shell("client" + number, "ip route replace unreachable 198.51.100.0/24");
    }
    write_certificate(net, "origins", "registry");
    net.shell("auth", fmt::format("cd {1}; for what in 'registry {1}' 'image open' 'image closed'; do /usr/bin/python3 "
                                  "{0}/oci.py $what; done",
                                  scripts, files));
    net.origin("store").serve_files(net.file("blobs"));
    net.origin("auth").handle("/token", [this](const ServedRequest& request, HttpStream& stream) {
      const bool is_member = request.field("Authorization") == "Basic bWVtYmVyOnNlY3JldA==" ||
                             request.body.find("password=secret") != std::string::npos;
      stream.send(
          response_text("200 OK", valid(read_small_file(net.file(is_member ? "tokens/member" : "tokens/anonymous")))));
    });
    registry.emplace(net.site().spawn("registry",
                                      {peer_program("bin/docker-registry"), "serve", net.file("registry.json")},
                                      net.site().log_file("registry")));
    if (!eventually([&] { return net.curl("registry", {"--insecure", "https://registry.test/v2/"}).status == 401; }))
      fail("{}", net.log("registry"));
  }

  void push(std::string_view node, std::string_view name, std::string_view prefix = "",
            std::string_view registry_name = "registry.test") const {
    net.shell(node, fmt::format("{0} {1} copy -q --all --dest-tls-verify=false --dest-creds member:secret "
                                "oci:{2}/{3}:1 docker://{4}/library/{3}:1",
                                fmt::format("HOME={0} TMPDIR={0} XDG_RUNTIME_DIR={0} {1} unshare --mount sh -c 'mount "
                                            "-t tmpfs private /var/lib; exec \"$@\"' -",
                                            files, prefix),
                                peer_program("bin/skopeo"), files, name, registry_name));
  }

  Outcome pull(int site, std::string_view client, std::string_view way, std::string_view name,
               std::string_view login = "") const {
    return net.run(fmt::format("client{}", site),
                   {fmt::format("{}/pull.bash", scripts), std::string{client}, std::string{way},
                    fmt::format("site{}", site), files, std::string{name}, std::string{login}},
                   90s);
  }

  /// How often the store has sent each blob.
  std::map<std::string, int> downloads() {
    std::map<std::string, int> counts;
    for (const ServedRequest& request : net.origin("store").requests()) {
      // One byte proves a permission.
      if (request.method == "GET" && request.field("Range") != "bytes=0-0") ++counts[request.target];
    }
    return counts;
  }

  static constexpr std::string_view scripts = TRANSLUCENT_SOURCE "/tests/e2e/registries";
  Testbed net{topology(R"(
      host client1
      host client2
      cache site1
      cache site2
      agent r --cache {path} --probe-interval 0
      cache path
      host registry
      origin auth --https
      origin store --https
      link client1 site1 r
      link client2 site2 r
      link r path
      link r registry auth store 198.51.100.0/24)")};
  const std::string files = net.site().files();
  std::optional<Process> registry;
};

MATCHER(Succeeds, "") {
  *result_listener << arg.err;
  return arg.exit_code == 0;
}

struct ImageClients : RealRegistry, testing::WithParamInterface<const char*> {};

TEST_P(ImageClients, TwoSitesPullThroughTheCacheOnThePathAndTheRegistrySendsEachLayerOnce) {
  for (const char* name : {"open", "closed"}) push("auth", name);

  ASSERT_THAT(pull(1, GetParam(), "mirror", "open"), Succeeds());
  ASSERT_THAT(pull(2, GetParam(), "tunnel", "open"), Succeeds());
  EXPECT_THAT(downloads(), testing::AllOf(SizeIs(3), Each(testing::Pair(testing::_, 1))));
  for (const auto& [path, count] : downloads())
    EXPECT_THAT(net.origin("store").clients_of(path), Contains(net.address("path")));

  ASSERT_THAT(pull(1, GetParam(), "tunnel", "closed", "member:secret"), Succeeds());
  // containerd asks the registry's own token server, even by a mirror.
  net.shell("client1", fmt::format("ip route add {} via {}", net.address("auth"), net.address("r")));
  ASSERT_THAT(pull(1, GetParam(), "mirror", "closed", "member:secret"), Succeeds());
  const Outcome stranger = pull(1, GetParam(), "tunnel", "closed");
  EXPECT_THAT(stranger, Not(Succeeds()));
  EXPECT_THAT(stranger.err, testing::ContainsRegex("denied|unauthorized"));
  EXPECT_THAT(downloads(), testing::AllOf(SizeIs(6), Each(testing::Pair(testing::_, 1))));

  registry.reset();
  EXPECT_THAT(pull(1, GetParam(), "tunnel", "open"), Succeeds());
}

INSTANTIATE_TEST_SUITE_P(Real, ImageClients, testing::Values("skopeo", "podman", "containerd", "dockerd"),
                         [](const auto& test) { return test.param; });

TEST_F(RealRegistry, PushesPassThroughByTunnelAndByMirrorAndAnIndexIsPrefilled) {
  push("client1", "open", "HTTPS_PROXY=site1:3128");
  push("client1", "closed", "", "site1:3128/registry.test");

  EXPECT_THAT(net.shell("site2", "translucent prefill registry.test/library/open:1"), StartsWith("Fetched 1 of 1"));
  EXPECT_THAT(pull(2, "skopeo", "mirror", "closed", "member:secret"), Succeeds());
  registry.reset();
  EXPECT_THAT(pull(2, "skopeo", "mirror", "open"), Succeeds());
}

// skopeo and podman try TLS first, even at a mirror that they know to be insecure.
TEST_F(HttpsSite, ThePlainPortRefusesTlsAtOnceAndServesOn) {
  for (int round = 0; round < 8; ++round) {
    const HttpMessage refusal = ask(net, "\x16\x03\x01").read_response();
    EXPECT_EQ(refusal.status, 400);
    EXPECT_THAT(refusal.body, HasSubstr("--tls-listen"));
    EXPECT_EQ(by_mirror("v2/").status, 200);
  }
}

}  // namespace
}  // namespace translucent::testbed
