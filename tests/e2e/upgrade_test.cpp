// A store that the first release wrote. stores/make-format-1 says what is in it.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Upgrade : testing::Test {
  Upgrade() {
    net.kill("origin");
    net.shell("cache", fmt::format("mkdir {0}; tar -xf {1}/tests/e2e/stores/format-1.tar.gz -C {0}",
                                   net.file("store").string(), TRANSLUCENT_SOURCE));
  }

  void open(std::string_view options = "") {
    restart(net, "cache", fmt::format("--cache-dir {{files}}/store {}", options));
  }

  HttpMessage fetch(std::string_view path, std::string_view fields = "") {
    return ask(net, get(path, fields)).read_response();
  }

  bool has_secret_on_disk() { return net.run("cache", {"grep", "-r", "secret", net.file("store")}).exit_code == 0; }

  Testbed net{topology("host client\ncache cache\norigin origin --https\nlink client cache origin")};
};

TEST_F(Upgrade, AllThatMayBeServedIsServedWhole) {
  for (int start = 0; start < 2; ++start) {
    open();
    EXPECT_EQ(fetch("/plain").body, "plain");
    EXPECT_EQ(fetch("/cookie").body, "cookie");
    EXPECT_EQ(fetch("/varies", "Authorization: Bearer secret\r\nAccept: a\r\n").body, "varies");
    EXPECT_EQ(fetch("/InRelease", "Cache-Control: max-stale\r\n").body, "index");
    EXPECT_THAT(fetch("/large").body, testing::AllOf(SizeIs(1'500'000), EndsWith("0123456789")));
    EXPECT_EQ(fetch("/sliced", "Range: bytes=1048580-\r\n").body, "456789");
  }
}

TEST_F(Upgrade, ItsCookiesCredentialsAndBlockPagesAreNeitherServedNorKept) {
  ASSERT_TRUE(has_secret_on_disk());
  open();

  EXPECT_FALSE(fetch("/cookie").has("Set-Cookie"));
  EXPECT_EQ(fetch("/varies", "Authorization: Bearer other\r\nAccept: a\r\n").status, 502);
  EXPECT_EQ(fetch("/keyed", "Cache-Control: max-stale\r\n").status, 502);
  EXPECT_EQ(fetch("/pool/a_1_all.deb").status, 502);
  EXPECT_TRUE(eventually([&] { return !has_secret_on_disk(); }));
}

TEST_F(Upgrade, ItsCookiesStayForAnOperatorWhoSharesThem) {
  open("--share-cookies");
  EXPECT_EQ(fetch("/cookie").field("Set-Cookie"), "session=secret");
}

TEST_F(Upgrade, ItsHttpsResponsesAreServedOnceTheOriginHasConfirmedThem) {
  const auto fetch_https = [&] { return ask(net, "GET https://origin/plain HTTP/1.1\r\n\r\n").read_response(); };
  open("--ca-file {files}/origins/root.pem");
  EXPECT_EQ(fetch_https().status, 502);
  EXPECT_EQ(net.run("cache", {"translucent", "query", "localhost", "https://origin/plain"}).exit_code, 3);

  net.start("origin");
  net.origin().reply("/plain", "304 Not Modified\r\nETag: \"a\"");
  EXPECT_EQ(fetch_https().body, "plain");

  net.kill("origin");
  open();
  EXPECT_EQ(way_of(fetch_https()), "hit");
}

TEST_F(Upgrade, ItsBodiesStayWholeBesideNewOnesAfterAKill) {
  open();
  EXPECT_THAT(net.shell("cache", "cat " + net.file("store/format").string()), StartsWith("translucent-cache store 2 "));
  const HttpMessage large = fetch("/large");
  net.start("origin");
  for (int pass = 0; pass < 2; ++pass) fetch("/new?size=20M");
  net.kill("origin");
  net.kill("cache");
  net.start("cache");

  EXPECT_TRUE(fetch("/large").body == large.body);
  EXPECT_TRUE(is_whole(fetch("/new?size=20M"), "/new?size=20M"));
}

}  // namespace
}  // namespace translucent::testbed
