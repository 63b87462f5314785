// What the cache does with the indexes and files of package registries.
#include "common/units.h"
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

using Registries = HttpsSite;

const Words as_npm{"--user-agent", "npm/10.0.0", "--header", "npm-auth-type: web"};

Words operator+(Words words, const Words& more) {
  words.insert(words.end(), more.begin(), more.end());
  return words;
}

TEST_F(Registries, AMirrorRewritesPyPIsLinksInBothFormsAndStoresTheOriginsBytes) {
  const std::string html =
      R"(<a href="https://store.test/a.whl#sha256=1"> <a href="https://store/b.whl"> <a href='/c.whl'> <a href="../d.whl">)";
  const std::string json = R"({"files": [{"url": "https://store.test/a.whl"}, {"url":"https:\/\/store\/b.whl"}]})";
  write_file(net.file("page"), json);
  const std::string compressed = net.shell("index", "gzip <" + net.file("page").string());
  net.origin("index").handle("/simple/a/", [=](const ServedRequest& request, HttpStream& stream) {
    const std::string head = "200 OK\r\nCache-Control: max-age=600\r\nETag: \"a\"\r\nContent-Type: ";
    stream.send(request.field("Accept").ends_with("json")
                    ? response_text(head + "application/vnd.pypi.simple.v1+json\r\nContent-Encoding: gzip", compressed)
                    : response_text(head + "text/html", html));
  });
  const Words for_json{"--compressed", "--header", "Accept: application/vnd.pypi.simple.v1+json"};

  const HttpMessage page = by_mirror("index.test/simple/a/", {"--range", "0-9"});
  EXPECT_EQ(
      page.body,
      R"(<a href="/store.test/a.whl#sha256=1"> <a href="https://store/b.whl"> <a href='/index.test/c.whl'> <a href="../d.whl">)");
  EXPECT_EQ(page.field("ETag"), "W/\"a\"");
  EXPECT_EQ(by_mirror("index.test/simple/a/", {"--header", "If-None-Match: W/\"a\""}).status, 304);
  EXPECT_EQ(by_tls_port("index.test/simple/a/", for_json).body,
            R"({"files": [{"url": "/store.test/a.whl"}, {"url":"https:\/\/store\/b.whl"}]})");

  EXPECT_EQ(by_tunnel("index.test/simple/a/").body, html);
  EXPECT_EQ(by_tunnel("index.test/simple/a/", for_json).body, json);
  EXPECT_THAT(net.origin("index").requests(), SizeIs(2));
}

TEST_F(Registries, ARedirectLeadsBackToTheMirrorOnlyForAListedHost) {
  for (const auto& [given, seen] : {std::pair{"https://store.test/a?b", "/store.test/a?b"},
                                    {"/b|c#d", "/index.test/b|c#d"},
                                    {"../../b", "/index.test/b"},
                                    {"https://store/a", "https://store/a"},
                                    {"//store/a", "https://store/a"},
                                    {"http://store.test/a", "http://store.test/a"}}) {
    net.origin("index").reply("/moved", fmt::format("302 Found\r\nSet-Cookie: a=b\r\nLocation: {}", given));
    const HttpMessage response = by_mirror("index.test/moved", {"--cookie", "of=another-host"});
    EXPECT_EQ(response.field("Location"), seen);
    EXPECT_FALSE(response.has("Set-Cookie") || net.origin("index").requests().back().has("Cookie"));
    EXPECT_EQ(by_tunnel("index.test/moved").field("Location"), given);
  }
}

TEST_F(Registries, AWheelIsReadByRangesFromOneCopy) {
  const std::string path = "/size=3M/a-1.0-py3-none-any.whl";
  const std::string end = by_mirror("store.test" + path, {"--range", "3000000-"}).body;
  EXPECT_TRUE(end == Origin::body(path).substr(3'000'000));

  const HttpMessage again = by_tunnel("store.test" + path, {"--range", "-1000"});
  EXPECT_TRUE(again.body == end.substr(end.size() - 1000));
  EXPECT_EQ(way_of(again), "hit");
}

TEST_F(Registries, NpmsTwoFormsOfMetadataNeverMixWhateverVarySays) {
  net.origin("index").handle("/@scope%2fa", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(request.has("If-None-Match") ? "HTTP/1.1 304 Not Modified\r\nVary: Origin\r\n\r\n"
                                             : response_text("200 OK\r\nETag: \"a\"", request.field("Accept")));
  });
  for (int round = 0; round < 3; ++round) {
    for (const std::string form : {"application/vnd.npm.install-v1+json", "application/json"}) {
      EXPECT_EQ(by_mirror("index.test/@scope%2fa", as_npm + Words{"--header", "Accept: " + form}).body, form);
    }
  }
  EXPECT_EQ(std::ranges::count_if(net.origin("index").requests(),
                                  [](const auto& request) { return request.has("If-None-Match"); }),
            4);
}

