// Real clients with logins: what a second job saves, and who gets nothing.
#include <fmt/chrono.h>
#include <fmt/ranges.h>
#include <openssl/hmac.h>

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"
#include "tests/e2e/git_host.h"
#include "tests/e2e/https_site.h"
#include "tests/interop/bucket_site.h"
#include "tests/interop/client_site.h"

namespace translucent::testbed {
namespace {

/// The clients and their formats, and the way that they take.
struct WithLogin : ClientSite,
                   testing::WithParamInterface<std::tuple<std::pair<const char*, const char*>, const char*>> {
  WithLogin() {
    hosts.serve(net, client.format, true);
    if (client.format == "npm") start_verdaccio();
    // A mirror leaves links to other hosts as they are, but the cache follows these.
    take_clients_route();
  }

  void start_verdaccio() {
    net.kill("npm");
    write_certificate(net, "origins", "npm");
    net.shell("npm", fmt::format("for user in alice bob; do echo $user:$(openssl passwd -apr1 SECRET); done >{}",
                                 net.file("htpasswd").string()));
    write_file(net.file("verdaccio.yaml"), fmt::format(R"(
storage: {0}/npm
listen: https://0.0.0.0:443
https: {{key: {0}/npm.key, cert: {0}/npm.pem, ca: {0}/origins/root.pem}}
web: {{enable: false}}
auth: {{htpasswd: {{file: {0}/htpasswd, max_users: -1}}}}
packages: {{'**': {{access: $authenticated}}}})",
                                                       net.file("").string()));
    verdaccio.emplace(net.site().spawn(
        "npm",
        {TRANSLUCENT_SOURCE "/build/npm-peers/node_modules/.bin/verdaccio", "--config", net.file("verdaccio.yaml")},
        net.site().log_file("npm")));
    if (!eventually([&] { return net.curl("npm", {"--insecure", "https://npm.test/-/ping"}).status == 200; }, 60s))
      fail("Verdaccio does not start\n{}", net.log("npm"));
  }

  /// All that the hosts' link carries for a job, handshakes and indexes too.
  std::uint64_t bytes_for_job(std::string_view login) const {
    const std::uint64_t before = net.bytes_carried("r", "index");
    EXPECT_TRUE(succeeds(client, way, login));
    return net.bytes_carried("r", "index") - before;
  }

  const RealClient client{std::get<0>(GetParam()).first, std::get<0>(GetParam()).second};
  const std::string way = std::get<1>(GetParam());
  std::optional<Process> verdaccio;
};

TEST_P(WithLogin, ARepeatedJobSavesItsPackagesAlsoForASecondUserAndAStrangerGetsNothing) {
  const std::uint64_t cold = bytes_for_job("alice:SECRET");
  const std::uint64_t package_bytes = hosts.package_bytes();
  ASSERT_GT(cold, 2'000'000);

  for (const char* login : {"alice:SECRET", "bob:SECRET"}) {
    const std::uint64_t warm = bytes_for_job(login);
    fmt::print("{} bytes after {}\n", warm, cold);
    EXPECT_LT(warm, cold / 100) << login;
  }
  EXPECT_EQ(hosts.package_bytes(), package_bytes);

  for (const char* login : {"", "alice:wrong"}) EXPECT_FALSE(succeeds(client, way, login)) << login;
  net.stop("cache");
  EXPECT_EQ(net.run("cache", {"grep", "-rE", "SECRET|YWxpY2U6|Ym9iO|X-Amz-Signature", net.file("disk")}).exit_code, 1);
}

TEST_P(WithLogin, ARunnerNeedsNoneWhereTheCacheHasOne) {
  write_file(net.file("login"), "alice:SECRET");
  restart_cache(fmt::format("--upstream-login \"{}.test file={{files}}/login for={{client}}\"",
                            client.format == "npm" ? "npm" : "index"));
  const std::uint64_t cold = bytes_for_job("");
  EXPECT_LT(bytes_for_job(""), cold / 100);
}

INSTANTIATE_TEST_SUITE_P(Real, WithLogin,
                         testing::Combine(testing::Values(std::pair{"uv", "pypi"}, std::pair{"pip", "pypi"},
                                                          std::pair{"npm", "npm"}, std::pair{"npm_ci", "npm"},
                                                          std::pair{"maven", "maven"}, std::pair{"cargo", "cargo"}),
                                          testing::Values("tunnel", "mirror")),
                         [](const auto& test) {
                           return fmt::format("{}_by_{}", std::get<0>(test.param).first, std::get<1>(test.param));
                         });

struct SkopeoBy : ClientSite, testing::WithParamInterface<const char*> {
  SkopeoBy() {
    hosts.serve(net, "release");
    hosts.add_image(net, {"alice", "bob"});
    take_clients_route();
  }

