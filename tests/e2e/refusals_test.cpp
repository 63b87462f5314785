// The cache gives a client nothing that the origin or the operator's rules would refuse it.
#include "tests/e2e/scripted_hosts.h"

namespace translucent::testbed {
namespace {

struct Refusals : ScriptedHosts {
  /// The insider may still ask for anything.
  void deny_client(std::string_view condition) {
    start_with(fmt::format(R"(--access "deny from={{client}} {}" --access "allow all")", condition));
  }

  /// Stores the layer from a registry that the client may not use.
  void store_internal_layer() {
    deny_client("to=index.test");
    const std::string url = "https://index.test" + registry.add_blob("app", layer);
    EXPECT_TRUE(carries(fetch(url, "", "insider"), layer));
    EXPECT_EQ(way_of(fetch(url, "", "insider")), "hit");
    EXPECT_EQ(fetch(url).status, 403);
  }

  static bool is_download(const ServedRequest& request) {
    return request.method == "GET" && request.field("Range") != "bytes=0-0";
  }
  std::ptrdiff_t downloads() { return std::ranges::count_if(other().requests(), is_download); }

  /// Says all that a host with these bytes would, but has only the first of them.
  static Handler pretending(const std::string& bytes, const std::string& fields = "") {
    return [=](const ServedRequest& request, HttpStream& stream) {
      if (is_download(request)) return refuse(stream, "404 Not Found");
      send_bytes(request, stream, bytes, fields);
    };
  }

  static std::string fields_of_model(std::string_view bytes) {
    return fmt::format("X-Repo-Commit: {}\r\nX-Linked-Etag: \"{}\"\r\nX-Linked-Size: {}\r\n", std::string(40, 'c'),
                       digest_of(bytes).substr(7), bytes.size());
  }
  static std::string as(std::string_view user) { return fmt::format("Authorization: Bearer {}\r\n", user); }

