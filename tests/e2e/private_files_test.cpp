// Packages that need a login, signed links, and the upstream login. tests/model plays many more histories of them.
#include <fmt/format.h>

#include "common/text.h"
#include "common/tls/base64.h"
#include "netns-testbed/isolation.h"
#include "tests/e2e/https_site.h"
#include "tests/e2e/registry_site.h"

namespace translucent::testbed {
namespace {

const Words as_alice{"--user", "alice:SECRET-of-alice"};
const Words as_bob{"-H", "Private-Token: SECRET-of-bob"};

struct PrivateHost {
  /// To Alice, Bob, and any link that they have signed.
  void respond(const ServedRequest& request, HttpStream& stream) {
    const bool is_admitted = request.field("Authorization") == "Basic " + base64_of(as_alice[1]) ||
                             request.field("Private-Token") == "SECRET-of-bob" ||
                             request.target.find("SECRET-of-") != std::string::npos;
    if (!is_admitted) {
      stream.send(response_text("401 Unauthorized", ""));
    } else if (request.field("If-None-Match") == "\"1\"") {
      stream.send("HTTP/1.1 304 Not Modified\r\n\r\n");
    } else {
      const auto [head, body] = respond_with(bytes, ignores_ranges ? "" : request.field("Range"), fields());
      if (request.method == "GET" && body.size() > 1) ++bodies;
      stream.send(head + std::string{request.method == "GET" ? body : ""});
    }
  }

  /// The header lines of its file.
  std::string fields() {
    const std::scoped_lock lock{mutex_};
    return fields_;
  }

  void send_fields(std::string lines) {
    const std::scoped_lock lock{mutex_};
    fields_ = std::move(lines);
  }

  const std::string bytes = noise(1, 3 << 20);
  std::atomic<bool> ignores_ranges = false;
  std::atomic<int> bodies = 0;

 private:
  std::mutex mutex_;
  std::string fields_ = "ETag: \"1\"\r\n";
};

struct PrivateFiles : PrivateHost, HttpsSite {
  PrivateFiles() {
    for (const char* host : {"index", "store"})
      net.origin(host).handle_others(std::bind_front(&PrivateHost::respond, this));
  }