  const RealClient skopeo{.name = "skopeo", .script = "pull.bash"};
};

TEST_P(SkopeoBy, APrivateImageIsFetchedOnceForItsUsersAndForRunnersWithTheUpstreamLogin) {
  // Its token server has to be opened too.
  net.shell("cache", fmt::format("rm -r {0}; translucent authority {0} {1}.test", net.file("authority").string(),
                                 fmt::join(PackageHosts::all, ".test ")));
  restart_cache("--decrypt auth.test");
  EXPECT_TRUE(succeeds(skopeo, GetParam(), "alice:secret"));
  const std::uint64_t cold = hosts.package_bytes();
  EXPECT_TRUE(succeeds(skopeo, GetParam(), "bob:secret"));
  for (const char* login : {"", "alice:wrong"}) EXPECT_FALSE(succeeds(skopeo, GetParam(), login)) << login;

  write_file(net.file("login"), "bob:secret");
  restart_cache("--decrypt auth.test --upstream-login \"registry.test/library file={files}/login for={client}\"");
  EXPECT_TRUE(succeeds(skopeo, GetParam()));
  EXPECT_EQ(hosts.package_bytes(), cold);
}

INSTANTIATE_TEST_SUITE_P(Real, SkopeoBy, testing::Values("tunnel", "mirror"),
                         [](const auto& test) { return test.param; });

/// Signature Version 4 in the query, for an object in the test's bucket.
std::string presigned_link(const S3Server& server, std::string_view name, Duration lifetime, Duration age = 0s) {
  const auto hmac = [](std::string_view key, std::string_view text) {
    std::array<std::uint8_t, 32> code{};
    HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), as_bytes(text).data(), text.size(), code.data(),
         nullptr);
    return std::string{as_text(code)};
  };
  const std::string time = fmt::format("{:%Y%m%dT%H%M%SZ}", fmt::gmtime(WallClock::to_time_t(WallClock::now() - age)));
  const Words scope{time.substr(0, 8), std::string{S3Server::region}, "s3", "aws4_request"};
  const std::string query = fmt::format(
      "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential={}%2F{}&X-Amz-Date={}&X-Amz-Expires={}&X-Amz-SignedHeaders="
      "host",
      S3Server::key_id, fmt::join(scope, "%2F"), time, lifetime / 1s);
  const std::string request = fmt::format("GET\n/{}/{}\n{}\nhost:s3:{}\n\nhost\nUNSIGNED-PAYLOAD", S3Server::bucket,
                                          name, query, S3Server::port);
  std::string key = fmt::format("AWS4{}", S3Server::secret);
  for (const std::string& part : scope) key = hmac(key, part);
  const std::string signature =
      hmac(key, fmt::format("AWS4-HMAC-SHA256\n{}\n{}\n{}", time, fmt::join(scope, "/"), digest_of(request).substr(7)));
  return fmt::format("{}/{}?{}&X-Amz-Signature={:02x}", server.url(), name, query, fmt::join(as_bytes(signature), ""));
}

std::string commit_of_pointer(std::string_view oid, std::size_t size) {
  return fmt::format(R"(echo 'model filter=lfs -text' >.gitattributes
                        printf 'version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize {}\n' >model
                        git add .; git commit -qm model; git push -q ../closed.git main)",
                     oid, size);
}

constexpr std::string_view batch_head = "200 OK\r\nContent-Type: application/vnd.git-lfs+json";

std::string batch_reply(std::string_view oid, std::size_t size, std::string_view link) {
  return fmt::format(
      R"({{"objects": [{{"oid": "{}", "size": {}, "authenticated": true, "actions": {{"download": {{"href": "{}"}}}}}}]}})",
      oid, size, link);
}

std::string clone_with_lfs() {
  return fmt::format(
      "PATH=$PATH:$(dirname {}); git lfs install --skip-repo; git clone -q $host/closed.git c; "
      "git -C c fsck; git -C c lfs fsck; sha256sum c/model",
      peer_program("bin/git-lfs"));
}

struct WithGit {
  GitHost git;
};

struct SignedByS3 : WithGit, BucketSite {
  void put(const std::string& name, const std::string& bytes) const {
    write_file(net.file("upload"), bytes);
    ASSERT_EQ(server.ask("/" + name, {"--upload-file", net.file("upload")}).status, 200);
  }

  HttpMessage get_at(std::string_view cache, const std::string& link, const Words& arguments = {}) const {
    return net.fetch_from("client", cache, link, arguments);
  }

  const std::string bytes = noise(1, 3 << 20);
};

INSTANTIATE_TEST_SUITE_P(Real, SignedByS3, testing::Values(S3Kind::minio, S3Kind::seaweedfs), name_of_server);

