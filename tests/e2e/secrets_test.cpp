// A name or a secret goes only where its client has meant it to go.
#include "common/bytes.h"
#include "tests/e2e/scripted_hosts.h"

namespace translucent::testbed {
namespace {

struct Leaks : ScriptedHosts {
  void start_with_parent(std::string_view options) {
    make_keys(net);
    restart(net, "parent",
            "--peer-key-file {files}/peer-key --ca-file {files}/origins/root.pem --access-log {files}/parent.log");
    start_with(
        fmt::format("--peer-key-file {{files}}/peer-key --parent parent:3128:3130 --peer-timeout 5s {}", options));
  }

  std::string text_of(std::string_view files) const {
    return net.shell("cache", fmt::format("find {} -type f -exec cat {{}} +", net.file(files).string()));
  }

  /// Its message is short, however long the text.
  testing::AssertionResult has_token(std::string_view text) const {
    const std::size_t at = text.find(token);
    if (at == std::string_view::npos) return testing::AssertionFailure();
    return testing::AssertionSuccess() << printable(text.substr(at - std::min<std::size_t>(at, 30), 80));
  }

  struct Use {
    const char* method;
    const char* field;
    const char* body;
  };
  static constexpr std::array<Use, 7> uses{{{"GET", "Authorization", ""},
                                            {"POST", "Authorization", "upload"},
                                            {"DELETE", "Authorization", ""},
                                            {"GET", "Private-Token", ""},
                                            {"POST", "Private-Token", "upload"},
                                            {"GET", "X-Api-Key", ""},
                                            {"PUT", "X-Api-Key", "upload"}}};

  /// Sends a new credential to index.test and then, with `use`, to other.test. Returns what that has seen.
  std::vector<ServedRequest> use_at_second_host(const Use& use) {
    const std::string path = fmt::format("/{}/{}", use.method, use.field);
    const std::string credential = fmt::format("{}: Bearer {}{}\r\n", use.field, token, path);
    net.origin("index").reply(path, "200 OK");
    EXPECT_EQ(send(use.method, "/index.test" + path, credential, use.body).status, 200) << path;
    EXPECT_TRUE(net.origin("index").requests().back().has(use.field)) << path;

    EXPECT_EQ(send(use.method, "/other.test" + path, credential, use.body).status, 200) << path;
    return other().requests_for(path);
  }

