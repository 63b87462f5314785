// Real package managers over https, by mirror path and by opened tunnel, at two sites with a cache on their path.
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

struct RealClient {
  const char* name;
  const char* format;
};

struct Clients : testing::TestWithParam<std::tuple<RealClient, const char*>> {
  Clients() {
    make_keys(net);
    // apt takes only a host that is listed by name, and the others also meet some that are not.
    net.shell("site1",
              fmt::format("rm -r {0}; translucent authority {0} .test index.test", net.file("authority").string()));
    const std::string key = "--peer-key-file {files}/peer-key ";
    restart(net, "path", key + "--ca-file {files}/origins/root.pem");
    for (const std::string number : {"1", "2"}) {
      restart(net, "site" + number, fmt::format("{}{}--translucent --discovery-timeout 5s", key, serving_https));
      // So that every byte has to come through the cache.
      net.shell("client" + number, "ip route replace unreachable 198.51.100.0/24");
    }

    net.shell("index", fmt::format("/usr/bin/python3 {}/make.py {} {}", scripts, client.format, net.file("").string()));
    for (const char* origin : {"index", "store"}) net.origin(origin).serve_files(net.file(origin));
    if (client.format == std::string_view{"npm"}) start_verdaccio();
  }

  void start_verdaccio() {
    write_certificate(net, "origins", "npm");
    write_file(net.file("verdaccio.yaml"), fmt::format(R"(
storage: {0}/npm
listen: https://0.0.0.0:443
https: {{key: {0}/npm.key, cert: {0}/npm.pem, ca: {0}/origins/root.pem}}
web: {{enable: false}}
packages: {{'**': {{access: $all}}}})",
                                                       net.file("").string()));
    verdaccio.emplace(net.site().spawn(
        "npm",
        {TRANSLUCENT_SOURCE "/build/npm-peers/node_modules/.bin/verdaccio", "--config", net.file("verdaccio.yaml")},
        net.site().log_file("npm")));
    if (!eventually([&] { return net.curl("npm", {"--insecure", "https://npm.test/-/ping"}).status == 200; }, 60s)) {
      fail("Verdaccio does not start; run scripts/install-npm-peers\n{}", net.log("npm"));
    }
  }

  double sent(std::string_view cache, std::string_view source) const {
    return net.metric(cache, fmt::format("translucent_cache_sent_bytes_total{{source=\"{}\"}}", source));
  }

  /// Runs the job at a site, and returns the share of its bytes that `cache` had stored.
  double run_job(int site, std::string_view cache) const {
    const double stored_before = sent(cache, "store");
    const double fetched_before = sent(cache, "upstream");
    net.shell(fmt::format("client{}", site),
              fmt::format("{}/job.bash {} {} site{} {}", scripts, client.name, std::get<1>(GetParam()), site,
                          net.file("").string()),
              120s);
    // A reply is counted after its last byte has gone.
    const auto total = [&] { return sent(cache, "store") + sent(cache, "upstream") - stored_before - fetched_before; };
    EXPECT_TRUE(eventually([&] { return total() > 2e6; })) << cache << " has sent " << total();
    return (sent(cache, "store") - stored_before) / total();
  }

  static constexpr std::string_view scripts = TRANSLUCENT_SOURCE "/tests/e2e/registries";
  const RealClient client = std::get<0>(GetParam());
  Testbed net{topology(R"(
      host client1
      host client2
      cache site1
      cache site2
      agent r --cache {path} --probe-interval 0
      cache path
      origin index --https
      origin store --https
      host npm
      link client1 site1 r
      link client2 site2 r
      link r path
      link r index store npm 198.51.100.0/24)")};
  std::optional<Process> verdaccio;
};

TEST_P(Clients, TheSecondRunComesFromTheCacheAndASecondSitesFromTheCacheOnThePath) {
  EXPECT_LT(run_job(1, "path"), 0.01);

  EXPECT_GE(run_job(1, "site1"), 0.99);
  EXPECT_GE(run_job(2, "path"), 0.99);
  const bool is_cargo_in_tunnel =
      client.name == std::string_view{"cargo"} && std::get<1>(GetParam()) == std::string_view{"tunnel"};
  EXPECT_TRUE(!is_cargo_in_tunnel || net.metric("site1", "translucent_cache_http2_connections_total") > 0);
}

const std::vector<RealClient> real_clients{{"pip", "pypi"},    {"npm", "npm"}, {"pnpm", "npm"},    {"yarn", "npm"},
                                           {"cargo", "cargo"}, {"go", "go"},   {"maven", "maven"}, {"apt", "apt"}};

INSTANTIATE_TEST_SUITE_P(Real, Clients,
                         testing::Combine(testing::ValuesIn(real_clients), testing::Values("mirror", "tunnel")),
                         [](const auto& test) {
                           return fmt::format("{}_by_{}", std::get<0>(test.param).name, std::get<1>(test.param));
                         });

}  // namespace
}  // namespace translucent::testbed
