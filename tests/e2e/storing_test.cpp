// The wrong thing must not be stored, and the right thing must not be lost.
#include <fmt/chrono.h>

#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Storing : testing::Test {
  HttpMessage fetch(std::string_view path, std::string_view fields = "") {
    return ask(net, get(path, fields)).read_response();
  }

  Testbed net{lone_cache()};
};

TEST_F(Storing, AVariantIsLabelledByWhatTheOriginSaw) {
  net.origin().handle("/page", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(response_text("200 OK\r\nCache-Control: max-age=600\r\nVary: Accept-Language",
                              "in " + request.field("Accept-Language")));
  });
  EXPECT_EQ(fetch("/page", "Accept-Language: de\r\nConnection: Accept-Language\r\n").body, "in ");
  EXPECT_EQ(fetch("/page", "Accept-Language: de\r\n").body, "in de");
  EXPECT_EQ(way_of(fetch("/page")), "hit");
}

TEST_F(Storing, AFileThatAppearsWithAnOlderDateEndsIts404) {
  net.origin().reply("/file",
                     "404 Not Found\r\nCache-Control: max-age=1\r\nLast-Modified: Fri, 01 Jan 2021 00:00:00 GMT");
  fetch("/file");
  net.origin().handle("/file", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(request.has("If-Modified-Since") ? "HTTP/1.1 304 Not Modified\r\n\r\n"
                                                 : response_text("200 OK", "file"));
  });

  EXPECT_EQ(fetch("/file", "Cache-Control: max-age=0\r\n").body, "file");
}

TEST_F(Storing, APartThatSays200IsNeverTakenForTheWholeFile) {
  const std::string body = Origin::body("/file?size=3M");
  net.origin().handle("/file", [&](const ServedRequest& request, HttpStream& stream) {
    const std::string range = request.field("Range");
    const std::size_t size = range.empty() ? body.size() : std::stoul(range.substr(range.find('-') + 1)) + 1;
    const std::string part =
        range.empty() ? "" : fmt::format("\r\nContent-Range: bytes 0-{}/{}", size - 1, body.size());
    stream.send(response_text("200 OK\r\nCache-Control: max-age=600\r\nETag: \"a\"" + part, body.substr(0, size)));
  });

  EXPECT_EQ(fetch("/file", "Range: bytes=0-9\r\n").body, body.substr(0, 10));
  EXPECT_TRUE(fetch("/file").body == body);
}

TEST_F(Storing, APackageThatIsSecondsOldMayBeRebuilt) {
  const std::string now =
      fmt::format("{:%a, %d %b %Y %H:%M:%S} GMT", fmt::gmtime(WallClock::to_time_t(WallClock::now())));
  net.origin().reply("/pool/a_1_all.deb", fmt::format("200 OK\r\nDate: {0}\r\nLast-Modified: {0}", now), "first");
  fetch("/pool/a_1_all.deb");
  net.origin().reply("/pool/a_1_all.deb", "200 OK", "second");

  EXPECT_EQ(fetch("/pool/a_1_all.deb").body, "second");
}

TEST_F(Storing, AnExpiresThatIsNoHttpDateHasPassed) {
  for (const char* date :
       {"Thu, 18 Aug 50 02:01:18 GMT", "Thu 18 Aug 2050 02:01:18 GMT", "Thu, 18-Aug-2050 02:01:18 GMT"}) {
    net.origin().reply("/page", fmt::format("200 OK\r\nExpires: {}", date));
    fetch("/page");
    EXPECT_EQ(way_of(fetch("/page")), "direct") << date;
  }
}

TEST_F(Storing, AReloadThatShowsTheObjectUnchangedKeepsIt) {
  fetch("/file?size=3M");
  for (const char* request :
       {"HEAD http://origin/file?size=3M HTTP/1.1\r\nCache-Control: no-cache\r\n\r\n",
        "GET http://origin/file?size=3M HTTP/1.1\r\nCache-Control: no-cache, no-store\r\n\r\n",
        "GET http://origin/file?size=3M HTTP/1.1\r\nPragma: no-cache\r\nRange: bytes=5-9\r\n\r\n"}) {
    EXPECT_EQ(way_of(ask(net, request).read_response_head()), "direct");
    EXPECT_EQ(way_of(fetch("/file?size=3M")), "hit") << request;
  }

  net.origin().reply("/file", "200 OK\r\nETag: \"other\"");
  ask(net, "HEAD http://origin/file?size=3M HTTP/1.1\r\nCache-Control: no-cache\r\n\r\n").read_response_head();
  EXPECT_EQ(way_of(fetch("/file?size=3M")), "direct");
}

