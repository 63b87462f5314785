// What is public and stored works without its origin.
#include <list>

#include "tests/e2e/registry_site.h"

namespace translucent::testbed {
namespace {

/// It takes requests, and answers none.
Handler silent() {
  return [](const ServedRequest&, HttpStream&) {};
}

struct Outages : HttpsSite {
  Origin& index() { return net.origin("index"); }
  HttpMessage fetch(std::string_view path, const Words& arguments = {}) const {
    return by_mirror(fmt::format("index.test{}", path), arguments);
  }

  /// Stores so many indexes, whose body is "old".
  Words store_indexes(int count) {
    index().handle_others(
        [](const ServedRequest&, HttpStream& stream) { stream.send(response_text("200 OK", "old")); });
    Words paths;
    while (std::ssize(paths) < count)
      EXPECT_EQ(fetch(paths.emplace_back(fmt::format("/simple/p{}/", paths.size()))).body, "old");
    return paths;
  }
};

TEST_F(Outages, ASilentOriginIsWaitedForOnceAndThenProbedByOneRequestAtATime) {
  const Words paths = store_indexes(30);
  index().handle_others(silent());

  for (const std::string& path : paths) {
    const HttpMessage reply = fetch(path, {"--max-time", "14"});
    EXPECT_EQ(reply.body, "old");
    EXPECT_EQ(way_of(reply), "stale-if-offline");
  }
  EXPECT_LE(index().requests().size(), paths.size() + 3);

  index().handle_others([](const ServedRequest&, HttpStream& stream) { stream.send(response_text("200 OK", "new")); });
  EXPECT_EQ(fetch("/simple/not-stored/").body, "new");
  EXPECT_EQ(fetch(paths.back()).body, "new");
}

TEST_F(Outages, TheLogAndStatusNameEachFailingOriginUntilItAnswersAgain) {
  const std::string path = store_indexes(1).front();
  net.origin("store").reply(path, "200 OK", "old");
  by_mirror("store.test" + path);
  for (const char* origin : {"index", "store"}) net.origin(origin).reply(path, "503 Service Unavailable");

  for (const std::string host : {"index.test", "index.test", "store.test"})
    ASSERT_EQ(by_mirror(host + path).body, "old");

  EXPECT_THAT(net.log("cache"), HasSubstr("index.test cannot be reached"));
  EXPECT_THAT(net.log("cache"), HasSubstr("store.test cannot be reached"));
  EXPECT_THAT(net.shell("cache", "translucent status"), testing::ContainsRegex("https://index.test/ +2 "));
  EXPECT_THAT(net.shell("cache", "translucent explain https://index.test" + path), HasSubstr("is failing"));

  index().reply(path, "200 OK", "new");
  ASSERT_EQ(fetch(path).body, "new");

  EXPECT_THAT(net.log("cache"), HasSubstr("index.test answers again"));
  EXPECT_THAT(net.shell("cache", "translucent status"), Not(HasSubstr("https://index.test/")));
}

TEST_F(Outages, AnOfflineCacheSaysThatItIs) {
  start_with("--offline");

  EXPECT_EQ(fetch("/file").status, 504);

  EXPECT_THAT(net.log("cache"), HasSubstr("offline: no origin is asked"));
  EXPECT_THAT(net.shell("cache", "translucent status"), testing::ContainsRegex("Offline +yes"));
  EXPECT_THAT(net.shell("cache", "translucent explain https://index.test/file"), HasSubstr("offline = false"));
}

TEST_F(Outages, PacketsThatVanishCostAJobOneWait) {
  start_with("--fallback-wait 300ms --connect-timeout 1m");
  const Words paths = store_indexes(10);
  net.cut("index", "cache");

  for (const std::string& path : paths) EXPECT_EQ(fetch(path, {"--max-time", "10"}).body, "old");
}

TEST_F(Outages, AnAuditDoesNotHoldUpAJobThatHasAllThatItNeeds) {
  start_with("--fallback-wait 200ms");
  const std::string path = store_indexes(1).front();
  index().handle_others(silent());
  fetch(path);

  EXPECT_EQ(fetch("/-/npm/v1/security/advisories/bulk", {"--data", "{}", "--max-time", "10"}).status, 504);
}

TEST_F(Outages, TheFetchGoesOnAfterTheCopyHasStoodIn) {
  start_with("--fallback-wait 200ms");
  const std::string path = store_indexes(1).front();
  const Gate gate;
  index().handle_others([gate](const ServedRequest&, HttpStream& stream) {
    gate.pass();
    stream.send(response_text("200 OK\r\nCache-Control: max-age=600", "new"));
  });

  EXPECT_EQ(fetch(path).body, "old");
  gate.open();

  EXPECT_TRUE(eventually([&] { return way_of(fetch(path)) == "hit"; }));
  EXPECT_EQ(fetch(path).body, "new");
  EXPECT_THAT(index().requests(), SizeIs(2));
}

TEST_F(Outages, WithNoFallbackWaitTheOriginIsAskedEveryTime) {
  start_with("--fallback-wait none --response-timeout 200ms");
  const Words paths = store_indexes(5);
  index().handle_others(silent());

  for (const std::string& path : paths) EXPECT_EQ(fetch(path).body, "old");
  EXPECT_THAT(index().requests(), SizeIs(2 * paths.size()));
}

TEST_F(Outages, ARetryAfterIsHeededForWhatIsStoredAndForWhatWasRefused) {
  const Words paths = store_indexes(20);
  index().handle_others([](const ServedRequest&, HttpStream& stream) {
    stream.send(response_text("429 Too Many Requests\r\nRetry-After: 600", ""));
  });

  for (const std::string& path : paths) EXPECT_EQ(fetch(path).body, "old");
  for (int count = 0; count < 20; ++count) {
    const HttpMessage refusal = fetch("/simple/not-stored/");
    EXPECT_EQ(refusal.status, 429);
    EXPECT_TRUE(refusal.has("Retry-After"));
  }
  EXPECT_THAT(index().requests(), SizeIs(paths.size() + 2));

  index().reply("/simple/not-stored/", "200 OK", "for a member");
  EXPECT_EQ(fetch("/simple/not-stored/", {"--user", "member:secret"}).body, "for a member");
}

TEST_F(Outages, SignedIndexesComeAllFromTheStoreOrAllFromTheOrigin) {
  start_with("--fallback-wait 300ms");
  const std::string release = "/dists/s/InRelease";
  const std::string packages = "/dists/s/main/binary-all/Packages";
  const auto version = [](const std::string& text, const std::optional<Gate>& gate = {}) {
    return [=](const ServedRequest&, HttpStream& stream) {
      if (gate) gate->pass();
      stream.send(response_text(fmt::format("200 OK\r\nETag: \"{}\"", text), text));
    };
  };
  index().handle_others(version("1"));
  for (const std::string& path : {release, packages}) fetch(path);

  // The origin comes back between the two.
  const Gate first;
  index().handle_others(version("2", first));
  EXPECT_EQ(fetch(release).body, "1");
  first.open();
  fetch("/another");
  EXPECT_EQ(fetch(packages).body, "1");

  // It turns slow between the two.
  EXPECT_TRUE(eventually([&] { return fetch(release).body == "2"; }));
  const Gate second;
  index().handle(packages, version("2", second));
  index().handle("/simple/a/", version("2"));
  fetch("/simple/a/");
  HttpStream waiting = ask(net, fmt::format("GET /index.test{} HTTP/1.1\r\nHost: c\r\n\r\n", packages));
  second.wait_for_arrivals();
  index().handle("/simple/a/", silent());
  EXPECT_EQ(way_of(fetch("/simple/a/")), "stale-if-offline");
  second.open();
  EXPECT_EQ(waiting.read_response().body, "2");
}

TEST_F(Outages, AllThatAJobMetOnItsWayStandsInWhateverTheOriginDoes) {
  const std::string stale = "\r\nETag: \"a\"\r\nCache-Control: max-age=0";
  net.origin("store").reply("/file", "200 OK\r\nETag: \"a\"", "file");
  const std::vector<std::tuple<std::string, std::string, Words, int>> steps{
      {"/o/r/archive/refs/tags/v1.tar.gz",
       "302 Found\r\nCache-Control: no-cache\r\nLocation: https://store.test/file",
       {},
       200},
      {"/distributions/gradle-9.0-bin.zip", "307 Moved\r\nLocation: https://store.test/file", {}, 200},
      {"/tool.tar.xz", "302 Found\r\nLocation: https://store.test/file", {}, 302},
      {"/a/b/resolve/main/small", "307 Moved\r\nLocation: /api/resolve-cache/small", {"--head"}, 307},
      {"/a/1.0/a-1.0.module", "404 Not Found", {}, 404},
      {"/a/1.0/a-1.0.pom", "200 OK" + stale, {}, 200},
      {"/api/models/a/b/revision/main", "200 OK", {}, 200},
      {"/api/resolve-cache/small", "200 OK", {"--compressed"}, 200},
      {"/api/resolve-cache/small", "200 OK", {"--head"}, 200},
      {"/v1/providers/a/b/versions",
       "200 OK",
       {"--user-agent", "OpenTofu/1", "--header", "X-Terraform-Version: 1"},
       200},
      {"/dists/s/InRelease", "200 OK" + stale + ", proxy-revalidate, s-maxage=0", {}, 200}};
  const auto run_job = [&](std::string_view trouble) {
    for (const auto& [path, head, arguments, status] : steps)
      EXPECT_EQ(fetch(path, arguments).status, status) << path << trouble;
  };
  const auto answer = [&](std::string_view trouble) {
    for (const auto& [path, head, arguments, status] : steps) index().reply(path, trouble.empty() ? head : trouble);
    start_with("--cache-dir {files}/store");
    run_job(trouble);
  };

  for (const char* trouble : {"", "503 Service Unavailable", "429 Too Many Requests"}) answer(trouble);
  net.kill("index");
  run_job("refused");
}

TEST_F(Outages, AStoredRedirectIsNeverServedWhileItsOriginAnswers) {
  index().handle("/tool.zip", [count = std::make_shared<std::atomic<int>>()](const ServedRequest&, HttpStream& stream) {
    stream.send(response_text(fmt::format("302 Found\r\nLocation: https://cdn/{}", ++*count), ""));
  });
  for (const char* link : {"https://cdn/1", "https://cdn/2"}) EXPECT_EQ(fetch("/tool.zip").field("Location"), link);
}

TEST_F(Outages, AnyonesNotFoundDoesNotStandInForAClientWithALogin) {
  index().reply("/o/r/archive/main.zip", "404 Not Found");
  fetch("/o/r/archive/main.zip");
  index().reply("/o/r/archive/main.zip", "503 Service Unavailable");

  EXPECT_EQ(fetch("/o/r/archive/main.zip", {"--user", "a:b"}).status, 503);
}

TEST_F(Outages, WhatWasFetchedWithALoginNeverStandsInEvenOffline) {
  const std::string options = "--cache-dir {files}/store";
  start_with(options);
  const Words paths{"/dists/s/InRelease", "/simple/a/", "/tool.zip", "/api/models/a/b/revision/main"};
  index().handle_others([](const ServedRequest& request, HttpStream& stream) {
    stream.send(
        request.has("Authorization")
            ? response_text("200 OK\r\nETag: \"a\"\r\nAge: 9\r\nCache-Control: max-age=5, must-revalidate", "private")
            : response_text("401 Unauthorized", ""));
  });
  for (const std::string& path : paths) EXPECT_EQ(fetch(path, {"--user", "a:b"}).body, "private");

  start_with(options + " --offline");

  for (const std::string& path : paths) {
    for (const Words& login : {Words{}, Words{"--user", "a:b"}}) EXPECT_EQ(fetch(path, login).status, 504) << path;
  }
}

TEST_F(Outages, AnOfflineCacheServesAtAnyAgeAndSendsTheOriginNoPacket) {
  start_with("--cache-dir {files}/store");
  index().reply("/old", "200 OK\r\nETag: \"a\"\r\nAge: 99999999\r\nCache-Control: no-cache", "old");
  fetch("/old");
  start_with("--cache-dir {files}/store --offline");
  Capture at_origin{net.site(), {"index"}, "tcp[tcpflags] == tcp-syn"};

  EXPECT_EQ(fetch("/old", {"--header", "Cache-Control: no-cache"}).body, "old");
  EXPECT_THAT(fetch("/other").body, HasSubstr("--offline"));
  EXPECT_EQ(fetch("/old", {"--data", "a"}).status, 504);
  EXPECT_EQ(ask(net, "CONNECT index:443 HTTP/1.1\r\n\r\n").read_response_head().status, 504);
  EXPECT_THAT(at_origin.packets(), IsEmpty());
}

TEST_F(Outages, WhatItsPublisherHasRemovedStandsInOnlyForAsLongAsTheOptionSays) {
  start_with("--stale-if-removed 2s");
  const std::string path = store_indexes(1).front();
  index().reply(path, "410 Gone");

  const HttpMessage kept = fetch(path);
  EXPECT_EQ(kept.body, "old");
  EXPECT_EQ(way_of(kept), "stale-if-removed");
  EXPECT_TRUE(eventually([&] { return fetch(path).status == 410; }));
}

struct RegistryOutages : RegistrySites {
  void answer_all_with(const Handler& handler) { net.origin("index").handle_others(handler); }
  std::size_t requests() { return net.origin("index").requests().size(); }
  HttpMessage by_tunnel(std::string_view path, Words arguments = {}) const {
    arguments.insert(arguments.end(), {"--cacert", net.file("authority/root.pem")});
    return net.fetch("site1", fmt::format("https://index.test{}", path), arguments);
  }