  /// How often the origin is asked for `path`, just as it is written, when two clients want it in turn.
  std::size_t requests_for_two(const std::string& path) {
    for (const char* client : {"insider", "client"})
      EXPECT_EQ(fetch("http://other" + path, "", client).status, 200) << path;
    return other().requests_for(path).size();
  }
};

TEST_F(Refusals, ADigestUnderAnAllowedHostDoesNotOpenALayerOfADeniedOne) {
  store_internal_layer();
  for (const char* status : {"404 Not Found", "503 Service Unavailable"}) {
    other().handle_others([=](const ServedRequest&, HttpStream& stream) { refuse(stream, status); });
    for (const std::string& url : {"https://other.test" + blob_path(layer), "http://other" + by_hash_path(layer)}) {
      for (const char* fields : {"", "Range: bytes=1-\r\n", "Cache-Control: only-if-cached\r\n"})
        EXPECT_GE(fetch(url, fields).status, 400) << status << ": " << url << ' ' << fields;
      EXPECT_GE(send("HEAD", url).status, 400) << status << ": " << url;
    }
  }
}

TEST_F(Refusals, AnAllowedHostsWordThatItHasTheLayerIsNotEnough) {
  store_internal_layer();
  other().handle_others(pretending(layer));

  for (const std::string& fields : {std::string{}, as("anyone")}) {
    send("HEAD", "https://other.test" + blob_path(layer), fields);
    fetch("https://other.test" + blob_path(layer), fields + "Range: bytes=0-0\r\n");
    EXPECT_FALSE(carries(fetch("https://other.test" + blob_path(layer), fields), layer)) << fields;
  }
}

TEST_F(Refusals, ANameOnAnAllowedHostDoesNotOpenWhatADeniedOneGave) {
  store_internal_layer();
  const HttpMessage manifest = fetch("https://index.test" + registry.add_image("app", "1", {layer}), "", "insider");
  ASSERT_EQ(manifest.status, 200);

  other().handle_others(pretending(manifest.body, fields_of_manifest(manifest.body)));
  EXPECT_FALSE(carries(fetch("https://other.test/v2/app/manifests/1"), manifest.body));
  other().handle_others(pretending(layer, fields_of_model(layer)));
  EXPECT_FALSE(carries(fetch("https://other.test/team/m/resolve/main/f"), layer));

  net.kill("other");
  EXPECT_FALSE(carries(fetch("https://other.test/v2/app/manifests/1"), manifest.body));
}

TEST_F(Refusals, AnAllowedHostThatHasTheLayerProvesItByOneDownload) {
  store_internal_layer();
  other().handle(blob_path(layer), giving(layer));

  for (int round = 0; round < 2; ++round) {
    EXPECT_TRUE(carries(fetch("https://other.test" + blob_path(layer)), layer));
    EXPECT_EQ(downloads(), 1);
  }
  net.kill("index");
  EXPECT_TRUE(carries(fetch("https://index.test" + blob_path(layer), "", "insider"), layer));
}

TEST_F(Refusals, ARuleForOneRepositoryHoldsAgainstAnotherOfTheSameHost) {
  deny_client("url=/v2/internal/");
  EXPECT_TRUE(carries(fetch("https://index.test" + registry.add_blob("internal", layer), "", "insider"), layer));

  EXPECT_EQ(fetch("https://index.test" + blob_path(layer), "Authorization: Bearer anonymous\r\n").status, 404);
  EXPECT_TRUE(carries(fetch("https://index.test" + registry.add_blob("base", layer)), layer));
}

TEST_F(Refusals, ADeniedClientDoesNotJoinTheFetchInFlight) {
  deny_client("url=/v2/internal/");
  const Gate gate;
  registry.send_bodies_with([gate](const ServedRequest& request, HttpStream& stream, std::string_view bytes) {
    gate.pass();
    return send_bytes(request, stream, bytes);
  });
  other().handle_others(pretending(layer));
  HttpStream insider = begin("https://index.test" + registry.add_blob("internal", layer), "", "insider");
  gate.wait_for_arrivals();

  HttpStream same_host = begin("https://index.test" + blob_path(layer), "Authorization: Bearer anonymous\r\n");
  HttpStream other_host = begin("https://other.test" + blob_path(layer));
  // A request that has joined shows nowhere.
  std::ignore =
      eventually([&] { return downloads() > 0 && !net.origin("index").requests_for(blob_path(layer)).empty(); }, 2s);
  gate.open();

  EXPECT_TRUE(carries(insider.read_response(), layer));
  EXPECT_EQ(same_host.read_response().status, 404);
  EXPECT_EQ(other_host.read_response().status, 404);
}

TEST_F(Refusals, NorDoesAParentGiveItWhatTheRulesKeepFromIt) {
  restart(net, "parent", "--ca-file {files}/origins/root.pem");
  start_with(R"(--parent {parent}:3128:3130 --access "deny from={client} to=index.test" --access "allow all")");
  const std::string url = "https://index.test" + registry.add_blob("internal", layer);
  ASSERT_TRUE(carries(fetch(url, "", "insider"), layer));
  net.shell("cache", "translucent purge " + url);
  other().handle_others([](const ServedRequest&, HttpStream& stream) { refuse(stream, "404 Not Found"); });

  EXPECT_EQ(fetch("http://other" + by_hash_path(layer)).status, 404);

  EXPECT_TRUE(carries(fetch(url, "", "insider"), layer));
  EXPECT_EQ(registry.bytes_sent(), layer.size());
}

TEST_F(Refusals, WhatAnUnknownHeaderOpensIsForThatClientAlone) {
  const std::string wheel = fmt::format("/packages/aa/aa/{}/a.whl", std::string(60, 'a'));
  other().handle_others([&](const ServedRequest& request, HttpStream& stream) {
    if (request.has("X-Tenant")) return void(send_bytes(request, stream, layer));
    stream.send(request.target == wheel ? response_text("200 OK", "Log in") : response_text("403 Forbidden", ""));
  });
  for (const std::string& path : {by_hash_path(layer), wheel}) {
    EXPECT_TRUE(carries(fetch("http://other" + path, "X-Tenant: a\r\n"), layer)) << path;
    EXPECT_FALSE(carries(fetch("http://other" + path), layer)) << path;
  }
}

TEST_F(Refusals, ALoginThatMayPushButNotPullGetsNoPrivateLayer) {
  registry.admit_only("closed", {"alice", "pusher"});
  const std::string path = registry.add_blob("closed", layer);
  net.origin("index").handle(path, [this](const ServedRequest& request, HttpStream& stream) {
    if (request.method == "GET" && request.field("Authorization") == "Bearer pusher")
      return refuse(stream, "403 Forbidden");
    registry.serve(request, stream);
  });
  const std::string url = "https://index.test" + path;
  EXPECT_TRUE(carries(fetch(url, as("alice")), layer));

  EXPECT_EQ(send("HEAD", url, as("pusher")).status, 200);
  EXPECT_EQ(fetch(url, as("pusher")).status, 403);
  EXPECT_EQ(fetch(url, as("pusher") + "Range: bytes=1-\r\n").status, 403);

  EXPECT_TRUE(carries(fetch(url, as("alice")), layer));
  EXPECT_LT(registry.bytes_sent(), 2 * layer.size());
}

TEST_F(Refusals, ALoginThatMaySeeAModelButNotDownloadItGetsNoCopy) {
  other().handle_others(
      [model = giving(layer, fields_of_model(layer))](const ServedRequest& request, HttpStream& stream) {
        if (!request.has("Authorization")) return refuse(stream, "401 Unauthorized");
        if (request.method == "GET" && request.field("Authorization") != "Bearer alice")
          return refuse(stream, "403 Forbidden");
        model(request, stream);
      });
  const std::string url = "https://other.test/alice/m/resolve/main/f";
  EXPECT_TRUE(carries(fetch(url, as("alice")), layer));

  EXPECT_EQ(fetch(url, as("viewer")).status, 403);

  const std::ptrdiff_t before = downloads();
  EXPECT_TRUE(carries(fetch(url, as("alice")), layer));
  EXPECT_EQ(downloads(), before);
}

TEST_F(Refusals, APathThatClimbsOutOfOneModelDoesNotOpenItsFiles) {
  // Bob's "f" claims the digest of Alice's.
  other().handle_others(
      [alices = giving(layer, fields_of_model(layer)), claim = pretending(layer, fields_of_model(layer)),
       bobs = giving("Bob's", fields_of_model("Bob's"))](const ServedRequest& request, HttpStream& stream) {
        const bool is_bobs = request.target.find("/bob/m/") != std::string::npos;
        if (request.field("Authorization") != (is_bobs ? "Bearer bob" : "Bearer alice"))
          return refuse(stream, "401 Unauthorized");
        if (!is_bobs) return alices(request, stream);
        (request.target.ends_with("/f") ? claim : bobs)(request, stream);
      });
  EXPECT_TRUE(carries(fetch("https://other.test/alice/m/resolve/main/f", as("alice")), layer));

  for (const char* up : {"../../../..", "%2e%2e/%2E%2E/.%2e/%2e.", "..%2f..%2f..%2f.."}) {
    const std::string folder = fmt::format("https://other.test/alice/m/resolve/main/{}/bob/m/resolve/main/", up);
    EXPECT_FALSE(carries(fetch(folder + "f", as("bob")), layer)) << up;
    EXPECT_TRUE(carries(fetch(folder + "g", as("bob")), "Bob's")) << up;
  }
}

TEST_F(Refusals, ADenyRuleSeesAPathAsTheOriginWillAndTheOriginGetsTheClientsBytes) {
  deny_client("url=other.test/licensed/");
  for (const std::string way_in : {"http://other.test", "/other.test"}) {
    for (const char* path : {"/licensed/a", "/x/../licensed/a", "/./licensed/a", "/x/%2e%2e/licensed/a", "//licensed/a",
                             "/x/..%2flicensed/a", "/../licensed/a", "/x/../licensed/..;/../a", "/p\\q//../licensed/a",
                             "/licensed;x/a", "/x/../licensed/%2e%2e/../a"}) {
      EXPECT_EQ(fetch(way_in + path).status, 403) << way_in << path;
    }
    for (const std::string path : {"/x/../free/a", "/./free/b", "/x/%2e%2e/free/c", "//free/d", "/x/..%2ffree/e"}) {
      EXPECT_TRUE(is_whole(fetch(way_in + path), path)) << way_in << path;
      EXPECT_EQ(other().requests().back().target, path);
    }
  }
}

TEST_F(Refusals, DotSegmentsDoNotLeadOutOfAnAllowRule) {
  start_with(R"(--access "allow url=^http://other/public/")");

  for (const std::string path :
       {"/public/../secret", "/public/%2e%2e/secret", "/public/..%2fsecret", "/public//../secret"})
    EXPECT_EQ(fetch("http://other" + path).status, 403) << path;
  for (const std::string path : {"/public/a", "/public/x/../b", "/public/c?from=/../../d"})
    EXPECT_TRUE(is_whole(fetch("http://other" + path), path)) << path;
}

TEST_F(Refusals, DotSegmentsDoNotBringAPrivatePageUnderAFreshnessRule) {
  start_with(R"(--freshness "^http://other/public/ 1h 100% 1h override ignore-private")");
  other().handle_others(giving("page", "Cache-Control: private\r\n"));

  EXPECT_EQ(requests_for_two("/public/a"), 1);
  for (const char* path : {"/public/../account", "/public/%2e%2e/orders"}) EXPECT_EQ(requests_for_two(path), 2) << path;
}

TEST_F(Refusals, DotSegmentsDoNotMakeTwoHostsShareWhatLiesOutsideTheirSameContent) {
  start_with(R"(--same-content "^http://(store|other)/debian/(.*) http://mirrors.example/$2")");
  for (const char* host : {"store", "other"})
    net.origin(host).handle_others(giving(host, "Cache-Control: max-age=600\r\n"));

  for (const auto& [path, second] :
       {std::pair{"/debian/a", "store"}, {"/debian/../b", "other"}, {"/debian/%2e%2e/c", "other"}}) {
    EXPECT_EQ(fetch(fmt::format("http://store{}", path)).body, "store") << path;
    EXPECT_EQ(fetch(fmt::format("http://other{}", path)).body, second) << path;
  }
}

TEST_F(Refusals, DotSegmentsDoNotGetRoundANeverStorePattern) {
  start_with("--never-store-url ^http://other/private/");

  EXPECT_EQ(requests_for_two("/open/a"), 1);
  for (const char* path : {"/private/a", "/x/../private/b", "/./private/c", "//private/d", "/%70rivate/e"})
    EXPECT_EQ(requests_for_two(path), 2) << path;
}

TEST_F(Refusals, TheDotInAFlatAptRepositoryCostsItNoFormat) {
  other().handle("/repo/./a_1_all.deb", giving("package"));

  EXPECT_EQ(requests_for_two("/repo/./a_1_all.deb"), 1);
  EXPECT_EQ(requests_for_two("/repo/./Packages"), 2) << "An index is validated, though the origin gives it an hour.";
}

}  // namespace
}  // namespace translucent::testbed
