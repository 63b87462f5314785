// Files that a digest names outside registries, redirects that the cache follows, and mirrors with the same content.
#include "tests/e2e/registry_site.h"

namespace translucent::testbed {
namespace {

struct Digests : RegistrySites {
  HttpMessage get_url(std::string_view site, std::string_view url, std::string_view fields = "") const {
    return ask(net, fmt::format("GET {} HTTP/1.1\r\n{}\r\n", url, fields), site).read_response();
  }

  std::string hash_by(std::string_view command) const {
    write_file(net.file("layer"), layer);
    return std::string{cut(net.shell("index", fmt::format("{} <{}", command, net.file("layer").string())), ' ').first};
  }

  std::size_t gets_of(std::string_view host, std::string_view path) {
    return std::ranges::count(net.origin(host).requests_for(path), "GET", &ServedRequest::method);
  }
};

TEST_F(Digests, StrongHashesInUrlsLetAnyCacheOnThePathServeHttpsAndWeakOnesDoNot) {
  const std::string blake = hash_by("b2sum -l 256");
  const std::vector<std::pair<std::string, const char*>> cases{
      {fmt::format("/packages/{}/{}/{}/a-1-py3-none-any.whl", blake.substr(0, 2), blake.substr(2, 2), blake.substr(4)),
       "translucent"},
      {"/dists/a/by-hash/SHA512/" + hash_by("sha512sum"), "translucent"},
      {"/dists/a/by-hash/SHA256/" + hash_by("sha256sum"), "translucent"},
      {"/repodata/" + hash_by("sha256sum") + "-primary.xml.gz", "hit"},
      {"/dists/a/by-hash/MD5Sum/" + hash_by("md5sum"), "direct"},
      {"/repodata/" + hash_by("sha1sum") + "-primary.xml.gz", "direct"}};
  for (const auto& [path, way] : cases) {
    net.origin("other").reply(path, "200 OK", layer);
    for (const char* site : {"site1", "site2"}) {
      const HttpMessage response = get_url(site, "https://other.test" + path);
      EXPECT_TRUE(response.complete && response.body == layer) << path;
      EXPECT_EQ(way_of(response), way) << path;
    }
    EXPECT_EQ(gets_of("other", path), way == std::string_view{"direct"} ? 2
                                      : way == std::string_view{"hit"}  ? 0
                                                                        : 1)
        << path;
  }
}

TEST_F(Digests, ACacheThatCannotFetchIsAvoidedAlsoWhereItWasFoundTowardAStorageHost) {
  net.shell("path", fmt::format("ip route add unreachable {}", net.address("index")));

  for (const std::uint64_t seed : {1, 2, 3})
    EXPECT_EQ(pull("site1", registry.add_blob("app", noise(seed, 5 << 20))).status, 200);

  EXPECT_EQ(count("site1", "next_hop_failures_total"), 1);
}

TEST_F(Digests, ASiteWhoseUrlsOnlyLookLikeDigestsStillWorksAndIsNotStored) {
  restart(net, "site1", "--ca-file {files}/origins/root.pem");
  const std::string path = fmt::format("/packages/aa/aa/{}/a.whl", std::string(60, 'a'));
  for (const std::string& body : {layer, std::string{"small"}}) {
    net.origin("other").reply(path, "200 OK", body);
    const HttpMessage response = get_url("site1", "https://other.test" + path);
    EXPECT_TRUE(response.complete && response.body == body);
  }
  EXPECT_EQ(count("site1", "memory_objects"), 0);
  net.origin("other").reply("/v2/things/manifests/a", "200 OK", "no registry");
  EXPECT_EQ(get_url("site1", "https://other.test/v2/things/manifests/a").body, "no registry");
}

TEST_F(Digests, HuggingFacesClientGetsAModelFromTheCacheOnThePathAndAGatedOneOnlyWithItsToken) {
  const std::string commit(40, 'c');
  const std::string gated = noise(3, 1 << 20);
  net.origin("other").handle_others([&](const ServedRequest& request, HttpStream& stream) {
    const bool is_gated = request.target.starts_with("/team/gated/");
    if (is_gated && request.field("Authorization") != "Bearer hf_member") {
      stream.send(response_text("401 Unauthorized", ""));
    } else if (request.target.ends_with("config.json")) {
      send_bytes(request, stream, "{}",
                 fmt::format("X-Repo-Commit: {}\r\nETag: \"{}\"\r\n", commit, std::string(40, 'a')));
    } else {
      const std::string& bytes = is_gated ? gated : layer;
      stream.send(response_text(
          fmt::format(
              "302 Found\r\nLocation: https://store.test/{}?signature=1\r\nX-Repo-Commit: {}\r\nX-Xet-Hash: 1\r\n"
              "X-Linked-Etag: \"{}\"\r\nX-Linked-Size: {}",
              is_gated ? "gated" : "open", commit, digest_of(bytes).substr(7), bytes.size()),
          ""));
    }
  });
  for (const bool is_gated : {false, true}) {
    net.origin("store").handle(is_gated ? "/gated" : "/open",
                               [&, is_gated](const ServedRequest& request, HttpStream& stream) {
                                 send_bytes(request, stream, is_gated ? gated : layer, "ETag: \"a\"\r\n");
                               });
  }
  const auto download = [&](std::string_view site, std::string_view arguments) {
    return net
        .run(site, {"sh", "-c",
                    fmt::format("node {}/tests/e2e/registries/hub.mjs http://localhost:3128/other.test {}",
                                TRANSLUCENT_SOURCE, arguments)})
        .out;
  };
  const auto whole_gets = [&](const char* path) {
    return std::ranges::count_if(net.origin("store").requests_for(path),
                                 [](const auto& request) { return request.method == "GET" && !request.has("Range"); });
  };

  for (const char* site : {"site1", "site2"}) {
    EXPECT_EQ(download(site, "team/open model.bin hf_anyone"), digest_of(layer));
    EXPECT_EQ(download(site, "team/open config.json"), digest_of("{}"));
  }
  for (int round = 0; round < 2; ++round)
    EXPECT_EQ(download("site1", "team/gated model.bin hf_member"), digest_of(gated));
  for (const char* token : {"", "hf_anyone"})
    EXPECT_EQ(download("site1", fmt::format("team/gated model.bin {}", token)), "401");
  EXPECT_EQ(whole_gets("/open?signature=1"), 1);
  EXPECT_EQ(whole_gets("/gated?signature=1"), 1);
  for (const ServedRequest& request : net.origin("store").requests()) EXPECT_FALSE(request.has("Authorization"));

  const HttpMessage head = pull("site1", "/other.test/team/open/resolve/main/model.bin", "", "", "HEAD");
  EXPECT_EQ(head.field("X-Repo-Commit"), commit);
  EXPECT_EQ(head.field("Content-Length"), std::to_string(layer.size()));
  EXPECT_FALSE(head.has("Location") || head.has("X-Xet-Hash"));
  net.kill("other");
  EXPECT_EQ(download("site1", "team/open model.bin"), digest_of(layer));
}

struct FollowedRedirects : Digests {
  void redirect(const std::string& path, std::string_view to) {
    net.origin("index").reply(path, fmt::format("302 Found\r\nCache-Control: no-cache\r\nLocation: {}", to));
  }