TEST_F(Storing, WhatAParentOnLoopbackFetchedIsAHitForOtherHosts) {
  const auto log = net.file("parent.log");
  const Process parent = net.site().spawn(
      "cache", {"translucent-cache", "--listen", "3200", "--icp-port", "0", "--admin", "none", "--memory-size", "0"},
      log);
  ASSERT_TRUE(comes_to_log(log, "ready"));
  restart(net, "cache", "--parent 127.0.0.1:3200:0");

  EXPECT_EQ(way_of(fetch("/file")), "parent");
  EXPECT_EQ(way_of(fetch("/file")), "hit");
}

TEST_F(Storing, AnIcpQueryIsAHitForAnyVariantThatIsNotOneClientsOwn) {
  for (const char* options : {"", "--memory-size 0 --cache-dir {files}/store"}) {
    restart(net, "cache", options);
    net.origin().reply("/zipped", "200 OK\r\nCache-Control: max-age=600\r\nVary: Accept-Encoding");
    net.origin().reply("/own", "200 OK\r\nCache-Control: max-age=600\r\nVary: Cookie");
    fetch("/zipped", "Accept-Encoding: gzip\r\n");
    fetch("/own", "Cookie: mine\r\n");
    const auto query = [&](const char* url) { return net.run("client", {"translucent", "query", "cache", url}).out; };

    EXPECT_TRUE(eventually([&] { return query("http://origin/zipped").find("HIT") != std::string::npos; })) << options;
    EXPECT_THAT(query("http://origin/own"), HasSubstr("MISS"));
  }
}

TEST_F(Storing, AStaleCopyStandsInForAnOriginThatIsDownUnlessThatIsForbidden) {
  const Words forbidding{"must-revalidate", "proxy-revalidate", "no-cache", "s-maxage=0"};
  for (const std::string& directive : forbidding) {
    net.origin().reply("/" + directive, "200 OK\r\nETag: \"a\"\r\nCache-Control: max-age=0, " + directive);
    fetch("/" + directive);
  }
  net.origin().reply("/old", "200 OK\r\nETag: \"a\"\r\nAge: 604801");
  fetch("/old");
  fetch("/file?max-age=0");

  net.kill("origin");

  const HttpMessage stale = fetch("/file?max-age=0", "Cache-Control: max-age=0\r\n");
  EXPECT_TRUE(is_whole(stale, "/file?max-age=0"));
  EXPECT_EQ(way_of(stale), "stale-if-offline");
  EXPECT_EQ(net.metric("cache", "translucent_cache_offline_hits_total"), 1);
  EXPECT_EQ(fetch("/file?max-age=0", "Cache-Control: no-cache\r\n").status, 502);
  EXPECT_EQ(fetch("/old").status, 502);
  for (const std::string& directive : forbidding) EXPECT_EQ(fetch("/" + directive).status, 502) << directive;
}

TEST_F(Storing, AnOriginsOwnErrorIsPassedOnExceptForAnIndexAndTheOptionTurnsItAllOff) {
  for (const char* path : {"/page", "/InRelease"}) {
    fetch(fmt::format("{}?max-age=0", path));
    net.origin().reply(path, "503 Unavailable");
  }
  EXPECT_EQ(fetch("/page?max-age=0").status, 503);
  EXPECT_EQ(fetch("/InRelease?max-age=0").status, 200);

  restart(net, "cache", "--stale-if-offline 0");
  fetch("/file?max-age=0");
  net.kill("origin");
  EXPECT_EQ(fetch("/file?max-age=0").status, 502);
}

TEST(StoringThroughTiers, AParentsStaleCopyIsTheLastResort) {
  Testbed net{
      topology("host client\ncache cache --parent parent:3128:0 --memory-size 0\ncache parent\norigin origin\n"
               "link client cache parent origin")};
  net.origin().reply("/InRelease", "200 OK", "old");
  net.fetch("parent", "/InRelease");
  net.origin().reply("/InRelease", "200 OK", "new");
  net.shell("parent", fmt::format("ip route add unreachable {}", net.address("origin")));

  net.kill("origin");
  EXPECT_EQ(net.fetch("cache", "/InRelease").body, "old");
  net.start("origin");
  net.origin().reply("/InRelease", "200 OK", "new");
  EXPECT_EQ(net.fetch("cache", "/InRelease").body, "new");
}

}  // namespace
}  // namespace translucent::testbed