TEST_F(Registries, AnAuditIsPassedOnWithItsBody) {
  net.origin("index").handle("/-/npm/v1/security/advisories/bulk",
                             [](const ServedRequest& request, HttpStream& stream) {
                               stream.send(response_text("200 OK\r\nCache-Control: max-age=60", request.body));
                             });
  for (const auto way : {&HttpsSite::by_mirror, &HttpsSite::by_tunnel}) {
    EXPECT_EQ((this->*way)("index.test/-/npm/v1/security/advisories/bulk", as_npm + Words{"--data", "{}"}).body, "{}");
  }
  EXPECT_EQ(stored(), 0);
}

TEST_F(Registries, DocumentsOf40MegabytesPassWithinTheCachesMemoryBudget) {
  start_with("--memory-size 4M --cache-dir {files}/store");
  const std::string line = "<a href=\"https://store.test/a.whl\">\n";
  write_file(net.file("page"), net.shell("index", fmt::format("head -c 40000000 < <(yes '{}') | gzip -1", trim(line))));
  net.origin("index").reply("/simple/large/", "200 OK\r\nContent-Type: text/html\r\nContent-Encoding: gzip",
                            net.shell("index", "cat " + net.file("page").string()));
  const auto before = net.process("cache").peak_memory();

  for (int round = 0; round < 2; ++round)
    EXPECT_TRUE(is_whole(by_tunnel("index.test/size=40M/large", as_npm), "/size=40M/large"));
  const HttpMessage page = by_mirror("index.test/simple/large/", {"--compressed"});
  EXPECT_TRUE(page.complete);
  EXPECT_EQ(page.body.size(), 40'000'000 - 40'000'000 / line.size() * 7);
  const auto is_download = [](const ServedRequest& request) { return !request.has("If-None-Match"); };
  EXPECT_EQ(std::ranges::count_if(net.origin("index").requests_for("/size=40M/large"), is_download), 1);
  EXPECT_LT(net.process("cache").peak_memory() - before, 20 * mebibyte);
}

TEST_F(Registries, IndexesFollowTheirOriginAndStandInWhenItIsDownOrSays429) {
  const std::vector<std::pair<std::string, Words>> indexes{
      {"/simple/a/", {}},
      {"/a", as_npm},
      {"/se/rd/serde", {"--user-agent", "cargo/1.90.0"}},
      {"/a/@v/list", {}},
      {"/linux-64/repodata.json.zst", {}},
      {"/a/maven-metadata.xml", {"--user-agent", "Apache-Maven/3.8.7", "--header", "Cache-Control: no-cache"}}};
  for (const auto& [path, client] : indexes) {
    for (const char* version : {"first", "second"}) {
      net.origin("index").reply(path, "200 OK\r\nLast-Modified: Wed, 01 Jan 2020 00:00:00 GMT", version);
      EXPECT_EQ(by_mirror("index.test" + path, client).body, version) << path;
    }
    net.origin("index").reply(path, "429 Too Many Requests\r\nCache-Control: max-age=60");
    EXPECT_EQ(by_mirror("index.test" + path, client).body, "second") << path;
  }

  net.kill("index");
  for (const auto& [path, client] : indexes) EXPECT_EQ(by_tunnel("index.test" + path, client).body, "second") << path;
}