  /// A file with only a date, or with an ETag too.
  void offer(std::string_view host, const std::string& path, const std::string& body, const std::string& tag = "") {
    net.origin(host).handle(path, [=, this](const ServedRequest& request, HttpStream& stream) {
      const std::string fields =
          "\r\nCache-Control: max-age=600\r\nSet-Cookie: a=b\r\nLast-Modified: Wed, 01 Jan 2020 00:00:00 GMT" +
          (tag.empty() ? "" : "\r\nETag: " + tag);
      const bool is_same =
          request.has("If-None-Match") ? request.field("If-None-Match") == tag : request.has("If-Modified-Since");
      bodies += is_same ? 0 : 1;
      stream.send(is_same ? "HTTP/1.1 304 Not Modified" + fields + "\r\n\r\n" : response_text("200 OK" + fields, body));
    });
  }

  std::atomic<int> bodies = 0;
};

TEST_F(FollowedRedirects, AReleaseAssetIsAskedForEachTimeAndValidatedAtTheNewLink) {
  const std::string path = "/a/b/releases/latest/download/tool";
  for (const bool has_tag : {true, false}) {
    for (const std::string version : {"/first", "/second"}) {
      offer("store", version, version, has_tag ? '"' + version + '"' : "");
      bodies = 0;
      for (int link = 0; link < 3; ++link) {
        redirect(path, fmt::format("https://store.test{}?signature={}", version, link));
        const HttpMessage response = get_url("site1", "https://index.test" + path);
        EXPECT_EQ(response.body, version);
        EXPECT_FALSE(response.has("Set-Cookie"));
      }
      EXPECT_EQ(bodies, 1) << version << has_tag;
    }
  }
  EXPECT_THAT(net.shell("site1", "translucent list"), Not(HasSubstr("store.test")));
}

TEST_F(FollowedRedirects, ARedirectorThatRotatesMirrorsCostsOneDownloadForTwoSites) {
  const std::string path = "/pool/main/a_1_all.deb";
  for (const char* mirror : {"store", "other"}) offer(mirror, path, "package", fmt::format("\"{}\"", mirror));
  for (const auto& [site, mirror, fields] :
       {std::tuple{"site1", "store", ""}, {"site2", "other", ""}, {"site1", "other", "Cache-Control: max-age=0\r\n"}}) {
    redirect(path, fmt::format("http://{}{}", mirror, path));
    EXPECT_EQ(get_url(site, "http://index" + path, fields).body, "package");
  }
  EXPECT_EQ(bodies, 1);
}

TEST_F(FollowedRedirects, TheClientGetsTheRedirectIfItLeadsToNoFileOrOutOfTlsOrHasCredentials) {
  start_site("site1", "--follow-redirects /get/ --deny-destination other.test");
  offer("store", "/file", "file");
  net.origin("store").reply("/page", "200 OK\r\nContent-Type: text/html", "<html>");
  net.origin("store").reply("/none", "404 Not Found");
  for (const char* link : {"https://store.test/page", "https://store.test/none", "http://store.test/file",
                           "https://other.test/file", "https://store.test:1/", "/get/a"}) {
    redirect("/get/a", link);
    EXPECT_EQ(get_url("site1", "https://index.test/get/a").field("Location"), link);
  }
  EXPECT_THAT(net.origin("other").requests(), IsEmpty());

  for (const char* path : {"/get/a", "/elsewhere", "/a_1_all.deb"}) redirect(path, "https://store.test/file");
  EXPECT_EQ(get_url("site1", "https://index.test/get/a", "Authorization: Basic YTpi\r\n").status, 302);
  EXPECT_EQ(get_url("site1", "https://index.test/elsewhere").status, 302);
  EXPECT_EQ(get_url("site1", "https://index.test/get/a").body, "file");
  start_site("site1", "--follow-redirects none");
  EXPECT_EQ(get_url("site1", "https://index.test/a_1_all.deb").status, 302);
}

TEST_F(FollowedRedirects, MirrorsWithTheSameContentShareFilesButNoIndexAndNoError) {
  restart(net, "site1", R"(--same-content "^http://(store|other)/(.*) http://mirrors.example/$2")");
  for (const char* path : {"/a_1_all.deb", "/dists/a/InRelease"}) {
    for (const char* mirror : {"store", "other"}) offer(mirror, path, mirror);
    EXPECT_EQ(get_url("site1", fmt::format("http://store{}", path)).body, "store");
  }
  EXPECT_EQ(get_url("site1", "http://other/a_1_all.deb").body, "store");
  EXPECT_EQ(get_url("site1", "http://other/dists/a/InRelease").body, "other");

  net.origin("store").reply("/b_1_all.deb", "404 Not Found\r\nCache-Control: max-age=600");
  offer("other", "/b_1_all.deb", "b");
  EXPECT_EQ(get_url("site1", "http://store/b_1_all.deb").status, 404);
  EXPECT_EQ(get_url("site1", "http://other/b_1_all.deb").body, "b");

  EXPECT_THAT(net.shell("site1", "translucent explain http://other/a_1_all.deb"),
              HasSubstr("http://mirrors.example/a_1_all.deb"));
  net.shell("site1", "translucent purge http://other/a_1_all.deb");
  EXPECT_EQ(get_url("site1", "http://other/a_1_all.deb").body, "other");
}

}  // namespace
}  // namespace translucent::testbed