TEST_P(SignedByS3, EachGoodLinkGetsTheOneCopyAndNoOtherDoesAtAnyCache) {
  put("artifact", bytes);
  put("other", "other");
  const std::string link = presigned_link(server, "artifact", 1h);
  EXPECT_TRUE(get_at("a", link).body == bytes);
  wait_for_uploads("a");

  std::string for_other = presigned_link(server, "other", 1h);
  std::string longer = link;
  const Words bad_links{link.substr(0, link.find('?')), link.substr(0, link.size() - 4) + "0123",
                        for_other.replace(for_other.find("other"), 5, "artifact"),
                        longer.replace(longer.find("Expires=3600"), 12, "Expires=7200"),
                        presigned_link(server, "artifact", 60s, 91s)};
  // The second has only the bucket's copy.
  for (const char* cache : {"a", "b"}) {
    const HttpMessage hit = get_at(cache, presigned_link(server, "artifact", 2h));
    EXPECT_TRUE(hit.body == bytes && way_of(hit) == "hit") << cache_status(hit);
    for (const std::string& bad : bad_links) {
      for (const Words& arguments : {Words{}, {"--head"}, {"--range", "0-9"}, {"-H", "Cache-Control: only-if-cached"}})
        EXPECT_GE(get_at(cache, bad, arguments).status, 400) << bad;
    }
  }
  EXPECT_THAT(all_in_bucket(),
              Not(testing::AnyOf(HasSubstr(link.substr(link.size() - 64)), HasSubstr(S3Server::key_id))));

  put("artifact", "replaced");
  EXPECT_EQ(get_at("a", presigned_link(server, "artifact", 3h)).body, "replaced");
  server.kill();
  EXPECT_EQ(get_at("a", presigned_link(server, "artifact", 4h)).status, 502);
}

TEST_P(SignedByS3, GitLfsFetchesAnObjectOnceAndNeitherAPackNorAnUpstreamLoginsFileGoesToTheBucket) {
  const std::string oid = digest_of(bytes).substr(7);
  const std::string name = fmt::format("lfs/{:.2}/{}/{}", oid, oid.substr(2, 2), oid.substr(4));
  put(name, bytes);
  git.serve(net);
  git.in_working_copy(commit_of_pointer(oid, bytes.size()));
  net.origin("index").handle(
      "/closed.git/info/lfs/objects/batch",
      [&, links = std::make_shared<std::atomic<int>>(0)](const ServedRequest& request, HttpStream& stream) {
        if (!request.has("Authorization")) {
          stream.send(response_text("401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"git\"", ""));
          return;
        }
        stream.send(response_text(batch_head,
                                  batch_reply(oid, bytes.size(), presigned_link(server, name, 1h + ++*links * 1s))));
      });
  net.shell("a",
            fmt::format("rm -r {0}; translucent authority {0} index.test store.test", net.file("authority").string()));
  write_file(net.file("login"), "token");
  restart(net, "a",
          fmt::format(
              "--decrypt index.test,store.test --authority {{files}}/authority --ca-file {{files}}/origins/root.pem "
              "--upstream-login \"store.test file={{files}}/login for={{client}}\" {}",
              server.options()));
  ASSERT_TRUE(eventually([&] { return count("a", "bucket_up") == 1; }));
  git.cache = "a";

  for (const char* user : {"alice", "bob"}) {
    const std::uint64_t before = net.bytes_carried("s3", "a");
    const Outcome clone = git.run_client("tunnel", user, clone_with_lfs());
    EXPECT_THAT(clone.out, HasSubstr(oid)) << clone.err;
    wait_for_uploads("a");
    EXPECT_EQ(net.bytes_carried("s3", "a") - before < bytes.size() / 100, user == std::string_view{"bob"});
  }
  EXPECT_EQ(git.packs(), 1);

  net.origin("store").handle_others(Origin::respond);
  for (const char* way : {"direct", "hit"})
    EXPECT_EQ(
        way_of(get_at("a", "https://store.test/a-1.0-py3-none-any.whl", {"--cacert", net.file("authority/root.pem")})),
        way);
  wait_for_uploads("a");
  EXPECT_THAT(all_in_bucket(), AllOf(HasSubstr(name), Not(HasSubstr("closed.git")), Not(HasSubstr(".whl"))));
}

struct GitLfs : WithGit, HttpsSite {};

TEST_F(GitLfs, FollowsTheGuidesRewritingToTheMirror) {
  const std::string bytes = Origin::body("/size=2M");
  const std::string oid = digest_of(bytes).substr(7);
  git.serve(net);
  git.in_working_copy(commit_of_pointer(oid, bytes.size()));
  net.origin("store").handle_others(
      [bytes](const ServedRequest& request, HttpStream& stream) { send_bytes(request, stream, bytes); });
  for (const char* user : {"alice", "bob"}) {
    net.origin("index").reply("/closed.git/info/lfs/objects/batch", batch_head,
                              batch_reply(oid, bytes.size(), fmt::format("https://store.test/{}?own={}", oid, user)));
    const Outcome clone =
        git.run_client("mirror", user,
                       "git config --global lfs.transfer.enableHrefRewrite true; "
                       "git config --global url.http://cache:3128/store.test/.insteadOf https://store.test/; " +
                           clone_with_lfs());
    EXPECT_THAT(clone.out, HasSubstr(oid)) << clone.err;
  }
  EXPECT_EQ(std::ranges::count_if(net.origin("store").requests(), std::not_fn(is_one_byte_get)), 1);
  EXPECT_EQ(net.curl("client", {"--user-agent", "git-lfs/3", "-H", "Cache-Control: only-if-cached",
                                "http://cache:3128/store.test/" + oid})
                .status,
            504);
}

}  // namespace
}  // namespace translucent::testbed
