// Stores that earlier releases wrote. The scripts in stores/ say what is in them.
#include "tests/e2e/support.h"
#include "tests/registry/mock_registry.h"

namespace translucent::testbed {
namespace {

struct Upgrade : testing::Test {
  explicit Upgrade(int format = 1) {
    net.kill("origin");
    net.shell("cache", fmt::format("mkdir {0}; tar -xf {1}/tests/e2e/stores/format-{2}.tar.gz -C {0}",
                                   net.file("store").string(), TRANSLUCENT_SOURCE, format));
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
  EXPECT_THAT(net.shell("cache", "cat " + net.file("store/format").string()), StartsWith("translucent-cache store 3 "));
  const HttpMessage large = fetch("/large");
  net.start("origin");
  for (int pass = 0; pass < 2; ++pass) fetch("/new?size=20M");
  net.kill("origin");
  net.kill("cache");
  net.start("cache");

  EXPECT_TRUE(fetch("/large").body == large.body);
  EXPECT_TRUE(is_whole(fetch("/new?size=20M"), "/new?size=20M"));
}

TEST_F(Upgrade, ItBecomesOneOfSeveralDisksAndLosesNothing) {
  for (int start = 0; start < 2; ++start) {
    open("--cache-dir {files}/second --cache-dir {files}/third --memory-size 0");
    EXPECT_EQ(fetch("/plain").body, "plain");
    EXPECT_EQ(fetch("/cookie").body, "cookie");
    EXPECT_EQ(fetch("/varies", "Authorization: Bearer secret\r\nAccept: a\r\n").body, "varies");
    EXPECT_THAT(fetch("/large").body, SizeIs(1'500'000));
    EXPECT_EQ(fetch("/sliced", "Range: bytes=1048580-\r\n").body, "456789");
  }
}

struct UpgradeFromFormat2 : Upgrade {
  UpgradeFromFormat2() : Upgrade{2} {}

  static std::string manifest(std::string_view repository) {
    return fmt::format(R"({{"schemaVersion": 2, "config": {{"digest": "{}", "size": {}}}, "layers": []}})",
                       digest_of(blob(repository)), blob(repository).size());
  }
  static std::string blob(std::string_view repository) { return fmt::format("{} blob", repository); }

  /// It says who may have what, by a HEAD or by one byte, but gives no download.
  static void serve_registry(const ServedRequest& request, HttpStream& stream) {
    const std::string_view repository = request.target.starts_with("/v2/private/") ? "private" : "public";
    const std::string body =
        request.target.find("/blobs/") != std::string::npos ? blob(repository) : manifest(repository);
    if (request.target.starts_with("/token")) {
      stream.send(response_text("200 OK", R"({"token": "anonymous"})"));
    } else if (repository == "private" && request.field("Authorization") != "Bearer alice") {
      stream.send(response_text("401 Unauthorized\r\nWWW-Authenticate: Bearer realm=\"https://origin/token\"", ""));
    } else if (request.method == "HEAD" || request.field("Range") == "bytes=0-0") {
      send_bytes(request, stream, body,
                 fmt::format("Content-Type: {}\r\nDocker-Content-Digest: {}\r\n", MockRegistry::manifest_type,
                             digest_of(body)));
    } else {
      ADD_FAILURE() << "a download of " << request.target;
      stream.send(response_text("404 Not Found", ""));
    }
  }

  HttpMessage pull(std::string_view repository, std::string_view path, std::string_view user = "") {
    const std::string login = user.empty() ? "" : fmt::format("Authorization: Bearer {}\r\n", user);
    return ask(net, fmt::format("GET https://origin/v2/{}/{} HTTP/1.1\r\n{}\r\n", repository, path, login))
        .read_response();
  }
};

TEST_F(UpgradeFromFormat2, ItsResponsesAreServedWholeAndTheirQueriesLeaveTheDisk) {
  ASSERT_TRUE(has_secret_on_disk());
  for (int start = 0; start < 2; ++start) {
    open();
    EXPECT_EQ(fetch("/plain").body, "plain");
    EXPECT_EQ(ask(net, "GET https://origin/plain HTTP/1.1\r\n\r\n").read_response().body, "plain");
    EXPECT_THAT(fetch("/large").body, testing::AllOf(SizeIs(1'500'000), EndsWith("0123456789")));
    EXPECT_EQ(fetch("/signed?signature=secret").body, "signed");
    EXPECT_EQ(fetch("/signed?signature=other").status, 502);
    EXPECT_EQ(fetch("/moved").field("Location"), "http://origin/signed?signature=secret");
    EXPECT_EQ(fetch("/varies", "Authorization: Bearer alice\r\n").body, "varies");
    EXPECT_EQ(fetch("/varies", "Authorization: Bearer bob\r\n").status, 502);
    EXPECT_EQ(fetch("/sliced?signature=secret", "Range: bytes=1048580-\r\n").body, "456789");
    EXPECT_TRUE(eventually([&] { return !has_secret_on_disk(); }));
  }
}

TEST_F(UpgradeFromFormat2, ItsImagesAreServedWithNoDownloadAndThePrivateOneOnlyToItsUser) {
  net.start("origin");
  net.origin().handle_others(serve_registry);
  const auto contents_of = [](std::string_view repository) {
    return std::map<std::string, std::string>{{"manifests/latest", manifest(repository)},
                                              {"manifests/" + digest_of(manifest(repository)), manifest(repository)},
                                              {"blobs/" + digest_of(blob(repository)), blob(repository)}};
  };
  // The second time, it is one of several disks.
  for (const char* more : {"", "--cache-dir {files}/second --cache-dir {files}/third"}) {
    open(fmt::format("--ca-file {{files}}/origins/root.pem {}", more));
    EXPECT_THAT(net.shell("cache", "translucent list public/manifests/latest"),
                HasSubstr("/v2/public/manifests/latest"));
    for (const auto& [path, body] : contents_of("public")) EXPECT_EQ(pull("public", path).body, body) << path;
    for (const auto& [path, body] : contents_of("private")) {
      EXPECT_EQ(pull("private", path, "alice").body, body) << path;
      for (const char* stranger : {"", "bob"}) EXPECT_EQ(pull("private", path, stranger).status, 401) << path;
    }
  }
}

TEST_F(UpgradeFromFormat2, AUrlWhoseQueryIsConcealedIsStillListedExplainedAndPurged) {
  open();
  ASSERT_TRUE(eventually([&] { return !has_secret_on_disk(); }));

  EXPECT_THAT(net.shell("cache", "translucent list signed"), HasSubstr("http://origin/signed?concealed="));
  EXPECT_THAT(net.run("cache", {"translucent", "purge", "--pattern", "signature="}).err, HasSubstr("Give a whole URL"));
  EXPECT_THAT(net.shell("cache", "translucent explain 'http://origin/signed?signature=secret'"),
              HasSubstr("yes, a 200"));
  EXPECT_EQ(net.shell("cache", "translucent purge --pattern /sliced"), "Purged 1 URL.\n");
  EXPECT_EQ(net.shell("cache", "translucent purge 'http://origin/signed?signature=secret'"), "Purged 1 URL.\n");

  EXPECT_EQ(fetch("/sliced?signature=secret", "Range: bytes=1048580-\r\n").status, 502);
  EXPECT_EQ(fetch("/signed?signature=secret").status, 502);
}

}  // namespace
}  // namespace translucent::testbed