TEST_F(Registries, ReleasedFilesStayWithNoWordFromTheirOrigin) {
  for (const std::string path : {"/a/-/a-1.0.0.tgz", "/crates/a/1.0.0/download", "/a/@v/v1.0.0.mod", "/a/1.0/a-1.0.pom",
                                 "/linux-64/a-1.0-h1_0.conda", "/a-1.0-py3-none-any.whl.metadata"}) {
    const bool is_text = path.ends_with(".mod") || path.ends_with(".pom") || path.ends_with(".metadata");
    net.origin("store").reply(path, is_text ? "200 OK\r\nContent-Type: text/plain" : "200 OK", "released");
    by_mirror("store.test" + path);
    EXPECT_EQ(way_of(by_tunnel("store.test" + path)), "hit") << path;
  }
}

TEST_F(Registries, APrivateIndexWorksAndIsNeverSharedWhateverItSays) {
  start_with("--access-log {files}/access.log --cache-dir {files}/store");
  const std::string link = R"(<a href="/a-1.0-py3-none-any.whl"><a href="https://store.test/b">)";
  for (const char* path : {"/simple/a/", "/a-1.0-py3-none-any.whl"}) {
    net.origin("index").handle(path, [=](const ServedRequest& request, HttpStream& stream) {
      const std::string head = fmt::format("\r\nContent-Type: {}\r\nCache-Control: public, max-age=600",
                                           request.target.ends_with('/') ? "text/html" : "application/zip");
      stream.send(request.has("Authorization") ? response_text("200 OK" + head, link)
                                               : response_text("404 Not Found" + head, ""));
    });
  }
  const Words as_member{"--user", "member:secret"};
  EXPECT_EQ(by_mirror("index.test/simple/a/").status, 404);

  // A link to another host would take the password along, if it led through the mirror.
  EXPECT_EQ(by_mirror("index.test/simple/a/", as_member).body,
            R"(<a href="/index.test/a-1.0-py3-none-any.whl"><a href="https://store.test/b">)");
  EXPECT_EQ(by_tunnel("index.test/simple/a/", as_member).body, link);
  EXPECT_EQ(by_tunnel("index.test/a-1.0-py3-none-any.whl", as_member).status, 200);
  for (const char* url : {"index.test/simple/a/", "index.test/a-1.0-py3-none-any.whl"})
    EXPECT_EQ(by_tunnel(url).status, 404) << url;

  for (int round = 0; round < 2; ++round)
    EXPECT_EQ(way_of(by_mirror("index.test/t/secret/channel/noarch/repodata.json")), "direct");
  EXPECT_EQ(way_of(by_mirror("index.test/t/secret/channel/noarch/a-1.0-0.conda")), "direct");
  net.stop("cache");
  EXPECT_EQ(net.run("cache", {"grep", "-r", "secret", net.file("access.log"), net.file("store")}).exit_code, 1);
}

TEST_F(Registries, APasswordForOneMirroredHostGoesToAnotherOnlyIfThatAsks) {
  const Words as_member{"--user", "member:secret"};
  by_mirror("index.test/simple/a/", as_member);

  EXPECT_EQ(by_mirror("store.test/simple/a/", as_member).status, 200);
  EXPECT_FALSE(net.origin("store").requests().back().has("Authorization"));

  net.origin("store").handle("/private", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(response_text(request.has("Authorization") ? "200 OK" : "401 Unauthorized", ""));
  });
  EXPECT_EQ(by_mirror("store.test/private", as_member).status, 200);
}

}  // namespace
}  // namespace translucent::testbed
