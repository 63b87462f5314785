// What works without the cache works with it, and is cached, or the cache says why not.
#include <list>

#include "tests/e2e/registry_site.h"

namespace translucent::testbed {
namespace {

struct Jobs : HttpsSite {
  Origin& index() { return net.origin("index"); }
  std::string explain(std::string_view url) const {
    return net.shell("cache", fmt::format("translucent explain https://{}", url));
  }

  /// A large file of a model, at any revision.
  void serve_model(std::uint64_t size = 7) {
    index().handle_others([size, commit = commit](const ServedRequest& request, HttpStream& stream) {
      const std::string start = "/a/b/resolve/";
      const bool is_there =
          std::ranges::any_of(Words{"main", "refs/convert/parquet", commit},
                              [&](const std::string& revision) { return request.target == start + revision + "/f"; });
      stream.send(response_text(!is_there
                                    ? "404 Not Found"
                                    : fmt::format("302 Found\r\nLocation: https://store.test/f\r\nX-Repo-Commit: {}\r\n"
                                                  "X-Linked-Etag: \"{}\"\r\nX-Linked-Size: {}\r\nX-Xet-Hash: 1",
                                                  commit, digest_of("weights").substr(7), size),
                                ""));
    });
    net.origin("store").handle(
        "/f", [](const ServedRequest& request, HttpStream& stream) { send_bytes(request, stream, "weights"); });
  }

