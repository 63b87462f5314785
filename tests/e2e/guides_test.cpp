// Steps of the guides, run as they are written.
#include "common/config/config_text.h"
#include "tests/e2e/registry_site.h"

namespace translucent::testbed {
namespace {

using Renamings = std::vector<std::pair<std::string, std::string>>;

/// A guide's text, with the testbed's names in place of the guide's.
std::string renamed(std::string text, const Renamings& names) {
  for (const auto& [from, to] : names) {
    for (auto at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size()))
      text.replace(at, from.size(), to);
  }
  return text;
}

/// The output that a guide shows under `$ command`.
std::string documented_output(std::string_view page, std::string_view command) {
  return std::string{cut(documented(page, fmt::format("$ {}\n", command)), '\n').second};
}

struct PackagesGuide : HttpsSite {
  PackagesGuide() {
    net.shell("index",
              fmt::format("/usr/bin/python3 {}/tests/e2e/registries/make.py pypi {}", TRANSLUCENT_SOURCE, files));
    for (const char* origin : {"index", "store"}) net.origin(origin).serve_files(net.file(origin));
  }

  std::string block(std::string_view start) const {
    return renamed(documented("guides/packages.md", start), {{"pypi.org", "index.test"},
                                                             {"files.pythonhosted.org", "store.test"},
                                                             {"cache.example", "cache"},
                                                             {"/etc/translucent", files + "/etc"},
                                                             {"requests", "sample"}});
  }

  void configure_cache(std::string_view start) {
    write_file(net.file("cache.conf"), block(start));
    restart(net, "cache", "--config {files}/cache.conf --ca-file {files}/origins/root.pem");
  }

  /// Runs `command` from two empty homes. The origin has to send the wheel only once.
  void expect_one_download(const std::string& command) {
    for (const char* home : {"first", "second"}) {
      net.shell("client",
                fmt::format(R"(unset "${{!PIP_@}}"; export PATH=/usr/bin:$PATH HOME={0}/{1} TMPDIR={0}
                    export PIP_CONFIG_FILE={0}/pip.conf PIP_TARGET=$HOME/site PIP_DISABLE_PIP_VERSION_CHECK=1
                    {2}
                    cmp {0}/payload $HOME/site/sample/payload)",
                            files, home, command),
                60s);
    }
    EXPECT_EQ(std::ranges::count_if(net.origin("store").requests(),
                                    [](const ServedRequest& request) { return request.target.ends_with(".whl"); }),
              1);
    EXPECT_THAT(net.shell("cache", "translucent status"), testing::ContainsRegex("\npypi +[0-9]+ +3.8 MiB +1.9 MiB"));
  }

  const std::string files = net.site().files();
};

TEST_F(PackagesGuide, PipInstallsByMirrorPath) {
  configure_cache("mirror = pypi.org");
  write_file(net.file("pip.conf"), block("[global]"));

  expect_one_download("pip install sample");
}

TEST_F(PackagesGuide, PipInstallsWithTranslucentRun) {
  net.shell("cache", block("translucent authority /etc"));
  configure_cache("authority = /etc");
  net.shell("client", fmt::format("cp {0}/etc/authority/root.pem {0}/etc/root.pem", files));
  write_file(net.file("pip.conf"), "[global]\nindex-url = https://index.test/simple/\n");

  expect_one_download(block("translucent run --proxy"));
}

using ImagesGuide = RegistrySites;