  static inline const std::string wheel = "index.test/a-1.0-py3-none-any.whl";
};

TEST_F(PrivateFiles, OfEveryFormatAreFetchedOnceForAllUsersAndNeverForAnyoneElse) {
  const std::map<std::string, std::string> clients_by_path{
      {"a-1.0-py3-none-any.whl", "pip/25"},
      {"a/-/a-1.0.0.tgz", "npm/10"},
      {"crates/a/1.0.0/download", "cargo/1"},
      {"a/@v/v1.0.0.zip", "Go"},
      {"g/a/1/a-1.jar", "Gradle/9"},
      {"c/noarch/a-1-0.conda", "conda/25"},
      {"a-1.0.0.tgz", "Helm/4"},
      {"a.1.0.0.nupkg", "NuGet"},
      {"terraform-provider-a_1_linux.zip", "x"},
      {"pool/a_1_all.deb", "APT"},
      {"o/m/resolve/" + std::string(40, 'c') + "/tokenizer.json", "hf"},
      {"download/@o/a/1.0.0/" + std::string(40, 'a'), "npm/10"},
      {"g/a/1-SNAPSHOT/a-1-20200101.120000-1.jar", "Apache-Maven/3"},
      {"a-1-1.noarch.rpm", "dnf"},
      {"a-1-r0.apk", "apk"},
      {"a-1-1-any.pkg.tar.zst", "pacman"},
      {"o/r/releases/download/1/a", "x"},
      {"repos/o/r/tarball/main", "x"}};
  for (const auto& [path, client] : clients_by_path) {
    const auto get_as = [&, url = "index.test/" + path, agent = client](Words login) {
      login.insert(login.end(), {"--user-agent", agent});
      return by_tunnel(url, login);
    };
    const int before = bodies;
    EXPECT_TRUE(get_as(as_alice).body == bytes) << path;
    const HttpMessage second = get_as(as_bob);
    EXPECT_TRUE(second.body == bytes && bodies == before + 1) << path;
    EXPECT_THAT(second.field("Cache-Control"), StartsWith("private"));
    EXPECT_EQ(get_as({}).status, 401) << path;
    EXPECT_EQ(get_as({"--user", "alice:wrong"}).status, 401) << path;
  }
}

TEST_F(PrivateFiles, AreStoredWithoutTheirSignatureOrTheTokenInTheirPath) {
  start_with("--cache-dir {files}/disk --disk-free 0 --access-log {files}/access.log --log-level debug");
  for (const char* form :
       {"store.test/s3?X-Amz-Credential={0}&X-Amz-Signature=SECRET-of-{0}",
        "store.test/gcs?X-Goog-Signature=SECRET-of-{0}", "store.test/azure?sv=1&se={0}&sig=SECRET-of-{0}",
        "store.test/cloudfront?Key-Pair-Id=1&Signature=SECRET-of-{0}",
        "index.test/t/SECRET-of-{0}/channel/noarch/a-1-0.conda"}) {
    const auto link_of = [&](const char* user) { return fmt::format(fmt::runtime(form), user); };
    EXPECT_EQ(way_of(by_tunnel(link_of("alice"))), "direct") << form;
    EXPECT_EQ(way_of(by_mirror(link_of("bob"))), "hit") << form;
    std::string altered = link_of("bob");
    EXPECT_EQ(by_tunnel(altered.replace(altered.find("SECRET"), 1, "s")).status, 401) << form;
    EXPECT_EQ(by_tunnel(cut(altered, '?').first).status, 401) << form;
  }
  const std::string shown = net.shell("cache",
                                      "translucent status --json; translucent list; curl -s localhost:9128/metrics; "
                                      "translucent explain 'https://store.test/s3?X-Amz-Signature=SECRET'");
  EXPECT_THAT(shown, HasSubstr("only for clients that the origin accepts"));
  EXPECT_THAT(shown + net.log("cache"), Not(HasSubstr("SECRET")));
  net.shell("cache", "translucent purge 'https://store.test/gcs?X-Goog-Signature=any'");
  EXPECT_EQ(way_of(by_tunnel("store.test/gcs?X-Goog-Signature=SECRET-of-bob")), "direct");
  net.stop("cache");
  EXPECT_EQ(net.run("cache", {"grep", "-r", "SECRET", net.file("disk"), net.file("access.log")}).exit_code, 1);
}

TEST_F(PrivateFiles, AreStoredInSlicesForClientsThatAskOnlyForRanges) {
  for (const char* user : {"alice", "bob"}) {
    for (const std::size_t start : {2 << 20, 0, 1 << 20}) {
      const HttpMessage part = by_tunnel(fmt::format("store.test/f?X-Amz-Signature=SECRET-of-{}", user),
                                         {"--range", fmt::format("{}-{}", start, start + (1 << 20) - 1)});
      EXPECT_TRUE(part.status == 206 && part.body == bytes.substr(start, 1 << 20));
    }
    EXPECT_EQ(bodies, 3);
  }
  EXPECT_EQ(by_tunnel("store.test/f?X-Amz-Signature=other", {"--range", "0-9"}).status, 401);
}

TEST_F(PrivateFiles, HaveEachHeaderOnceThoughARangeTakesTwoFetches) {
  send_fields(fields() + "X-Request-Id: 1\r\n");
  by_tunnel(wheel, {"--user", as_alice[1], "--range", "1048576-2097151"});
  const HttpMessage all = by_tunnel(wheel, {"--user", as_alice[1], "--range", "0-"});
  EXPECT_TRUE(all.body == bytes);
  EXPECT_EQ(all.field("X-Request-Id"), "1");
}

TEST_F(PrivateFiles, PassThroughAsTheyAreIfTheLinkSignsItsRange) {
  const std::string target = "/f?X-Amz-SignedHeaders=host%3Brange&X-Amz-Signature=SECRET-of-alice";
  EXPECT_EQ(by_tunnel("store.test" + target, {"--range", "5-9"}).body, bytes.substr(5, 5));
  const auto requests = net.origin("store").requests();
  ASSERT_THAT(requests, SizeIs(1));
  EXPECT_EQ(requests[0].field("Range"), "bytes=5-9");
  EXPECT_EQ(stored(), 0);
}

TEST_F(PrivateFiles, CostNoBodyToProveAtAnOriginThatIgnoresRanges) {
  ignores_ranges = true;
  by_tunnel(wheel, as_alice);
  const int before = bodies;
  EXPECT_EQ(way_of(by_tunnel(wheel, as_bob)), "hit");
  EXPECT_EQ(bodies, before);
}

TEST_F(PrivateFiles, AreNotStoredWithNoVersionOrAgainstTheOriginsWordAndExplainSaysSo) {
  for (const auto& [head, reason] : std::map<std::string, std::string>{
           {"ETag: W/\"1\"\r\n", "no-version"}, {"ETag: \"1\"\r\nCache-Control: no-store\r\n", "no-store"}}) {
    start_with("");
    send_fields(head);
    EXPECT_TRUE(by_tunnel(wheel, as_alice).body == bytes);
    EXPECT_EQ(stored(), 0);
    EXPECT_THAT(net.shell("cache", fmt::format("translucent explain https://{} || true", wheel)), HasSubstr(reason));
  }
}

TEST_F(PrivateFiles, AreNotTakenForWhatAnyoneGetsAtTheirUrlUnlessTheyAreTheSameOrTheOriginIsDown) {
  net.origin("index").handle("/a-1.0-py3-none-any.whl", [this](const ServedRequest& request, HttpStream& stream) {
    if (request.has("Private-Token")) return respond(request, stream);
    send_bytes(request, stream, "for anyone", "ETag: \"0\"\r\n");
  });
  EXPECT_EQ(by_tunnel(wheel).body, "for anyone");

  EXPECT_EQ(way_of(by_tunnel(wheel, as_alice)), "hit");
  for (int round = 0; round < 2; ++round) EXPECT_TRUE(by_tunnel(wheel, as_bob).body == bytes);
  EXPECT_EQ(bodies, 1);
  EXPECT_EQ(by_tunnel(wheel).body, "for anyone");
  net.kill("index");
  EXPECT_EQ(by_tunnel(wheel, {"--user", "carol:any"}).body, "for anyone");
}

TEST_F(PrivateFiles, AreSharedByATagOnlyIfItHoldsAHashOrTheOriginDoesNotVaryByUser) {
  for (const auto& [tag, way] :
       std::map<std::string, std::string>{{"\"5e0be100-300000\"", "direct"}, {std::string(40, 'a'), "hit"}}) {
    start_with("");
    send_fields(fmt::format("ETag: {}\r\nVary: Authorization, Private-Token\r\n", tag));
    by_tunnel(wheel, as_alice);
    EXPECT_EQ(way_of(by_tunnel(wheel, as_alice)), "hit");
    EXPECT_EQ(way_of(by_tunnel(wheel, as_bob)), way);
  }
}

TEST_F(PrivateFiles, TakeTheirVersionOnlyFromAnIndexThatLinksToThem) {
  send_fields("");
  const auto link_to = [&](std::string_view place) {
    return fmt::format(R"(<a href="{}/a-1.0-py3-none-any.whl#sha256={}">)", place, digest_of(bytes).substr(7));
  };
  net.origin("index").reply("/simple/a/", "200 OK\r\nContent-Type: text/html", link_to("../.."));
  net.origin("index").reply("/own/simple/a/", "200 OK\r\nContent-Type: text/html", link_to("/own"));
  // Another repository at that host has ETags.
  net.origin("index").handle("/other/a-1.0-py3-none-any.whl", Origin::respond);
  by_tunnel("index.test/other/a-1.0-py3-none-any.whl", as_alice);
  by_tunnel("index.test/simple/a/", as_alice);
  by_tunnel(wheel, as_alice);

  by_tunnel("index.test/own/simple/a/", as_bob);
  EXPECT_EQ(way_of(by_tunnel(wheel, as_bob)), "direct");
  by_tunnel("index.test/simple/a/", as_bob);
  EXPECT_EQ(way_of(by_tunnel(wheel, as_bob)), "hit");
}

TEST_F(PrivateFiles, AreProvedByAHeadOnlyWhereThatOffersNoRanges) {
  send_fields("");
  ignores_ranges = true;
  net.origin("index").reply("/simple/a/", "200 OK\r\nContent-Type: text/html",
                            fmt::format(R"(<a href="/a-1.0-py3-none-any.whl#sha256={}">)", digest_of(bytes).substr(7)));
  for (const Words& user : {as_alice, as_bob}) by_tunnel("index.test/simple/a/", user);
  by_tunnel(wheel, as_alice);
  ASSERT_EQ(way_of(by_tunnel(wheel, as_alice)), "hit");

  net.origin("index").handle("/a-1.0-py3-none-any.whl", [this](const ServedRequest& request, HttpStream& stream) {
    stream.send(request.method == "HEAD" ? respond_with(bytes, "", "Accept-Ranges: bytes\r\n").head
                                         : response_text("403 Forbidden", ""));
  });
  for (int round = 0; round < 2; ++round) EXPECT_EQ(by_tunnel(wheel, as_bob).status, 403);
}

TEST_F(PrivateFiles, ComeWholeFromAnOriginThatLabelsAPartAsWholeAndAreNotStoredShort) {
  const auto answering = [&](std::string to_proof, std::string to_others) {
    start_with("");
    net.origin("index").handle("/a-1.0-py3-none-any.whl", [=](const ServedRequest& request, HttpStream& stream) {
      stream.send(request.has("Range") ? to_proof : to_others);
      stream.shut_down();
    });
    return by_tunnel(wheel, as_alice);
  };
  EXPECT_EQ(answering(response_text("200 OK\r\nContent-Range: bytes 0-0/5\r\nConnection: close", "w"),
                      response_text("200 OK", "whole"))
                .body,
            "whole");
  EXPECT_FALSE(
      answering(response_text("206 Part\r\nContent-Range: bytes 0-0/5\r\nConnection: close\r\nETag: \"1\"", "w"),
                "HTTP/1.1 200 OK\r\nETag: \"1\"\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nwh\r\n0\r\n\r\n")
          .complete);
  EXPECT_EQ(stored(), 0);
}

TEST_F(PrivateFiles, AreAskedForOnceIfTheAnswerIsNoFile) {
  for (const char* status : {"202 Accepted", "401 Unauthorized", "500 Failed"}) {
    const std::string path = fmt::format("/{:.3}", status);
    net.origin("store").reply(path, status);
    by_tunnel(fmt::format("store.test{}?sv=1&sig=a", path));
  }
  EXPECT_THAT(net.origin("store").requests(), SizeIs(3));
}

TEST_F(PrivateFiles, AreNeverProvedByAWebPageOrAHead) {
  by_tunnel(wheel, as_alice);
  net.origin("index").reply("/a-1.0-py3-none-any.whl", "200 OK\r\nContent-Type: text/html\r\nETag: \"1\"",
                            bytes.substr(1) + "x");
  EXPECT_TRUE(by_tunnel(wheel, as_bob).body.ends_with(bytes.substr(1) + "x"));
  net.origin("index").handle("/a-1.0-py3-none-any.whl", [this](const ServedRequest& request, HttpStream& stream) {
    stream.send(request.method == "HEAD" ? respond_with(bytes, "", fields()).head : response_text("403 Forbidden", ""));
  });
  EXPECT_EQ(by_tunnel(wheel, as_bob).status, 403);
}

TEST_F(PrivateFiles, OfGitLfsAreStoredOnlyIfTheyHaveTheirDigest) {
  send_fields("");
  for (const std::string& oid : {digest_of("other").substr(7), digest_of(bytes).substr(7)}) {
    for (const char* user : {"alice", "bob"}) {
      const std::string link = fmt::format("store.test/media/{:.2}/00/{}?X-Amz-Signature=SECRET-of-{}", oid, oid, user);
      EXPECT_TRUE(by_tunnel(link).body == bytes);
    }
  }
  EXPECT_EQ(bodies, 3);
}

TEST_F(PrivateFiles, AndPrivateImagesAreKeptOutOfTheStoreByAnOption) {
  MockRegistry registry{"https://store.test", "https://store.test"};
  const std::string layer = "store.test" + registry.add_blob("own", bytes);
  registry.admit_only("own", {"alice"});
  net.origin("store").handle_others(registry.handler());
  for (const auto& [value, count] : std::map<std::string, int>{{"false", 0}, {"images", 1}, {"true", 3}}) {
    start_with("--store-private " + value);
    EXPECT_TRUE(by_tunnel(wheel, as_alice).body == bytes);
    EXPECT_TRUE(by_tunnel("index.test/f?X-Amz-Signature=SECRET-of-bob").body == bytes);
    EXPECT_TRUE(by_tunnel(layer, {"-H", "Authorization: Bearer alice"}).body == bytes);
    EXPECT_EQ(stored(), count) << value;
    EXPECT_EQ(
        net.shell("cache", fmt::format("translucent explain https://{} || true", wheel)).find("store-private = true") ==
            std::string::npos,
        value == "true");
  }
  net.kill("store");
}

TEST(PrivateFilesInClear, TakeNoCredentialOrSignatureToAnotherCache) {
  PrivateHost host;
  Testbed net{patient("figure5")};
  net.origin().handle_others(std::bind_front(&PrivateHost::respond, &host));
  Capture capture{net.site(), {"c1", "c2"}};

  for (int round = 0; round < 2; ++round) {
    EXPECT_TRUE(net.fetch("cc", "/pool/a_1_all.deb", as_bob).body == host.bytes);
    EXPECT_TRUE(net.fetch("cc", "/f?X-Amz-Signature=SECRET-of-bob").body == host.bytes);
  }
  EXPECT_EQ(host.bodies, 2);
  EXPECT_EQ(net.fetch("c1", "/pool/a_1_all.deb").status, 401);
  EXPECT_EQ(net.fetch("cc", "/public").status, 401);

  ASSERT_THAT(capture.packets(), Not(IsEmpty()));
  for (const CapturedPacket& packet : capture.packets())
    EXPECT_THAT(std::string{as_text(packet.bytes)}, Not(HasSubstr("SECRET")));
}

struct UpstreamLogins : PrivateFiles {
  void start_with_login(std::string_view login, std::string_view options = "", std::string_view clients = "{client}") {
    write_file(net.file("login"), login);
    start_with(fmt::format("--upstream-login \"index.test/team file={{files}}/login for={}\" {}", clients, options));
  }

  static inline const std::string package = "index.test/team/a-1.0-py3-none-any.whl";
};

TEST_F(UpstreamLogins, AreCheckedOnEveryHitAndNameTheClientInTheLog) {
  start_with_login(as_alice[1], "--access-log {files}/access.log");
  EXPECT_TRUE(by_tunnel(package).body == bytes);
  const HttpMessage hit = by_mirror(package);
  EXPECT_EQ(way_of(hit), "hit");
  EXPECT_EQ(hit.field("Cache-Control"), "private");

  for (const Words& arguments :
       {Words{}, {"--head"}, {"--range", "0-9"}, {"-H", "X-Forwarded-For: " + net.address("client").to_string()}}) {
    Words command = arguments;
    command.push_back("http://cache:3128/" + package);
    EXPECT_EQ(net.curl("mirror", command).status, 401);
  }
  EXPECT_EQ(by_mirror(package, {"--user", "alice:wrong"}).status, 401);
  EXPECT_EQ(by_mirror(package, {"-X", "DELETE"}).status, 401);
  EXPECT_EQ(by_mirror(wheel).status, 401);
  net.stop("cache");
  const std::string log = net.shell("cache", "cat " + net.file("access.log").string());
  EXPECT_THAT(log, testing::ContainsRegex(net.address("client").to_string() + " TCP_MEM_HIT/200"));
  EXPECT_THAT(log + net.log("cache"), Not(testing::AnyOf(HasSubstr("SECRET"), HasSubstr("alice"))));
}

TEST_F(UpstreamLogins, KeepWhatACookieFetchesPrivateToo) {
  start_with_login("Cookie: session=1");
  net.origin("index").handle_others([](const ServedRequest& request, HttpStream& stream) {
    stream.send(
        response_text(request.has("Cookie") ? "200 OK\r\nCache-Control: max-age=60" : "401 Unauthorized", "deb"));
  });
  EXPECT_EQ(by_mirror("index.test/team/pool/a_1_all.deb").status, 200);
  EXPECT_EQ(net.curl("mirror", {"http://cache:3128/index.test/team/pool/a_1_all.deb"}).status, 401);
}

TEST_F(UpstreamLogins, FollowTheirFileAsItChanges) {
  start_with_login("alice:expired");
  EXPECT_EQ(by_tunnel(package).status, 401);
  EXPECT_TRUE(net.comes_to_log("cache", "index.test has refused the upstream login with 401"));
  EXPECT_THAT(net.shell("cache", "translucent status"), HasSubstr("refused_upstream_login"));

  write_file(net.file("login"), as_bob[1]);
  EXPECT_EQ(by_tunnel(package).status, 200);
  write_file(net.file("login"), "");
  EXPECT_EQ(by_tunnel(package).status, 200);
  EXPECT_TRUE(net.comes_to_log("cache", "an upstream login stays as it was"));
  write_file(net.file("login"), "alice:expired");
  EXPECT_EQ(by_tunnel(package).status, 401);
}

TEST_F(UpstreamLogins, MayBeForUsersOfTheProxy) {
  net.shell("cache",
            fmt::format("for u in ci dev; do echo $u:$(openssl passwd -6 pw); done >{}", net.file("users").string()));
  start_with_login(as_alice[1], R"(--proxy-users {files}/users --access "allow from={client}" --access "allow user=*")",
                   "user:ci");
  EXPECT_EQ(by_tunnel(package, {"--proxy-user", "ci:pw"}).status, 200);
  EXPECT_EQ(by_tunnel(package, {"--proxy-user", "dev:pw"}).status, 401);
  EXPECT_EQ(by_tunnel(package).status, 401);
  EXPECT_NE(by_tunnel(package, {"--proxy-user", "ci:wrong"}).status, 200);
}

TEST_F(UpstreamLogins, GiveTheirClientsNothingThatLogsIn) {
  start_with_login(as_alice[1]);
  const auto to_login = [&](const char* path, std::string head, std::string body) {
    net.origin("index").handle(path, [=](const ServedRequest& request, HttpStream& stream) {
      stream.send(request.has("Authorization") ? response_text(head, body) : response_text("401 Unauthorized", ""));
    });
  };
  to_login("/team/token", "200 OK\r\nETag: \"1\"", R"({"token": "SECRET"})");
  to_login("/team/npmrc", "200 OK", "_auth = " + base64_of(as_alice[1]));
  to_login("/team/simple/",
           "200 OK\r\nSet-Cookie: SECRET\r\nX-Auth-Token: SECRET\r\nCache-Control: public, s-maxage=60", "page");
  to_login("/team/out.zip", "302 Found\r\nLocation: /other.zip", "");
  for (const Words& arguments : {Words{}, {"--user-agent", "npm/10"}, {"--range", "1-"}}) {
    for (const char* path : {"token", "npmrc", "token?as=a-1.0.0.crate"})
      EXPECT_EQ(by_tunnel(fmt::format("index.test/team/{}", path), arguments).status, 401) << path;
  }
  EXPECT_EQ(stored(), 0);
  to_login("/team/small", "200 OK", "small");
  EXPECT_EQ(by_tunnel("index.test/team/small", {"--range", "1-2"}).body, "ma");
  EXPECT_EQ(by_tunnel("index.test/team/out.zip", {"--location"}).status, 401);

  const HttpMessage index = by_tunnel("index.test/team/simple/", {"-H", "X-HTTP-Method-Override: DELETE"});
  EXPECT_EQ(index.body, "page");
  EXPECT_EQ(index.field("Cache-Control"), "private");
  EXPECT_FALSE(index.has("Set-Cookie") || index.has("X-Auth-Token"));
  EXPECT_FALSE(net.origin("index").requests().back().has("X-HTTP-Method-Override"));
  EXPECT_EQ(net.curl("mirror", {"http://cache:3128/index.test/team/simple/"}).status, 401);
}

struct RegistryLogins : RegistrySites {
  RegistryLogins() {
    write_file(net.file("login"), "operator:secret\n");
    start_site("site1", "--upstream-login \"index.test file={files}/login for=loopback,{site1}\"");
  }

  /// Those for more than one byte, with the token of `user`.
  std::ptrdiff_t downloads_as(std::string_view user) {
    return std::ranges::count_if(net.origin("index").requests(), [&](const ServedRequest& request) {
      return request.method == "GET" && request.target.find("sha256:") != std::string::npos &&
             !is_one_byte_get(request) && request.field("Authorization") == fmt::format("Bearer {}", user);
    });
  }
};

TEST_F(RegistryLogins, PayForPublicImagesWhichAnyoneThenGets) {
  const std::string manifest = registry.add_image("open", "1", {layer});
  net.kill("r");  // The cache on the path has no login.
  EXPECT_EQ(pull("site1", "/v2/open/manifests/1", "translucent-anonymous").status, 200);
  const HttpMessage blob = pull("site1", "/v2/open/blobs/" + digest_of(layer), "anonymous");
  EXPECT_THAT(blob.field("Cache-Control"), StartsWith("public"));
  EXPECT_EQ(downloads_as("operator"), 2);
  EXPECT_EQ(downloads_as("anonymous"), 0);
  EXPECT_EQ(way_of(net.curl("site2", {"http://site1:3128/index.test" + manifest})), "hit");
}

TEST_F(RegistryLogins, KeepPrivateImagesToTheirClientsAndFromOtherCaches) {
  const std::string manifest = registry.add_image("own", "1", {layer});
  const std::string blob = "/v2/own/blobs/" + digest_of(layer);
  registry.admit_only("own", {"operator"});
  for (const std::string& path : {std::string{"/v2/own/manifests/1"}, manifest, blob, blob}) {
    const HttpMessage reply = pull("site1", path);
    EXPECT_EQ(reply.status, 200) << path;
    EXPECT_THAT(reply.field("Cache-Control"), StartsWith("private")) << path;
    EXPECT_EQ(net.curl("site2", {"http://site1:3128/index.test" + path}).status, 401) << path;
    EXPECT_EQ(pull("site1", path, "", "Via: 1.1 other (translucent/1)\r\n").status, 401) << path;
  }
  EXPECT_TRUE(has_sent(layer.size()));
  EXPECT_EQ(count("path", "memory_objects"), 0);
  EXPECT_EQ(registry.leaks(), 0);

  const HttpMessage token = pull("site1", "/index.test/token?scope=repository:own:pull&service=mock");
  EXPECT_THAT(token.body, AllOf(HasSubstr("translucent-anonymous"), Not(HasSubstr("operator"))));
  EXPECT_THAT(pull("site1", "/index.test/token").body, Not(HasSubstr("operator")));
}

TEST_F(RegistryLogins, LeaveAClientItsOwnImagesAndPublicOnesIfTheyAreRefused) {
  const std::string own = registry.add_blob("of-alice", layer);
  registry.admit_only("of-alice", {"alice"});
  EXPECT_TRUE(pull("site1", own, "alice").body == layer);

  write_file(net.file("login"), "operator:wrong\n");
  registry.add_image("open", "1", {"layer"});
  EXPECT_EQ(pull("site1", "/v2/open/manifests/1", "translucent-anonymous").status, 200);
  EXPECT_EQ(pull("site1", "/v2/open/blobs/" + digest_of("layer"), "translucent-anonymous").body, "layer");
}

}  // namespace
}  // namespace translucent::testbed