  const std::string commit = std::string(40, 'c');
};

TEST_F(Jobs, AVersionThatWasJustPublishedIsSeenByTheFormatsOwnClients) {
  for (const auto& [path, client] : {std::pair{"/a", "npm/10"}, {"/se/rd/serde", "cargo/1"}, {"/simple/a/", "uv/1"}}) {
    for (const std::string version : {"1", "2"}) {
      index().reply(path, fmt::format("200 OK\r\nCache-Control: public, max-age=300\r\nETag: \"{}\"", version),
                    version);
      EXPECT_EQ(by_tunnel(fmt::format("index.test{}", path), {"--user-agent", client}).body, version) << path;
    }
  }

  start_with(R"("--freshness=^https://index\.test/[^/]+$ 0 0% 0 index immutable")");
  by_tunnel("index.test/a", {"--user-agent", "npm/10"});
  EXPECT_EQ(way_of(by_tunnel("index.test/a", {"--user-agent", "npm/10"})), "hit");
}

TEST_F(Jobs, ACdnsCookieKeepsNoPackageOutOfTheStoreAndALoginsCookieDoes) {
  index().handle_others([](const ServedRequest&, HttpStream& stream) {
    stream.send(response_text("200 OK\r\nSet-Cookie: __cf_bm=1; Path=/", "package"));
  });
  for (const auto& [cookies, way] : {std::pair{"__cf_bm=1; _cfuvid=2", "hit"}, {"__cf_bm=1; session=3", "direct"}}) {
    const std::string url = fmt::format("index.test/{}-1.0-py3-none-any.whl", way);
    by_tunnel(url, {"--cookie", cookies});
    EXPECT_EQ(way_of(by_tunnel(url, {"--cookie", cookies})), way);
  }
  EXPECT_EQ(index().requests().back().field("Cookie"), "__cf_bm=1; session=3");
}

TEST_F(Jobs, TheRuleForAWheelThatSaysNoStoreCoversItsDirectory) {
  index().handle_others([](const ServedRequest&, HttpStream& stream) {
    stream.send(response_text("200 OK\r\nCache-Control: no-store, max-age=0", "wheel"));
  });
  by_mirror("index.test/cuda/a-1.0-py3-none-any.whl");
  const std::string advice = explain("index.test/cuda/a-1.0-py3-none-any.whl");
  write_file(net.file("rule.conf"), cut(advice.substr(advice.find("freshness =")), '\n').first);

  start_with("--config {files}/rule.conf");

  by_mirror("index.test/cuda/b-2.0-py3-none-any.whl");
  EXPECT_EQ(way_of(by_mirror("index.test/cuda/b-2.0-py3-none-any.whl")), "hit");
}

TEST_F(Jobs, AFileWhoseETagHasNoQuotesIsFetchedOnceHoweverOftenItIsResumed) {
  const std::string file = noise(1, 4 << 20);
  const auto sent = std::make_shared<std::atomic<std::size_t>>();
  index().handle("/file", [file, sent](const ServedRequest& request, HttpStream& stream) {
    *sent += send_bytes(request, stream, file, "ETag: abc\r\nLast-Modified: Wed, 01 Jan 2020 00:00:00 GMT\r\n");
  });

  for (const std::size_t start : {1 << 20, 2 << 20, 3 << 20}) {
    const HttpMessage rest =
        by_mirror("index.test/file", {"--range", fmt::format("{}-", start), "--header", "If-Range: abc"});
    EXPECT_TRUE(rest.body == file.substr(start));
  }
  EXPECT_LE(*sent, 3 << 20);
}

TEST_F(Jobs, LinksToListedHostsStayOnTheMirrorForHelmNuGetAndAnyReaderOfWheelPages) {
  const std::vector<std::array<std::string, 5>> pages{
      {"/index.yaml", "Helm/4", "text/yaml", "home: https://store.test/\nurls:\n    - https://store.test/a-1.0.0.tgz",
       "home: https://store.test/\nurls:\n    - http://cache:3128/store.test/a-1.0.0.tgz"},
      {"/v3/index.json", "NuGet Command Line/6", "application/json",
       R"([{"@id": "https://store.test/v3-flatcontainer/"}, {"@id": "https://store.test/signatures/"}])",
       R"([{"@id": "http://cache:3128/store.test/v3-flatcontainer/"}, {"@id": "https://store.test/signatures/"}])"},
      {"/whl/torch/", "Bazel/9", "text/html", R"(<a href="https://store.test/a.whl">)",
       R"(<a href="/store.test/a.whl">)"},
      {"/docs/", "curl/8", "text/html", R"(<a href="/a.html">)", R"(<a href="/a.html">)"},
      {"/api/items/", "curl/8", "application/json", R"({"url": "/a.whl"})", R"({"url": "/a.whl"})"}};
  for (const auto& [path, client, type, sent, expected] : pages) {
    index().reply(path, "200 OK\r\nContent-Type: " + type, sent);
    EXPECT_EQ(by_mirror("index.test" + path, {"--user-agent", client}).body, expected);
    EXPECT_EQ(by_tunnel("index.test" + path, {"--user-agent", client}).body, sent);
  }
}

TEST_F(Jobs, StatusAndExplainSayWhenAClientLeavesTheMirror) {
  const std::string tarball = "index.test/a/-/a-1.0.0.tgz";
  by_mirror("index.test/a", {"--user-agent", "npm/10"});
  EXPECT_THAT(explain(tarball), Not(HasSubstr("links-past-mirror")));

  by_mirror("index.test/a", {"--user-agent", "Bun/1"});

  EXPECT_THAT(explain(tarball), HasSubstr("links-past-mirror"));
  EXPECT_THAT(net.shell("cache", "translucent status"), HasSubstr("links-past-mirror"));
}

TEST_F(Jobs, ARewrittenPageIsKeptForItsVersionAndItsListOfHosts) {
  const auto publish = [&](std::string_view file) {
    const std::string page =
        net.shell("index", fmt::format("echo -n '<a href=\"https://store.test/{}\">' | gzip", file));
    index().reply("/simple/a/",
                  "200 OK\r\nContent-Type: text/html\r\nContent-Encoding: gzip\r\nCache-Control: max-age=600", page);
  };
  const auto expect_page = [&](std::string_view link, Words arguments = {}) {
    arguments.emplace_back("--compressed");
    EXPECT_EQ(by_mirror("index.test/simple/a/", arguments).body, fmt::format("<a href=\"{}\">", link));
    const HttpMessage again = by_mirror("index.test/simple/a/", {"--compressed"});
    EXPECT_EQ(again.body, fmt::format("<a href=\"{}\">", link));
    EXPECT_TRUE(again.has("Content-Length")) << "it was rewritten again";
  };
  const auto list_hosts = [&](std::string_view hosts) {
    write_file(net.file("hosts.conf"), fmt::format("mirror = {}\n", hosts));
  };
  list_hosts(".test");
  restart(net, "cache", "--config {files}/hosts.conf --ca-file {files}/origins/root.pem");

  publish("first");
  expect_page("/store.test/first");
  publish("second");
  expect_page("/store.test/second", {"--header", "Cache-Control: max-age=0"});
  list_hosts("index.test");
  net.reload("cache");
  expect_page("https://store.test/second");

  net.shell("cache", "translucent purge https://index.test/simple/a/");
  EXPECT_EQ(stored(), 0);
}

TEST_F(Jobs, AModelsListingStaysOnTheMirrorAndLeavesOnlyHugeFilesToXet) {
  const std::string path = "/api/models/a/b/tree/main";
  index().reply(path, fmt::format("200 OK\r\nLink: <https://index.test{}?cursor=2>; rel=\"next\"", path),
                R"([{"size":7,"xetHash":"1"},{"size":50000000001,"xetHash":"2"}])");
  const std::string edited = R"([{"size":7},{"size":50000000001,"xetHash":"2"}])";

  const HttpMessage page = by_mirror("index.test" + path);
  EXPECT_EQ(page.field("Link"), fmt::format("<http://cache:3128/index.test{}?cursor=2>; rel=\"next\"", path));
  EXPECT_EQ(page.body, edited);
  EXPECT_EQ(by_tunnel("index.test" + path, {"--oauth2-bearer", "mine"}).body, edited);

  serve_model();
  EXPECT_FALSE(by_mirror("index.test/a/b/resolve/main/f", {"--head"}).has("X-Xet-Hash"));
  serve_model(50'000'000'001);
  EXPECT_TRUE(by_mirror("index.test/a/b/resolve/main/f", {"--head"}).has("X-Xet-Hash"));
  EXPECT_THAT(explain("index.test/a/b/resolve/main/f"), HasSubstr("only by Xet"));
}

TEST_F(Jobs, ARevisionMayBeARef) {
  serve_model();
  EXPECT_EQ(by_mirror("index.test/a/b/resolve/refs/convert/parquet/f").body, "weights");
}

TEST_F(Jobs, ABranchKeepsItsOldFileUntilTheNewOneIsAllHere) {
  serve_model();
  by_tunnel("index.test/a/b/resolve/main/f");
  const std::string newer = noise(1, 1 << 20);
  index().reply(
      "/a/b/resolve/main/f",
      fmt::format(
          "302 Found\r\nLocation: https://store.test/f\r\nX-Repo-Commit: {}\r\nX-Linked-Etag: {}\r\nX-Linked-Size: {}",
          commit, digest_of(newer).substr(7), newer.size()));
  net.origin("store").handle("/f", [=](const ServedRequest& request, HttpStream& stream) {
    send_bytes(request, stream, newer, "", request.has("Range") ? 0 : 500'000);
  });
  EXPECT_FALSE(by_tunnel("index.test/a/b/resolve/main/f").complete);

  net.kill("index");

  EXPECT_EQ(by_tunnel("index.test/a/b/resolve/main/f").body, "weights");
}

TEST_F(Jobs, AClientWithAQuotaOfItsOwnSeesABranchMoveWhileAnyoneIsLimited) {
  serve_model();
  by_tunnel("index.test/a/b/resolve/main/f");
  index().handle_others([](const ServedRequest& request, HttpStream& stream) {
    request.has("Authorization") ? void(send_bytes(request, stream, "newer"))
                                 : void(stream.send(response_text("429 Too Many Requests\r\nRetry-After: 60", "")));
  });

  EXPECT_EQ(by_tunnel("index.test/a/b/resolve/main/f").body, "weights");
  EXPECT_EQ(by_tunnel("index.test/a/b/resolve/main/f", {"--oauth2-bearer", "mine"}).body, "newer");
}

TEST_F(Jobs, APublicModelsRevisionStandsInWhereEveryJobHasAToken) {
  const std::string url = "index.test/api/models/a/b/revision/main";
  index().reply("/api/models/a/b/revision/main", "200 OK", "revision");
  by_tunnel(url, {"--oauth2-bearer", "mine"});
  ASSERT_TRUE(eventually([&] { return stored() == 1; }));

  net.kill("index");

  EXPECT_EQ(by_tunnel(url, {"--oauth2-bearer", "mine"}).body, "revision");
}

TEST_F(Jobs, AUrlThatOnlyLooksLikeAModelsCostsOneHead) {
  for (int round = 0; round < 3; ++round) by_mirror("index.test/dns/resolve/a/b?download=true");
  by_mirror("index.test/@types/resolve/-/resolve-1.0.0.tgz");
  EXPECT_EQ(std::ranges::count(index().requests(), "HEAD", &ServedRequest::method), 1);
}

struct ImageJobs : RegistrySites {
  std::size_t heads() {
    return std::ranges::count_if(net.origin("index").requests(), [](const ServedRequest& request) {
      return request.method == "HEAD" && request.target.find("/manifests/") == std::string::npos;
    });
  }
  double misses_at_path() const { return count("path", "requests_total{outcome=\"uri-miss\"}"); }

  /// Returns its path, which spells its digest.
  std::string add_wheel(const std::string& name) {
    const std::string hash = net.shell("index", fmt::format("echo -n {} | b2sum --length 256", name));
    std::string path = fmt::format("/packages/{}/{}/{}/{}-1-py3-none-any.whl", hash.substr(0, 2), hash.substr(2, 2),
                                   hash.substr(4, 60), name);
    net.origin("index").handle(
        path, [name](const ServedRequest& request, HttpStream& stream) { send_bytes(request, stream, name); });
    return path;
  }

  const std::string tag = "/v2/app/manifests/1";
};

TEST_F(ImageJobs, NoHeadGoesBeforeAnObjectWhenThereIsNoCacheToAsk) {
  start_site("site1", "--max-intercepts 0");
  EXPECT_EQ(pull("site1", "/index.test" + add_wheel("a")).body, "a");
  EXPECT_EQ(heads(), 0);

  // The first shows where the registry keeps its blobs.
  pull("site1", registry.add_blob("app", "first"));
  const std::size_t before = heads();
  EXPECT_EQ(pull("site1", registry.add_blob("app", "second")).body, "second");
  EXPECT_EQ(heads(), before);
}

TEST_F(ImageJobs, WhatAPublicManifestOrIndexListsGoesToTheCacheOnThePathWithNoHeadAndNothingElseDoes) {
  registry.add_image("app", "1", {"a"});
  const std::string listed = add_wheel("b");
  net.origin("index").reply("/simple/b/", "200 OK", fmt::format("<a href=\"https://index.test{}\">", listed));
  for (const std::string& path :
       {tag, registry.add_blob("app", "a"), std::string{"/index.test/simple/b/"}, "/index.test" + listed})
    EXPECT_EQ(pull("site1", path).status, 200) << path;
  EXPECT_EQ(heads(), 0);
  EXPECT_EQ(misses_at_path(), 3);

  registry.add_image("open", "1", {"c"});
  pull("site1", "/v2/open/manifests/1");
  registry.admit_only("hidden", {"alice"});
  const std::string unlisted = fmt::format("/packages/aa/aa/{}/b-2-py3-none-any.whl", std::string(60, 'a'));
  EXPECT_EQ(pull("site1", registry.add_blob("hidden", "c"), "alice").body, "c");
  EXPECT_EQ(pull("site1", "/index.test" + unlisted).status, 401);
  EXPECT_EQ(misses_at_path(), 4);
}

TEST_F(ImageJobs, LayersAreSharedThoughTheRegistryRefusesEveryHeadOfOne) {
  const std::string path = registry.add_blob("app", layer);
  net.origin("index").handle(path, [this](const ServedRequest& request, HttpStream& stream) {
    request.method == "HEAD" ? void(stream.send(response_text("401 Unauthorized", "")))
                             : registry.serve(request, stream);
  });

  for (const char* site : {"site1", "site2"}) EXPECT_TRUE(pull(site, path, "alice").body == layer);
  EXPECT_TRUE(has_sent(layer.size()));
}

TEST_F(ImageJobs, TheTokenHasTheChallengesScopeAndMayLieBehindARedirect) {
  registry.add_image("app", "1", {"a"});
  registry.add_image("closed", "1", {"b"});
  net.origin("index").handle_others([this](const ServedRequest& request, HttpStream& stream) {
    const bool is_let_in =
        request.field("Authorization") == "Bearer alice" ||
        (request.field("Authorization") == "Bearer anonymous" && request.target.starts_with("/v2/app/"));
    if (is_let_in) return registry.serve(request, stream);
    stream.send(
        response_text(fmt::format("401 Unauthorized\r\nWWW-Authenticate: Bearer realm=\"https://index.test/moved\"{}",
                                  request.target == "/v2/" ? "" : ",scope=\"aws\""),
                      ""));
  });
  net.origin("index").handle("/moved", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(response_text(fmt::format("307 Moved\r\nLocation: /token?{}", cut(request.target, '?').second), ""));
  });
  net.origin("index").handle("/token", [this](const ServedRequest& request, HttpStream& stream) {
    request.target.ends_with("scope=aws") ? registry.serve(request, stream)
                                          : void(stream.send(response_text("200 OK", R"({"token": "none"})")));
  });

  EXPECT_EQ(pull("site2", "/v2/closed/manifests/1", "translucent-login.YWxpY2U6c2VjcmV0").status, 200);
  EXPECT_EQ(pull("site1", tag, "translucent-anonymous").status, 200);
}

TEST_F(ImageJobs, AUserOfAVirtualRepositoryGetsItsOwnImageAndTagsAndNobodyElseDoes) {
  registry.add_image("app", "1", {"for anyone"});
  other.add_image("app", "1", {"for alice"});
  net.origin("index").handle_others([this](const ServedRequest& request, HttpStream& stream) {
    const bool is_alice = request.field("Authorization") == "Bearer alice";
    if (is_alice && request.target.ends_with("/tags/list"))
      return void(stream.send(response_text("200 OK", "her tags")));
    (is_alice ? other : registry).serve(request, stream);
  });

  for (int round = 0; round < 2; ++round) {
    EXPECT_THAT(pull("site1", tag).body, HasSubstr(digest_of("for anyone")));
    EXPECT_EQ(pull("site1", "/v2/app/tags/list").body, "app");
    EXPECT_THAT(pull("site1", tag, "alice").body, HasSubstr(digest_of("for alice")));
    EXPECT_EQ(pull("site1", "/v2/app/tags/list", "alice").body, "her tags");
  }
  net.kill("index");
  EXPECT_EQ(pull("site1", tag, "alice").status, 502);
}

TEST_F(ImageJobs, DockerdsOneLoginForTheMirrorGoesToNoRegistryOfAPublicImage) {
  registry.add_image("app", "1", {"a"});
  EXPECT_EQ(pull("site1", tag, "translucent-login.YWxpY2U6c2VjcmV0", "User-Agent: docker/20\r\n").status, 200);
  for (const ServedRequest& request : net.origin("index").requests())
    EXPECT_THAT(request.field("Authorization"), Not(StartsWith("Basic")));
}

TEST_F(ImageJobs, OllamaGetsALinkWhoseRangesComeFromOneDownload) {
  const std::string path = registry.add_blob("app", layer);
  const Gate gate;
  hold_bodies_at(gate);

  HttpStream first = begin_pull("site1", path, "", "User-Agent: ollama/0.24\r\n");
  EXPECT_EQ(first.read_response_head().field("Location"), "./" + digest_of(layer));
  std::list<HttpStream> parts;
  for (const int start : {0, 1 << 20, 2 << 20})
    parts.push_back(begin_pull("site1", path, "", fmt::format("Range: bytes={}-{}\r\n", start, start + (1 << 20) - 1)));
  ASSERT_TRUE(eventually([&] { return count("site1", "client_connections") == 4; }));
  gate.open();

  std::string joined;
  for (HttpStream& part : parts) joined += part.read_response().body;
  EXPECT_TRUE(joined == layer);
  EXPECT_TRUE(has_sent(layer.size()));

  registry.admit_only("closed", {"alice"});
  registry.send_bodies_with(nullptr);
  const HttpMessage own = pull("site1", registry.add_blob("closed", "private"), "alice", "User-Agent: ollama/0.24\r\n");
  EXPECT_THAT(own.field("Location"), StartsWith("https://store.test/signed/"));
}

TEST_F(ImageJobs, AScriptStillSeesHowManyPullsItHasLeft) {
  const std::string manifest = pull("site1", registry.add_image("app", "1", {"a"})).body;
  net.origin("index").handle(tag, [=](const ServedRequest& request, HttpStream& stream) {
    send_bytes(request, stream, manifest, MockRegistry::fields_of_manifest(manifest) + "ratelimit-remaining: 76\r\n");
  });
  EXPECT_EQ(pull("site1", tag, "", "", "HEAD").field("ratelimit-remaining"), "76");
}

}  // namespace
}  // namespace translucent::testbed