TEST_F(ImagesGuide, SkopeoPullsFromDockerHubAndAnotherRegistryByTheirUsualNames) {
  const std::string files = net.site().files();
  const auto block = [&](std::string_view start) {
    return renamed(documented("guides/images.md", start), {{"quay.io", "index.test"},
                                                           {"registry-1.docker.io", "other.test"},
                                                           {"cache.example", "site1"},
                                                           {"/etc/containers/registries.conf.d", files}});
  };
  registry.add_image("prometheus/busybox", "latest", {layer});
  other.add_image("library/debian", "12", {layer});
  write_file(net.file("cache.conf"), block("default-registry ="));
  restart(net, "site1", "--config {files}/cache.conf --ca-file {files}/origins/root.pem");

  net.shell("site2", block("translucent env --proxy cache.example --for podman"));
  for (const char* image : {"index.test/prometheus/busybox:latest", "debian:12"}) {
    net.shell("site2", fmt::format("mount -t tmpfs private /var/lib; export HOME={0} TMPDIR={0}\n"
                                   "{1} --registries-conf {0}/translucent.conf copy docker://{2} dir:$(mktemp -d)",
                                   files, peer_program("bin/skopeo"), image));
  }

  EXPECT_THAT(valid(read_small_file(net.file("translucent.conf"))), EndsWith(block("[[registry]]")));
  EXPECT_LT(other.bytes_sent(), layer.size()) << "both images have this layer";
  EXPECT_THAT(
      net.shell("site1", "translucent list busybox"),
      testing::AllOf(testing::ContainsRegex("3.0 MiB +public"), testing::ContainsRegex(" name .*/manifests/latest")));
  const std::string for_docker = "translucent env --proxy cache.example --for dockerd";
  EXPECT_EQ(net.shell("site2", for_docker), documented_output("guides/images.md", for_docker));
}

TEST(WhyAMissGuide, TheLineThatExplainSuggestsMakesTheFileAHit) {
  constexpr std::string_view page = "guides/why-a-miss.md";
  const std::string explain = "translucent explain http://downloads.example/tool.bin";
  const Renamings names{{"downloads.example", "origin.test"}, {"downloads\\.example", "origin\\.test"}};
  Testbed net{lone_cache()};
  net.origin().reply("/tool.bin", "200 OK\r\nCache-Control: no-store", "a tool");
  const auto fetch = [&] { return way_of(net.fetch_from("client", "cache", "http://origin.test/tool.bin")); };
  fetch();

  const std::string shown = renamed(documented_output(page, explain), names);
  const std::string said = net.shell("cache", renamed(explain, names));
  for (const auto line : split(shown, "\n")) {
    EXPECT_TRUE(line.starts_with("Last fetch") || said.find(line) != std::string::npos) << line << '\n' << said;
  }

  write_file(net.file("cache.conf"), renamed(documented(page, "\nfreshness = "), names));
  restart(net, "cache", "--config {files}/cache.conf");
  EXPECT_EQ(fetch(), "direct");
  EXPECT_EQ(fetch(), "hit");
}

TEST(CiGuide, AJobWithTheProxyStillReachesItsOwnServices) {
  Testbed net{topology(R"(
      origin runner
      agent r --cache {cache}
      cache cache
      origin origin
      link runner r
      link r cache
      link r origin)")};
  std::string start = documented("guides/ci.md", "proxy=$(translucent find-proxy");
  const std::string example = "http://mirror.example/";
  start.replace(start.find(example), example.size(), "--timeout 5s http://origin/");

  EXPECT_EQ(net.shell("runner", start + "for host in localhost 127.0.0.1 origin; do\n"
                                        "  curl -s -o /dev/null -w '%{http_code} ' http://$host/file\ndone"),
            "200 200 200 ");
  EXPECT_THAT(net.origin("origin").clients_of("/file"), ElementsAre(net.address("cache")));
}

TEST(NetworkGuide, ClientsWithPublicAddressesComeInBesidePrivateOnes) {
  Testbed net{topology(R"(
      host public
      host private
      agent r --cache {cache}
      cache cache
      origin origin
      link public r 192.0.2.0/24
      link private r
      link r cache
      link r origin)")};
  for (const auto& [node, start] : {std::pair{"cache", "allow = loopback"}, {"r", "clients = private"}}) {
    write_file(net.file(node), documented("guides/network.md", start));
    net.stop(node);
    net.topology().set(node, "--config", net.file(node).string());
    net.start(node);
  }
  for (const char* client : {"public", "private"}) {
    EXPECT_EQ(net.shell(client, "translucent find-proxy --timeout 5s http://origin/"), "http://10.0.3.2:3128\n");
    EXPECT_TRUE(is_whole(net.fetch_from(client, "cache", "/file"), "/file")) << client;
  }
  EXPECT_EQ(net.curl("cache", {"--proxy", "127.0.0.1:3128", "http://origin/file"}).status, 200);
}

}  // namespace
}  // namespace translucent::testbed
