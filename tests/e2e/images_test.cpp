// Container images, against a scripted registry.
#include <future>

#include "tests/e2e/registry_site.h"

namespace translucent::testbed {
namespace {

using Images = RegistrySites;

testing::AssertionResult has_body(const HttpMessage& response, std::string_view bytes) {
  return testing::AssertionResult{response.status / 100 == 2 && response.complete && response.body == bytes}
         << "status " << response.status << ", " << response.body.size()
         << " bytes: " << printable(response.body.substr(0, 200));
}

TEST_F(Images, APublicLayerIsFetchedOnceForEverySiteRepositoryAndRegistry) {
  const std::string path = registry.add_blob("app", layer);
  const HttpMessage first = pull("site1", path);
  EXPECT_TRUE(has_body(first, layer));
  EXPECT_EQ(first.field("Docker-Content-Digest"), digest_of(layer));
  EXPECT_FALSE(first.has("Set-Cookie"));
  EXPECT_TRUE(has_body(pull("site2", path, "anonymous"), layer));
  for (const std::string& name :
       {registry.add_blob("library/base", layer), other.add_blob("app", layer) + "?ns=other.test"}) {
    EXPECT_EQ(way_of(pull("site1", name)), "hit");
  }
  EXPECT_EQ(way_of(net.fetch("site1", "https://index.test" + path, {"--cacert", net.file("authority/root.pem")})),
            "hit");

  EXPECT_TRUE(has_sent(layer.size()));
  EXPECT_EQ(registry.leaks(), 0);
  EXPECT_EQ(count("site1", "memory_objects"), 1);
  EXPECT_EQ(count("path", "memory_objects"), 1);
}

TEST_F(Images, AMirrorFindsTheRegistryInThePathOrInNsOrByDefault) {
  start_site("site1", "--default-registry index.test");
  registry.add_image("app", "1", {"a"});
  const std::string of_other = other.add_image("app", "1", {"b"});
  const auto get = [&](std::string_view target) {
    return ask(net, fmt::format("GET {} HTTP/1.1\r\nHost: c\r\n\r\n", target), "site1").read_response();
  };

  EXPECT_THAT(get("/v2/app/manifests/1").body, HasSubstr(digest_of("a")));
  EXPECT_THAT(get("/v2/app/manifests/1?ns=test").body, HasSubstr(digest_of("a")));
  EXPECT_THAT(get("/v2/other.test/app/manifests/1").body, HasSubstr(digest_of("b")));
  EXPECT_EQ(get(of_other + "?ns=other.test").field("OCI-Namespace"), "other.test");
  EXPECT_EQ(get("/v2/app/manifests/1?ns=store.test").status, 403);
  EXPECT_THAT(get("/v2/unlisted.example/app/manifests/1").body, HasSubstr("no mirror of unlisted.example"));
  EXPECT_THAT(get("/v2/index.test/app/manifests/1").body, HasSubstr(digest_of("a")));
  EXPECT_EQ(get("/v2/").status, 200);
  EXPECT_EQ(get("/v2/other.test/app/tags/list").field("Link"), "</v2/other.test/app/tags/list?last=a>; rel=\"next\"");
}

TEST_F(Images, FiftyColdPullsCostOneFetchAndEachHasItsFirstBytesWhileThatGoesOn) {
  const Gate gate;
  hold_bodies_at(gate);
  const std::string path = registry.add_blob("app", layer);

  std::list<HttpStream> pulls;
  while (pulls.size() < 50) pulls.push_back(begin_pull(pulls.size() % 2 == 0 ? "site1" : "site2", path));
  for (HttpStream& client : pulls) {
    EXPECT_EQ(client.read_response_head().status, 200);
    EXPECT_TRUE(client.read(1000) == layer.substr(0, 1000));
  }
  gate.open();

  for (HttpStream& client : pulls) EXPECT_TRUE(client.read(layer.size() - 1000) == layer.substr(1000));
  EXPECT_TRUE(has_sent(layer.size()));
}

TEST_F(Images, AMovedTagIsSeenAtOnceAndAnUnmovedOneCostsNoGet) {
  for (const char* version : {"first", "second"}) {
    const std::string by_digest = registry.add_image("app", "latest", {version});
    const unsigned before = registry.manifest_gets();
    for (const char* site : {"site1", "site1", "site2"}) {
      const HttpMessage manifest = pull(site, "/v2/app/manifests/latest");
      EXPECT_THAT(manifest.body, HasSubstr(digest_of(version)));
      EXPECT_EQ(manifest.field("Content-Type"), MockRegistry::manifest_type);
      EXPECT_THAT(by_digest,
                  EndsWith(pull(site, "/v2/app/manifests/latest", "", "", "HEAD").field("Docker-Content-Digest")));
    }
    EXPECT_EQ(registry.manifest_gets() - before, 1);
  }
}

TEST_F(Images, ATagThatTheRegistryHasConfirmedIsNotLoggedAsStale) {
  start_site("site1", "--access-log {files}/access.log");
  registry.add_image("app", "1", {"a"});

  for (int count = 0; count < 2; ++count) pull("site1", "/v2/app/manifests/1");

  EXPECT_TRUE(comes_to_log(net.file("access.log"), "TCP_MEM_HIT/200")) << read_log(net.file("access.log"));
}

TEST_F(Images, ATagStandsInOnlyForAClientThatCanReadWhatItNamed) {
  registry.add_image("app", "1", {"a"});
  const auto accepting = [](std::string_view types) { return fmt::format("Accept: {}\r\n", types); };
  pull("site1", "/v2/app/manifests/1", "", accepting(MockRegistry::manifest_type));
  registry.answer_with(503);

  EXPECT_EQ(
      pull("site1", "/v2/app/manifests/1", "", accepting(fmt::format("a/b, {}", MockRegistry::manifest_type))).status,
      200);
  EXPECT_EQ(pull("site1", "/v2/app/manifests/1", "", accepting("a/b")).status, 503);
}

TEST_F(Images, APublicImagePullsWhileItsRegistrySays429OrIsDownAndAfterARestart) {
  start_site("site1", "--cache-dir {files}/store");
  const std::vector<std::string> paths{"/v2/app/manifests/1", registry.add_image("app", "1", {layer}),
                                       registry.add_blob("app", layer), "/v2/app/tags/list",
                                       "/v2/app/referrers/" + digest_of("a")};
  std::map<std::string, std::string> bodies;
  for (const std::string& path : paths) bodies[path] = pull("site1", path).body;
  const auto pulls_all = [&] {
    for (const std::string& path : paths) {
      EXPECT_TRUE(has_body(pull("site1", path), bodies[path])) << path;
      EXPECT_EQ(pull("site1", path, "", "", "HEAD").status, 200) << path;
    }
    EXPECT_TRUE(has_body(pull("site1", paths[0], "expired"), bodies[paths[0]]));
    EXPECT_EQ(net.fetch("site1", "https://index.test/v2/",
                        {"--cacert", net.file("authority/root.pem"), "--user-agent", "containers/5"})
                  .status,
              200);
  };

  registry.answer_with(429);
  pulls_all();
  net.kill("index");
  start_site("site1", "--cache-dir {files}/store");
  pulls_all();
}

TEST_F(Images, APrivateImageIsFetchedOnceForItsMembersAndRefusedToAllOthers) {
  start_site("site2", "--sibling {site1}:3128:3130");
  registry.admit_only("hidden-app", {"alice", "bob"});
  const std::string manifest = registry.add_image("hidden-app", "1", {layer});
  const std::string blob = registry.add_blob("hidden-app", layer);
  // This registry says that it has anything, and for anyone.
  net.origin("other").reply(blob, "200 OK", std::string(layer.size(), 'x'));
  Capture between_caches{net.site(), {"site2", "path"}, "port 3128 or port 3130"};
  const Gate gate;
  registry.send_bodies_with([gate](const ServedRequest& request, HttpStream& stream, std::string_view bytes) {
    gate.pass();
    return send_bytes(request, stream, bytes);
  });
  const auto refuses_all_others = [&] {
    for (const char* user : {"", "anonymous", "mallory"}) {
      for (const std::string& path : {blob, manifest, std::string{"/v2/hidden-app/manifests/1"}}) {
        for (const char* fields : {"", "Range: bytes=0-9\r\n", "Range: bytes=10-\r\n"})
          EXPECT_EQ(pull("site1", path, user, fields).status, 401) << user << path << fields;
        EXPECT_EQ(pull("site1", path, user, "", "HEAD").status, 401) << user << path;
        EXPECT_EQ(pull("site1", path, user, "Cache-Control: only-if-cached\r\n").status, 504) << user << path;
      }
    }
  };

  HttpStream owner = begin_pull("site1", blob, "alice");
  gate.wait_for_arrivals();
  refuses_all_others();
  gate.open();
  EXPECT_TRUE(has_body(owner.read_response(), layer));
  for (const char* user : {"alice", "bob"}) {
    EXPECT_EQ(pull("site1", "/v2/hidden-app/manifests/1", user).status, 200);
    EXPECT_TRUE(has_body(pull("site1", blob, user), layer));
    EXPECT_TRUE(has_body(pull("site1", blob, user, "Range: bytes=5-9\r\n"), layer.substr(5, 5)));
  }
  EXPECT_TRUE(has_sent(layer.size()));
  EXPECT_EQ(registry.manifest_gets(), 1);
  refuses_all_others();
  for (const CapturedPacket& packet : between_caches.packets())
    EXPECT_THAT(as_text(packet.bytes), Not(HasSubstr("hidden-app")));

  EXPECT_EQ(pull("site2", blob, "mallory").status, 401);
  EXPECT_EQ(net.run("site2", {"translucent", "query", "site1", "https://index.test" + blob}).exit_code, 3);
  EXPECT_EQ(pull("site1", "/v2/public/blobs/" + digest_of(layer), "alice").status, 404);
  for (const char* user : {"", "alice"}) {
    const HttpMessage elsewhere = pull("site1", blob + "?ns=other.test", user);
    EXPECT_TRUE(!elsewhere.complete && elsewhere.body.find_first_not_of('x') == std::string::npos);
  }
  EXPECT_EQ(registry.leaks(), 0);
}

TEST_F(Images, ARevokedTokenOpensNothingAfterAMinuteAndNoneDoesWhileTheRegistryIsDown) {
  registry.admit_only("app", {"alice", "bob"});
  const std::string blob = registry.add_blob("app", "private");
  ASSERT_EQ(pull("site1", blob, "alice").body, "private");
  registry.answer_with(503);
  EXPECT_EQ(pull("site1", blob, "bob").status, 503);
  registry.answer_with(0);

  registry.admit_only("app", {"bob"});

  const auto is_refused = [&] {
    std::this_thread::sleep_for(200ms);
    return pull("site1", blob, "alice").status == 401;
  };
  EXPECT_TRUE(eventually(is_refused, 60s));
  EXPECT_EQ(way_of(pull("site1", blob, "bob")), "hit");
}

TEST_F(Images, AMirrorsClientLogsInWithItsPasswordWhichGoesOnlyToTheTokenServerAndNotToTheDisk) {
  start_site("site1", "--cache-dir {files}/store --access-log {files}/store.log");
  registry.admit_only("app", {"alice"});
  const std::string blob = registry.add_blob("app", "private");
  const auto token_for = [&](std::string login) {
    const std::string answer =
        net.curl("site1", {"--user", std::move(login), "http://localhost:3128/.translucent/token?scope=a"}).body;
    return std::string{split(answer, "\"").at(3)};
  };

  EXPECT_EQ(pull("site1", blob, token_for("alice:secret")).body, "private");
  for (const char* login : {"alice:wrong", "bob:secret", ":"})
    EXPECT_EQ(pull("site1", blob, token_for(login)).status, 401) << login;
  EXPECT_EQ(pull("site1", "/v2/public/manifests/none", token_for(":")).status, 404);

  net.stop("site1");
  EXPECT_EQ(
      net.run("site1", {"grep", "-rE", "alice|YWxpY2U|signature", net.file("store"), net.file("store.log")}).exit_code,
      1);
}

TEST_F(Images, ARealmOrALinkThatTheDestinationRulesForbidIsNotAsked) {
  const std::string blob = registry.add_blob("app", layer);
  restart(net, "site1", "--mirror .test --ca-file {files}/origins/root.pem --deny-destination store.test");
  net.origin("other").reply("/v2/app/manifests/1",
                            "401 Unauthorized\r\nWWW-Authenticate: Bearer realm=\"https://store.test/token\"");

  EXPECT_THAT(pull("site1", blob).body, HasSubstr("does not go to store.test"));
  EXPECT_THAT(pull("site1", "/v2/app/manifests/1?ns=other.test", "translucent-anonymous").body,
              HasSubstr("does not go to store.test"));
  EXPECT_THAT(net.origin("store").requests(), IsEmpty());
}

struct CorruptCache : RegistrySites, testing::WithParamInterface<std::tuple<unsigned, std::size_t>> {};

TEST_P(CorruptCache, NeverCompletesAWrongBodyAndCostsOneRetryAtMost) {
  const auto lie = static_cast<Lie>(std::get<0>(GetParam()));
  const std::string bytes = layer.substr(0, std::get<1>(GetParam()));
  const std::string path = registry.add_blob("app", bytes);
  // The cache that the router names passes on whatever the liar says.
  restart(net, "path",
          "--package-rules=false --memory-size 0 --never-direct --parent {liar}:80:0 --clear-https-to {liar}");
  net.origin("liar").handle_others([=](const ServedRequest&, HttpStream& stream) { tell_lie(lie, bytes, stream); });

  const HttpMessage first = pull("site1", path);

  ASSERT_THAT(net.origin("liar").requests(), Not(IsEmpty()));
  EXPECT_TRUE(first.complete ? has_body(first, bytes) : testing::AssertionResult{bytes.size() == layer.size()});
  EXPECT_FALSE(first.has("Set-Cookie") || first.has("X-Lie") || first.field("Content-Type") == "text/html");
  EXPECT_TRUE(has_body(pull("site1", path), bytes));
  if (lie == Lie::short_body || (lie == Lie::wrong_then_cut && first.complete)) return;
  EXPECT_EQ(count("site1", "wrong_digests_total{source=\"cache\"}"), 1);
  EXPECT_TRUE(net.comes_to_log("site1", "is avoided"));
  EXPECT_EQ(way_of(pull("site1", registry.add_blob("app", "another"))), "direct");
}

INSTANTIATE_TEST_SUITE_P(Lies, CorruptCache,
                         testing::Combine(testing::Range(0U, lie_count), testing::Values(1000, 3 << 20)));

TEST_F(Images, WrongBytesFromTheRegistryItselfAreNeitherCompletedNorStored) {
  restart(net, "site1", "--mirror .test --ca-file {files}/origins/root.pem");
  registry.send_bodies_with([](const ServedRequest& request, HttpStream& stream, std::string_view bytes) {
    return send_bytes(request, stream, std::string(bytes.size(), 'x'));
  });

  EXPECT_FALSE(pull("site1", registry.add_blob("app", layer)).complete);
  EXPECT_THAT(pull("site1", registry.add_blob("app", "small")).body, HasSubstr("do not have the digest"));
  EXPECT_EQ(count("site1", "memory_objects"), 0);
}

TEST_F(Images, AfterACutTheNextRequestFetchesOnlyTheRestAndChecksItAll) {
  const std::string options =
      "--mirror .test --ca-file {files}/origins/root.pem --cache-dir {files}/store --memory-size 4M";
  restart(net, "site1", options);
  const std::size_t cut = 2'000'000;
  const auto cut_pull = [&](const std::string& path, char first_byte) {
    registry.send_bodies_with([=](const ServedRequest& request, HttpStream& stream, std::string_view bytes) {
      return send_bytes(request, stream, first_byte + std::string{bytes.substr(1)}, "", request.has("Range") ? 0 : cut);
    });
    EXPECT_FALSE(pull("site1", path).complete);
    registry.send_bodies_with(nullptr);
    restart(net, "site1", options);
  };

  for (const std::size_t start : {std::size_t{0}, cut - 10}) {
    const std::string bytes = noise(start, layer.size());
    const std::string path = registry.add_blob("app", bytes);
    const std::uint64_t before = registry.bytes_sent();
    cut_pull(path, bytes.front());
    EXPECT_THAT(net.shell("site1", "translucent list " + digest_of(bytes)), HasSubstr("partial"));
    EXPECT_TRUE(has_body(pull("site1", path, "", start > 0 ? fmt::format("Range: bytes={}-\r\n", start) : ""),
                         bytes.substr(start)));
    EXPECT_TRUE(has_sent(before + bytes.size()));
    EXPECT_EQ(way_of(pull("site1", path)), "hit");
  }

  const std::string path = registry.add_blob("app", layer);
  cut_pull(path, static_cast<char>(layer.front() + 1));
  EXPECT_FALSE(pull("site1", path).complete);
  EXPECT_TRUE(has_body(pull("site1", path), layer));
}

TEST_F(Images, ARangeOfALayerThatIsNotStoredComesFromTheRegistryAndNeverFromACacheWithNoKey) {
  const std::string path = registry.add_blob("app", layer);
  for (const char* way : {"direct", "hit"}) {
    const HttpMessage part = pull("site1", path, "", "Range: bytes=2097152-\r\n");
    EXPECT_TRUE(has_body(part, layer.substr(2 << 20)));
    EXPECT_EQ(part.field("ETag"), "\"" + digest_of(layer) + "\"");
    EXPECT_EQ(way_of(part), way);
  }
  EXPECT_EQ(count("path", "requests_total{outcome=\"uri-miss\"}"), 0);
}

TEST_F(Images, AClientThatFallsBehindALayerTooLargeToStoreStillGetsAllOfIt) {
  start_site("site1", "--memory-size 1M");
  const std::string large = noise(2, 24 << 20);
  const std::string path = registry.add_blob("app", large);
  const Gate gate;
  registry.send_bodies_with([gate](const ServedRequest& request, HttpStream& stream, std::string_view bytes) {
    gate.pass();
    return send_bytes(request, stream, bytes);
  });
  HttpStream slow = begin_pull("site1", path);
  gate.wait_for_arrivals();
  HttpStream fast = begin_pull("site1", path);
  ASSERT_TRUE(eventually([&] { return count("site1", "waiting_requests") == 2; }));
  gate.open();

  EXPECT_TRUE(has_body(fast.read_response(), large));
  EXPECT_TRUE(has_body(slow.read_response(), large));
  EXPECT_EQ(count("site1", "resumed_bodies_total"), 1);
}

TEST_F(Images, ASiblingWithNoKeyGivesItsCopyOfAPublicLayer) {
  const std::string path = registry.add_blob("app", layer);
  pull("site1", registry.add_blob("base", layer));
  start_site("site2", "--sibling {site1}:3128:3130 --peer-timeout 5s");

  EXPECT_EQ(way_of(pull("site2", path)), "sibling-hit");
}

TEST_F(Images, OperatorsPrefillListExplainAndPurgeByDigest) {
  start_site("site1", "--access-log {files}/access.log");
  const std::string digest = digest_of(layer);
  const std::string url = "https://index.test/v2/app/blobs/" + digest;
  registry.add_image("app", "1", {layer});
  registry.admit_only("closed", {"alice"});
  pull("site1", registry.add_blob("closed", "private"), "alice");

  EXPECT_THAT(net.shell("site1", "translucent prefill index.test/app:1"), StartsWith("Fetched 1 of 1"));
  EXPECT_THAT(net.run("site1", {"translucent", "prefill", "docker://index.test/closed"}).err, HasSubstr("not public"));
  EXPECT_EQ(way_of(pull("site1", registry.add_blob("app", layer))), "hit");
  EXPECT_THAT(net.shell("site1", "translucent list " + digest), testing::ContainsRegex("public .*" + url));
  EXPECT_THAT(net.shell("site1", "translucent list closed"), HasSubstr("private"));
  for (const std::string& name : {digest, url})
    EXPECT_THAT(net.shell("site1", "translucent explain " + name), testing::ContainsRegex("Public +yes"));
  EXPECT_THAT(net.shell("site1", "translucent explain https://index.test/v2/closed/blobs/" + digest_of("private")),
              testing::ContainsRegex("Public +no"));
  for (const std::string& command :
       {std::string{"translucent status"}, "translucent report " + net.file("access.log").string()}) {
    const auto shows = testing::Matches(
        testing::AllOf(testing::ContainsRegex("\noci .* 3.0 MiB"), testing::ContainsRegex("\nindex.test .* 3.0 MiB")));
    EXPECT_TRUE(eventually([&] { return shows(net.shell("site1", command)); })) << net.shell("site1", command);
  }

  for (const std::string& name : {digest, digest_of("private"), std::string{"https://index.test/v2/app/manifests/1"},
                                  std::string{"--pattern blobs"}}) {
    net.shell("site1", "translucent purge " + name);
  }
  EXPECT_EQ(count("site1", "memory_objects"), 0);
}

}  // namespace
}  // namespace translucent::testbed