  /// As a client by opened tunnel does it. Returns the manifest.
  HttpMessage pull_with_token(const Words& arguments = {}) const {
    Words with_token = arguments;
    if (by_tunnel("/v2/", arguments).status == 401) {
      const std::string answer = by_tunnel("/token?scope=repository%3Aapp%3Apull&service=mock", arguments).body;
      with_token.insert(with_token.end(), {"--oauth2-bearer", std::string{split(answer, "\"").at(3)}});
    }
    return by_tunnel(tag, with_token);
  }

  const std::string tag = "/v2/app/manifests/1";
};

TEST_F(RegistryOutages, ASilentRegistrysImagePullsForAnyClientAlsoAfterARestart) {
  const std::string options = "--fallback-wait 300ms --cache-dir {files}/store";
  start_site("site1", options);
  registry.add_image("app", "1", {"a"});
  const std::string manifest = pull_with_token().body;
  const std::string blob = registry.add_blob("app", "a");
  pull("site1", blob);
  answer_all_with(silent());

  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(pull_with_token({"--max-time", "10"}).body, manifest);
    EXPECT_EQ(pull("site1", tag, "alice").body, manifest);
    EXPECT_EQ(pull("site1", blob, "", "", "HEAD").status, 200);
    start_site("site1", options);
  }
}

TEST_F(RegistryOutages, AnotherSitesPageCalledV2IsNotMadeUp) {
  net.origin("index").reply("/v2/", "503 Service Unavailable");
  EXPECT_EQ(by_tunnel("/v2/").status, 503);
  net.origin("index").reply("/v2/", "200 OK\r\nCache-Control: max-age=600", "page");
  by_tunnel("/v2/");
  EXPECT_EQ(way_of(by_tunnel("/v2/")), "hit");
}

TEST_F(RegistryOutages, ALimitOnAnonymousPullsDoesNotKeepAClientFromLoggingIn) {
  net.origin("index").reply(tag, "429 Too Many Requests\r\nRetry-After: 60");
  pull("site1", tag);

  EXPECT_EQ(by_tunnel("/v2/", {"--user-agent", "containers/5"}).status, 401);
}

TEST_F(RegistryOutages, OneSlowRequestMakesNoOtherTagStaleAndCostsNoClientItsLogin) {
  start_site("site1", "--fallback-wait 300ms");
  for (const char* name : {"app", "slow"}) {
    registry.add_image(name, "1", {"old"});
    pull("site1", fmt::format("/v2/{}/manifests/1", name));
  }
  by_tunnel("/v2/");
  registry.add_image("app", "1", {"new"});
  const Gate gate;
  for (const char* path : {"/v2/slow/manifests/1", "/token"}) {
    net.origin("index").handle(path, [gate, this](const ServedRequest& request, HttpStream& stream) {
      gate.pass();
      registry.serve(request, stream);
    });
  }

  HttpStream login = ask(net,
                         "GET https://index.test/token?scope=repository:closed:pull HTTP/1.1\r\nHost: index.test\r\n"
                         "Authorization: Basic YWxpY2U6c2VjcmV0\r\n\r\n",
                         "site1");
  gate.wait_for_arrivals();
  EXPECT_EQ(way_of(pull("site1", "/v2/slow/manifests/1")), "stale-if-offline");
  EXPECT_THAT(pull("site1", tag).body, HasSubstr(digest_of("new")));
  gate.open();
  EXPECT_THAT(login.read_response().body, HasSubstr("alice"));
}

TEST_F(RegistryOutages, AWarmPullCostsTheRegistryOneRequest) {
  const std::string by_digest = registry.add_image("app", "1", {"a"});
  const Words paths{by_digest, registry.add_blob("app", "a")};
  const auto pull_all = [&](bool uses_tunnel) {
    const std::size_t before = requests();
    EXPECT_EQ((uses_tunnel ? pull_with_token({"--user-agent", "containers/5"}) : pull("site1", tag)).status, 200);
    for (const std::string& path : paths) EXPECT_EQ(pull("site1", path).status, 200);
    return requests() - before;
  };

  pull_all(true);
  EXPECT_EQ(pull_all(true), 1);
  EXPECT_EQ(pull_all(false), 1);
  const std::size_t before = requests();
  EXPECT_EQ(pull("site1", tag, "alice").status, 200);
  EXPECT_EQ(requests() - before, 1);
}

TEST_F(RegistryOutages, ATagThatHasMovedToAManifestThatCannotBeHadKeepsItsOldImage) {
  registry.add_image("app", "1", {"old"});
  const HttpMessage old = pull("site1", tag);
  registry.add_image("app", "1", {"new"});
  registry.send_manifests_with([](const ServedRequest&, HttpStream& stream, std::string_view) {
    stream.send(response_text("429 Too Many Requests", ""));
    return std::size_t{0};
  });

  EXPECT_EQ(pull("site1", tag, "", "", "HEAD").field("Docker-Content-Digest"), digest_of(old.body));
  EXPECT_EQ(pull("site1", tag).body, old.body);
  registry.answer_with(503);
  EXPECT_EQ(pull("site1", tag).body, old.body);
}

TEST_F(RegistryOutages, ManyColdPullsFetchOneToken) {
  registry.add_image("app", "1", {"a"});
  start_site("site1", "--max-intercepts 0");
  const Gate gate;
  net.origin("index").handle("/token", [gate, this](const ServedRequest& request, HttpStream& stream) {
    gate.pass();
    registry.serve(request, stream);
  });

  std::list<HttpStream> pulls;
  while (pulls.size() < 50) pulls.push_back(begin_pull("site1", tag));
  ASSERT_TRUE(eventually([&] { return count("site1", "waiting_requests") == 50; }));
  gate.open();

  for (HttpStream& client : pulls) EXPECT_EQ(client.read_response().status, 200);
  const auto is_for_token = [](const ServedRequest& request) { return request.target.starts_with("/token"); };
  EXPECT_EQ(std::ranges::count_if(net.origin("index").requests(), is_for_token), 1);
}

TEST_F(RegistryOutages, PullsThatTheRegistryLimitsDoNotMultiply) {
  answer_all_with([](const ServedRequest&, HttpStream& stream) {
    stream.send(response_text("429 Too Many Requests\r\nRetry-After: 600", ""));
  });

  for (int count = 0; count < 20; ++count) EXPECT_EQ(pull("site1", tag).status, 429);
  EXPECT_EQ(requests(), 1);
  for (int count = 0; count < 20; ++count) EXPECT_EQ(pull("site1", tag, "alice").status, 429);
  EXPECT_EQ(requests(), 21);
}

TEST_F(RegistryOutages, AnImageThatItsPublisherHasRemovedIsKeptOnlyByTheOptionAndNeverIfItTurnsPrivate) {
  start_site("site1", "--stale-if-removed 1h");
  registry.add_image("app", "1", {"a"});
  for (const char* site : {"site1", "site2"}) pull(site, tag);

  net.origin("index").reply(tag, "404 Not Found");
  for (const char* user : {"", "alice"}) EXPECT_EQ(way_of(pull("site1", tag, user)), "stale-if-removed");
  EXPECT_EQ(pull("site2", tag).status, 404);

  net.origin("index").reply(tag, "403 Forbidden");
  EXPECT_EQ(pull("site1", tag).status, 403);
  net.origin("index").reply(tag, "503 Service Unavailable");
  EXPECT_EQ(pull("site1", tag).status, 503);
}

TEST_F(RegistryOutages, ASiteWithNoCopyGetsThatOfTheCacheOnItsPathWithoutWaitingInFull) {
  const std::string options = "--fallback-wait 300ms --peer-key-file {files}/peer-key";
  restart(net, "path", options + " --ca-file {files}/origins/root.pem");
  for (const char* site : {"site1", "site2"}) start_site(site, options);
  const auto index_at = [&](std::string_view site) {
    return net.curl(site, {"--max-time", "10", "http://localhost:3128/index.test/simple/a/"}).body;
  };
  net.origin("index").reply("/simple/a/", "200 OK", "old");
  index_at("site1");

  net.origin("index").handle("/simple/a/", silent());

  for (int round = 0; round < 3; ++round) EXPECT_EQ(index_at("site2"), "old");
}

}  // namespace
}  // namespace translucent::testbed