  const std::string token = "tk-5ecre7";
};

TEST_F(Leaks, AListedNsDecidesThoughTheNameBeginsWithAnotherListedHost) {
  registry.admit_only("other.test/team/app", {"corp"});
  other().handle_others([](const ServedRequest&, HttpStream& stream) { refuse(stream, "401 Unauthorized"); });

  // The mock lists a repository's own name.
  EXPECT_EQ(fetch("/v2/other.test/team/app/tags/list?ns=index.test", "Authorization: Bearer corp\r\n").body,
            "other.test/team/app");
  EXPECT_THAT(other().requests(), IsEmpty());

  for (const char* target : {"/v2/index.test/app/tags/list?ns=index.test", "/v2/index.test/app/tags/list",
                             "/v2/app/tags/list?ns=index.test"})
    EXPECT_EQ(fetch(target).body, "app") << target;
}

TEST_F(Leaks, CondasTokenIsShownAndStoredNowhereWhateverTheFileOrMethod) {
  start_with("--threads 1 --log-level debug --access-log {files}/access.log --cache-dir {files}/store");
  const Process tail = net.site().spawn("cache", {"translucent", "tail"}, net.file("tail"));
  ASSERT_TRUE(comes_to_log(net.file("tail"), "Ctrl-C"));
  other().handle_others(giving("file", "Cache-Control: max-age=600\r\n"));

  for (const char* file : {"noarch/repodata.json", "notices.json", "", "icon.png?size=1", "a-1-py3-none-any.whl"}) {
    const std::string path = fmt::format("/t/{}/channel/{}", token, file);
    for (const char* method : {"POST", "PUT", "HEAD", "GET"}) {
      for (const char* way_in : {"/other.test", "http://other"})
        EXPECT_EQ(send(method, way_in + path).status, 200) << path;
    }
    EXPECT_THAT(other().requests_for(path), Not(IsEmpty()));
  }
  for (const std::string file : {"tar_1.0.dsc", "tar_1.0_all.deb"}) {
    fetch("http://other/pool/main/t/tar/" + file);
    EXPECT_EQ(way_of(fetch("http://other/pool/main/t/tar/" + file)), "hit") << file;
  }

  const std::string package = "/t/tar/tar_1.0_all.deb";
  EXPECT_TRUE(comes_to_log(net.file("tail"), package));
  EXPECT_THAT(net.shell("cache", "translucent list"), HasSubstr(package));
  for (const char* command : {"translucent list", "translucent status", "curl -sf 127.0.0.1:9128/",
                              "curl -sf 127.0.0.1:9128/status.json", "curl -sf 127.0.0.1:9128/metrics"}) {
    EXPECT_FALSE(has_token(net.shell("cache", command))) << command;
  }
  net.stop("cache");
  EXPECT_FALSE(has_token(net.log("cache")));
  for (const char* files : {"tail", "access.log", "store"}) {
    EXPECT_FALSE(has_token(text_of(files))) << files;
    EXPECT_NE(text_of(files).find(package), std::string::npos) << files;
  }
}

TEST_F(Leaks, AParentHearsNothingOfAUrlThatIsNeverStored) {
  start_with_parent("--never-store other.test --never-store-url /unlisted/");
  Capture capture{net.site(), {"parent"}};
  for (const char* host : {"other", "store"})
    net.origin(host).handle_others(giving("file", "Cache-Control: max-age=600\r\n"));

  for (const char* scheme : {"http", "https"}) {
    for (const char* start : {"other.test", "store.test/unlisted"}) {
      for (const std::string& path : {std::string{"/a"}, by_hash_path("file")})
        EXPECT_TRUE(carries(fetch(fmt::format("{}://{}/{}{}", scheme, start, token, path)), "file"));
    }
    EXPECT_TRUE(carries(fetch(fmt::format("{}://store.test/open", scheme)), "file"));
  }

  EXPECT_THAT(net.shell("cache", fmt::format("translucent explain http://other.test/{}/a", token)),
              HasSubstr("goes to other.test (direct)"));

  net.stop("parent");
  EXPECT_THAT(text_of("parent.log"),
              testing::AllOf(HasSubstr("http://store.test/open"), HasSubstr("https://store.test/open")));
  EXPECT_FALSE(has_token(text_of("parent.log")));
  std::string wire;
  for (const auto& packet : capture.packets()) wire += as_text(packet.bytes);
  EXPECT_FALSE(has_token(wire));
  EXPECT_NE(wire.find("store.test/open"), std::string::npos);
}

TEST_F(Leaks, AParentThatIsTheOnlyWayStoresNoneOfItAndSeesNoHttpsPath) {
  start_with_parent("--never-direct --never-store other.test");
  const std::string path = fmt::format("/{}/a", token);
  other().handle(fmt::format("/{}{}", token, by_hash_path("file")), giving("file"));

  EXPECT_TRUE(is_whole(fetch("http://other.test" + path), path));
  EXPECT_TRUE(carries(fetch(fmt::format("http://other.test/{}{}", token, by_hash_path("file"))), "file"));
  EXPECT_TRUE(is_whole(fetch("https://other.test" + path), path));
  EXPECT_TRUE(is_whole(fetch("http://other/open"), "/open"));

  EXPECT_THAT(other().clients_of(path), Each(net.address("parent")));
  const std::string stored = net.shell("parent", "translucent list");
  EXPECT_THAT(stored, HasSubstr("http://other/open"));
  EXPECT_FALSE(has_token(stored));
  EXPECT_EQ(net.metric("parent", "translucent_cache_memory_objects"), 1);
  net.stop("cache");  // A tunnel is logged when it ends.
  net.stop("parent");
  EXPECT_THAT(text_of("parent.log"), Not(HasSubstr("https://other.test/" + token)));
}

TEST_F(Leaks, ACredentialForOneMirroredHostGoesToAnotherByNoMethodOrHeaderUnasked) {
  other().handle_others(giving(""));
  for (const Use& use : uses) {
    const std::vector<ServedRequest> seen = use_at_second_host(use);
    for (const ServedRequest& request : seen) EXPECT_EQ(request.field(use.field), "") << request.target;
    ASSERT_EQ(std::ranges::count(seen, use.method, &ServedRequest::method), 1) << use.method << ' ' << use.field;
    EXPECT_EQ(seen.back().body, use.body);
  }
}

TEST_F(Leaks, ASecondMirroredHostGetsTheCredentialOnceItHasAsked) {
  other().handle_others([](const ServedRequest& request, HttpStream& stream) {
    const bool has_it = std::ranges::any_of(uses, [&](const Use& use) { return request.has(use.field); });
    stream.send(response_text(has_it ? "200 OK" : "401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"a\"", ""));
  });
  for (const Use& use : uses) {
    const std::vector<ServedRequest> seen = use_at_second_host(use);
    ASSERT_THAT(seen, Not(IsEmpty()));
    EXPECT_EQ(seen.front().field(use.field), "") << "before it has asked";
    EXPECT_TRUE(has_token(seen.back().field(use.field))) << seen.back().target;
    EXPECT_EQ(seen.back().method + seen.back().body, std::string{use.method} + use.body);
  }
}

}  // namespace
}  // namespace translucent::testbed
