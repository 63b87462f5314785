// What an operator is told of misses: `explain`, `status` and `tail`.
#include <boost/json.hpp>

#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

struct Why : HttpsSite {
  boost::json::value explained(const std::string& url) const {
    return boost::json::parse(net.shell("cache", fmt::format("translucent explain --json '{}'", url)));
  }

  std::string told(const std::string& url, std::string_view field) const {
    return std::string{explained(url).at("not_stored").at(field).as_string()};
  }

  HttpMessage get_url(const std::string& url) const { return net.fetch_from("client", "cache", url); }
};

TEST_F(Why, ExplainNamesTheReasonAndItsLineMakesTheCacheStoreTheUrl) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"no-store", "200 OK\r\nCache-Control: no-store"}, {"private", "200 OK\r\nCache-Control: private, max-age=0"},
      {"no-cache", "200 OK\r\nCache-Control: no-cache"}, {"no-lifetime", "200 OK"},
      {"redirect", "302 Found\r\nLocation: /file"},      {"too-large", ""}};
  start_with("--memory-size 1M");
  std::string config = "memory-size = 1M\n";
  const auto url_of = [](const std::string& name) { return fmt::format("http://index/size=600K/a+b({})", name); };
  for (const auto& [name, head] : cases) {
    if (!head.empty()) net.origin("index").reply(url_of(name).substr(12), head, "body");
    get_url(url_of(name));
    EXPECT_EQ(told(url_of(name), "name"), name);
    config += told(url_of(name), "setting") + "\n";
  }

  write_file(net.file("config"), config.replace(config.find("/var/cache/translucent"), 22, net.file("store")));
  start_with("--config {files}/config");
  for (const auto& [name, head] : cases) {
    get_url(url_of(name));
    EXPECT_EQ(explained(url_of(name)).at("stored"), true) << name << '\n' << config;
  }
  // Even so, nothing is shared that may be personal.
  net.shell("cache", "translucent purge '" + url_of("private") + "'");
  net.fetch_from("client", "cache", url_of("private"), {"--cookie", "session=1"});
  EXPECT_EQ(told(url_of("private"), "name"), "private");
}

TEST_F(Why, AnOriginWithAPrivateAuthorityIsToldFromOneThatIsDown) {
  restart(net, "cache", "--mirror .test");
  EXPECT_THAT(by_mirror("index.test/a").body, HasSubstr("--ca-file"));
  EXPECT_EQ(told("https://index.test/a", "setting"), "ca-file = FILE");
}

TEST_F(Why, CredentialsAreNotBlamedWhenThereWereNone) {
  net.origin("index").reply("/v2/", "200 OK", "{}");
  net.origin("index").reply("/v2/app/manifests/1", "404 Not Found", "");
  by_tunnel("index.test/v2/", {"--user-agent", "podman/4"});
  by_tunnel("index.test/v2/app/manifests/1");
  EXPECT_EQ(told("https://index.test/v2/", "name"), "registry");
  EXPECT_EQ(told("https://index.test/v2/app/manifests/1", "name"), "status");
}

TEST_F(Why, ExplainTellsOfEvictionsPurgesTunnelsAndTheOperatorsOwnLimits) {
  restart(net, "cache", "--memory-size 1M --max-object-size 400K --never-store store --never-store-url /never");
  net.origin("index").handle("/chunked", [](const ServedRequest&, HttpStream& stream) {
    stream.send(fmt::format(
        "HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nTransfer-Encoding: chunked\r\n\r\n70000\r\n{}\r\n0\r\n\r\n",
        std::string(0x70000, 'a')));
  });
  const std::vector<std::pair<std::string, std::string>> cases{
      {"http://index/size=300K/first", "evicted"}, {"http://index/size=500K/", "max-object-size"},
      {"http://index/chunked", "max-object-size"}, {"http://store/a", "never-store"},
      {"http://index/never", "never-store"},       {"http://index/purged", "purged"}};
  for (const auto& [url, name] : cases) EXPECT_TRUE(get_url(url).complete);
  net.shell("cache", "translucent purge http://index/purged");
  for (int count = 0; count < 5; ++count) get_url(fmt::format("http://index/size=300K/{}", count));
  net.fetch_from("client", "cache", "https://index.test/size=2M/a", {"--insecure"});

  for (const auto& [url, name] : cases) EXPECT_EQ(told(url, "name"), name) << url;
  EXPECT_EQ(told("https://index.test/size=2M/a", "setting"), "decrypt = index.test");
  EXPECT_THAT(net.shell("cache", "translucent explain http://index/unasked"), HasSubstr("no client has asked"));
  get_url("http://index:81/");
  EXPECT_TRUE(eventually([&] { return net.metric("cache", "translucent_cache_tunnelled_bytes_total") > 0; }));
  EXPECT_THAT(net.shell("cache", "translucent status"),
              testing::AllOf(HasSubstr("of 1.0 MiB"),
                             testing::ContainsRegex("CACHE IT\nindex.test +2.0 MiB +tunnelled +decrypt = index.test"),
                             testing::ContainsRegex("cannot_connect +1")));
}

TEST_F(Why, TailFollowsTheRequestsThatPassItsFilters) {
  const auto follow = [&](const std::string& name, Words arguments) {
    arguments.insert(arguments.begin(), {"translucent", "tail", "--count", "1"});
    Process tail = net.site().spawn("cache", arguments, net.file(name));
    EXPECT_TRUE(comes_to_log(net.file(name), "Ctrl-C"));
    return tail;
  };
  std::array tails{follow("hits", {"--hits"}), follow("errors", {"--status", "4xx", "--json"}),
                   follow("client", {"--client", net.address("mirror").to_string(), "/b"})};
  net.origin("index").reply("/missing", "404 Not Found");

  for (const char* path : {"/b", "/a?token=secret", "/a?token=secret", "/missing"})
    get_url(fmt::format("http://index{}", path));
  for (const char* url : {"http://index/c", "http://store/b"}) net.fetch_from("mirror", "cache", url);

  for (Process& tail : tails) EXPECT_EQ(tail.wait(), 0);
  EXPECT_THAT(read_log(net.file("hits")), testing::ContainsRegex("MEM_HIT +200 .* GET http://index/a\\?\n$"));
  EXPECT_THAT(read_log(net.file("errors")),
              testing::AllOf(HasSubstr(R"("url":"http://index/missing")"), HasSubstr(R"("not_stored":"status")")));
  EXPECT_THAT(read_log(net.file("client")), EndsWith("GET http://store/b\n"));
}

}  // namespace
}  // namespace translucent::testbed
