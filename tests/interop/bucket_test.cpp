// Caches that share a bucket.
#include "common/units.h"
#include "tests/interop/bucket_site.h"

namespace translucent::testbed {
namespace {

struct SharedBucket : BucketSite {
  HttpMessage pull(std::string_view cache, std::string_view path, std::string_view user = "") const {
    Words arguments{fmt::format("http://{}:3128/v2/index.test/{}", cache, path.substr(4))};
    if (!user.empty()) arguments.insert(arguments.end(), {"--header", fmt::format("Authorization: Bearer {}", user)});
    return net.curl("client", arguments);
  }

  void run_jobs(std::string_view cache) const {
    net.shell("client",
              fmt::format(R"(set -e; export HOME=$(mktemp -d -p {1}); cd; mount -t tmpfs own /var/lib
        TMPDIR=$HOME XDG_RUNTIME_DIR=$HOME {2} --insecure-policy copy -q --src-tls-verify=false docker://{0}:3128/index.test/app:1 dir:image
        /usr/bin/python3 -m pip install -q --no-cache-dir --disable-pip-version-check --target lib --trusted-host {0} \
            --index-url http://{0}:3128/index.test/simple sample
        cmp lib/sample/payload {1}/wheel/sample/payload)",
                          cache, net.site().files().string(), peer_program("bin/skopeo")),
              3 * patience);
  }

  void publish_wheel() {
    const std::filesystem::path files = net.file("wheel");
    for (const char* folder : {"sample", "sample-1.0.dist-info"}) create_directories(files / folder);
    write_file(files / "sample/payload", noise(3, 3 * mebibyte));
    write_file(files / "sample-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: sample\nVersion: 1.0\n");
    write_file(files / "sample-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n");
    write_file(files / "sample-1.0.dist-info/RECORD", "");
    net.shell("index", fmt::format("cd {}; /usr/bin/python3 -m zipfile -c ../sample.whl *", files.string()));
    net.origin("store").reply(wheel, "200 OK\r\nCache-Control: max-age=600", read_log(net.file("sample.whl")));
    // pip has the page validated each time.
    net.origin("index").handle("/simple/sample/", [this](const ServedRequest& request, HttpStream& stream) {
      const std::string page = fmt::format(R"(<!DOCTYPE html><a href="https://store.test{}">sample</a>)", wheel);
      stream.send(request.has("If-None-Match")
                      ? "HTTP/1.1 304 Not Modified\r\nETag: \"1\"\r\n\r\n"
                      : response_text("200 OK\r\nETag: \"1\"\r\nContent-Type: text/html", page));
    });
  }

  const std::string wheel = "/packages/sample-1.0-py3-none-any.whl";
};

TEST_P(SharedBucket, ANewCacheCompletesAnImagePullAndAPipJobWithNoDownload) {
  registry.add_image("app", "1", {noise(1, 20 * mebibyte), noise(2, 5000)});
  publish_wheel();
  run_jobs("a");
  wait_for_uploads("a");
  const std::uint64_t of_one_pull = registry.bytes_sent();

  run_jobs("b");

  EXPECT_GT(of_one_pull, 20 * mebibyte);
  EXPECT_EQ(registry.bytes_sent(), of_one_pull);
  EXPECT_EQ(registry.manifest_gets(), 1);
  EXPECT_THAT(net.origin("store").requests_for(wheel), SizeIs(1));
  EXPECT_TRUE(net.origin("index").requests_for("/simple/sample/").at(1).has("If-None-Match"));

  start_anew("b");
  for (const char* host : {"index", "store"}) net.kill(host);
  run_jobs("b");
}

TEST_P(SharedBucket, WhatComesFromItIsReadOnceForAllClientsAndThenKeptOnDisk) {
  store("a", {small, large});
  start_anew("b", "--memory-size 0");
  std::vector<HttpStream> clients;
  for (int i = 0; i < 4; ++i) {
    clients.push_back(net.connect("client", "b"));
    clients.back().send(get(large));
    EXPECT_EQ(clients.back().read_response_head().status, 200);
  }

  for (HttpStream& client : clients) EXPECT_TRUE(client.read(20 * mebibyte) == Origin::body(large));
  EXPECT_TRUE(is_whole(fetch("b", small), small));

  EXPECT_LT(count("b", R"(bucket_bytes_total{direction="read"})"), 25 * mebibyte);
  server.kill();
  for (const std::string& path : {small, large}) {
    EXPECT_TRUE(is_whole(fetch("b", path), path));
    EXPECT_EQ(fetches_of(path), 1);
  }
}

TEST_P(SharedBucket, RangesComeFromAWholeObjectOrFromSlices) {
  const std::string sliced = "/size=9M/sliced";
  fetch("a", sliced, "Range: bytes=3000000-6000000\r\n");
  store("a", {large});
  const std::size_t fetches = net.origin().requests().size();

  EXPECT_TRUE(fetch("b", large, "Range: bytes=15000000-15000009\r\n").body ==
              Origin::body(large).substr(15'000'000, 10));
  EXPECT_TRUE(fetch("b", sliced, "Range: bytes=4000000-4999999\r\n").body ==
              Origin::body(sliced).substr(4'000'000, 1'000'000));

  EXPECT_THAT(net.origin().requests(), SizeIs(fetches));
  EXPECT_LT(count("b", R"(bucket_bytes_total{direction="read"})"), 6 * mebibyte);
}

TEST_P(SharedBucket, AnObjectThatIsLargerThanAllOtherTiersGoesUpAndComesDownInLittleMemory) {
  const std::string huge = "/size=200M/huge";
  for (const char* cache : {"a", "b"}) start_anew(cache, "--memory-size 16M --disk-size 1M");
  const auto download = [&](std::string_view cache) {
    // The cache would not let a busy machine's bucket hold its client up.
    return net.shell("client", fmt::format("curl -sf --limit-rate 25M -x {}:3128 {} | md5sum", cache, net.url(huge)),
                     3 * patience);
  };

  const std::string sum = download("a");
  wait_for_uploads("a");

  EXPECT_EQ(download("b"), sum);
  EXPECT_EQ(fetches_of(huge), 1);
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
  for (const char* cache : {"a", "b"}) EXPECT_LT(net.process(cache).peak_memory(), 100 * mebibyte) << cache;
#endif
}

TEST_P(SharedBucket, AValidationRenewsALargeObjectForAllWithoutItsBody) {
  net.origin().handle("/renewed", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(request.has("If-None-Match")
                    ? "HTTP/1.1 304 Not Modified\r\nETag: \"1\"\r\nCache-Control: max-age=600\r\n\r\n"
                    : response_text("200 OK\r\nETag: \"1\"\r\nCache-Control: max-age=0", noise(1, 3 * mebibyte)));
  });
  store("a", {"/renewed"});
  store("b", {"/renewed"});

  start_anew("a");

  EXPECT_TRUE(fetch("a", "/renewed").body == noise(1, 3 * mebibyte));
  EXPECT_EQ(fetches_of("/renewed"), 2);
  EXPECT_LT(count("b", R"(bucket_bytes_total{direction="written"})"), kibibyte);
}

TEST_P(SharedBucket, TwoCachesThatWriteOneKeyAtOnceLeaveOneWholeVersion) {
  std::atomic<int> versions = 0;
  const Gate gate;
  net.origin().handle("/contested", [&](const ServedRequest&, HttpStream& stream) {
    const int version = ++versions;
    gate.pass();
    stream.send(response_text(fmt::format("200 OK\r\nCache-Control: max-age=600\r\nETag: \"{}\"", version),
                              noise(version, 30 * mebibyte)));
  });
  auto by_a = std::async(std::launch::async, [&] { store("a", {"/contested"}); });
  auto by_b = std::async(std::launch::async, [&] { store("b", {"/contested"}); });
  gate.wait_for_arrivals(2);
  gate.open();
  by_a.get();
  by_b.get();

  start_anew("a");
  const HttpMessage got = fetch("a", "/contested");

  EXPECT_EQ(versions, 2);
  EXPECT_TRUE(got.body == noise(got.field("ETag") == "\"1\"" ? 1 : 2, 30 * mebibyte));
  EXPECT_THAT(server.names(), SizeIs(1));
}

TEST_P(SharedBucket, APrivateObjectThereNeedsTheOriginsYesAsOnDisk) {
  const std::string layer = noise(1, 3 * mebibyte);
  const std::string path = registry.add_blob("closed", layer);
  registry.admit_only("closed", {"member-alice", "member-bob"});
  EXPECT_TRUE(pull("a", path, "member-alice").body == layer);
  wait_for_uploads("a");

  EXPECT_EQ(pull("b", path).status, 401);
  EXPECT_GE(pull("b", path, "stranger").status, 400);
  EXPECT_GE(pull("b", "/v2/open/blobs/" + digest_of(layer)).status, 400);
  EXPECT_TRUE(pull("b", path, "member-bob").body == layer);
  EXPECT_EQ(registry.bytes_sent(), layer.size());

  start_anew("b");
  registry.answer_with(503);
  EXPECT_GE(pull("b", path, "member-bob").status, 500);
  EXPECT_EQ(all_in_bucket().find("member-"), std::string::npos);
}

TEST_P(SharedBucket, NoCredentialIsWrittenAndItsKeysReachNoLogPageOrOtherHost) {
  net.origin().reply(
      "/personal", "200 OK\r\nCache-Control: public, max-age=600\r\nVary: Cookie\r\nSet-Cookie: hush\r\nLink: </?hush>",
      "page");
  start_anew("a", "--log-level debug --access-log {files}/access.log");
  fetch("a", "/personal", "Cookie: hush\r\n");
  store("a", {"/signed?token=hush"});

  EXPECT_EQ(way_of(fetch("b", "/signed?token=hush")), "hit");
  EXPECT_EQ(way_of(fetch("b", "/personal", "Cookie: hush\r\n")), "hit");
  EXPECT_NE(way_of(fetch("b", "/personal", "Cookie: other\r\n")), "hit");
  EXPECT_THAT(all_in_bucket(), testing::AllOf(HasSubstr("/signed?"), Not(HasSubstr("hush"))));

  // A server that redirects, and repeats the request in its error.
  start_anew("a", "--log-level debug", "front");
  meddle([](const ServedRequest& request, HttpMessage& answer, HttpStream&) {
    const std::string signature = request.field("Authorization");
    answer = {
        .status = 307,
        .fields = {{"Location", "http://origin/elsewhere"}},
        .body = fmt::format("<Error><Code>{0}</Code><Message>{0}</Message><Region>{0}</Region></Error>", signature)};
    return true;
  });
  EXPECT_TRUE(is_whole(fetch("a", small), small));
  EXPECT_TRUE(net.comes_to_log("a", "the bucket is at another host"));

  std::string seen =
      net.log("a") + read_log(net.file("access.log")) + all_in_bucket() +
      net.shell("a", "curl -s 127.0.0.1:9128/status.json 127.0.0.1:9128/metrics; translucent doctor cache || true");
  for (const ServedRequest& request : net.origin().requests()) seen += request.target + text_of(request);
  for (const std::string_view hidden : {S3Server::key_id, S3Server::secret, std::string_view{"/elsewhere"}})
    EXPECT_EQ(seen.find(hidden), std::string::npos) << hidden;
}

TEST_P(SharedBucket, NothingFromLoopbackAPrivateSiteOrAClearLinkGoesThere) {
  std::optional<Origin> local;
  net.site().inside("a", [&] { local.emplace(Words{"--port", "8080"}); });
  net.origin("store").handle("/in-clear", Origin::respond);
  restart(net, "b", serving_https);
  start_anew("a", "--mesh-private origin --parent b:3128:0 --clear-https-to b");
  fetch("a", small);
  EXPECT_EQ(net.curl("client", {"http://a:3128/store.test/in-clear"}).status, 200);
  EXPECT_EQ(net.origin("store").clients_of("/in-clear").at(0), net.address("b"));
  EXPECT_EQ(count("a", "memory_objects"), 2);
  start_anew("a");
  EXPECT_EQ(net.curl("a", {"--proxy", "127.0.0.1:3128", "http://127.0.0.1:8080/local"}).status, 200);
  EXPECT_EQ(count("a", "memory_objects"), 1);
  restart(net, "a", server.options() + "--accelerate http://127.0.0.1:8080");
  EXPECT_EQ(net.curl("client", {"http://a:3128/accelerated"}).status, 200);
  net.stop("a");

  EXPECT_THAT(server.names(), IsEmpty());
}

TEST_P(SharedBucket, NorDoesABodyThatCameInClearWhenTheOriginConfirmsIt) {
  net.origin("store").handle("/in-clear", [](const ServedRequest& request, HttpStream& stream) {
    const std::string fields = "\r\nETag: \"1\"\r\nCache-Control: max-age=600";
    stream.send(request.has("If-None-Match") ? "HTTP/1.1 304 Not Modified" + fields + "\r\n\r\n"
                                             : response_text("200 OK" + fields, "body"));
  });
  restart(net, "b", serving_https);
  const std::string options = fmt::format("{}{}--cache-dir {{files}}/kept ", serving_https, server.options());
  for (const char* route : {"--parent b:3128:0 --clear-https-to b", "", ""}) {
    restart(net, "a", options + route);
    EXPECT_EQ(net.curl("client", {"--header", "Cache-Control: max-age=0", "http://a:3128/store.test/in-clear"}).body,
              "body");
  }
  net.stop("a");

  EXPECT_TRUE(net.origin("store").requests().at(2).has("If-None-Match"));
  EXPECT_THAT(server.names(), IsEmpty());
}

TEST_P(SharedBucket, AVersionThatMayNotGoThereStillEndsTheOldOne) {
  store("a", {small});
  net.origin().reply(small, "301 Moved\r\nCache-Control: max-age=600\r\nLocation: /new?signed", "/new?signed");

  EXPECT_EQ(fetch("a", small, "Cache-Control: no-cache\r\n").status, 301);

  wait_for_uploads("a");
  EXPECT_THAT(server.names(), IsEmpty());
}

TEST_P(SharedBucket, ThePartsOfAnUploadHaveOneSize) {
  start_anew("a", "", "front");
  store("a", {large});

  std::vector<std::string> sizes;
  for (const ServedRequest& request : net.origin("front").requests()) {
    if (request.target.find("partNumber") != std::string::npos) sizes.push_back(request.field("Content-Length"));
  }
  EXPECT_THAT(sizes, ElementsAre("8388608", "8388608", testing::_));
  EXPECT_TRUE(is_whole(fetch("b", large), large));
  EXPECT_EQ(fetches_of(large), 1);
}

TEST_P(SharedBucket, APurgeCoversItEvenWhereThisCacheHasNoCopy) {
  store("a", {small, large, "/one.deb?signed", "/two.deb", "/changed"});

  EXPECT_THAT(net.shell("b", "translucent explain http://origin/small"), HasSubstr("in the bucket"));
  EXPECT_THAT(net.shell("b", "translucent list --bucket large"),
              testing::ContainsRegex("20.* bucket +http://origin/size"));
  EXPECT_EQ(net.shell("b", "translucent purge http://origin/small"), "Purged 1 URL.\n");
  EXPECT_EQ(net.shell("b", "translucent purge --pattern '[.]deb'"), "Purged 2 URLs.\n");
  net.fetch("b", "/changed", {"--data", "new"});
  wait_for_uploads("b");

  EXPECT_THAT(server.names(), SizeIs(1));
}

TEST_P(SharedBucket, AListOfManyObjectsHasEachOnce) {
  HttpStream client = net.connect("client", "a");
  for (int number = 0; number < 300; ++number) {
    client.send(get(fmt::format("/{}", number)));
    client.read_response();
  }
  wait_for_uploads("a");

  EXPECT_EQ(net.shell("b", "translucent list --bucket | grep -c '1000 B .*http://origin/'"), "300\n");
}

TEST_P(SharedBucket, AStopWaitsForTheUploads) {
  fetch("a", large);
  net.stop("a");

  EXPECT_EQ(way_of(fetch("b", large)), "hit");
}

TEST_P(SharedBucket, InAMeshOnlyTheOwnerKeepsWhatComesFromIt) {
  Words paths;
  for (int number = 0; number < 20; ++number) paths.push_back(fmt::format("/{}", number));
  store("a", paths);
  for (const char* cache : {"a", "b"}) start_anew(cache, "--key-file {files}/key --mesh a");
  for (const char* cache : {"a", "b"}) {
    const auto members = [&] { return net.curl(cache, {"127.0.0.1:9128/status.json"}).body; };
    ASSERT_TRUE(eventually([&] { return members().find(R"("is_self":false)") != std::string::npos; }));
  }

  for (const char* cache : {"a", "b"}) store(cache, paths);

  EXPECT_THAT(net.origin().requests(), SizeIs(paths.size()));
  EXPECT_EQ(count("a", "memory_objects") + count("b", "memory_objects"), paths.size());
}

TEST_P(SharedBucket, ItsSaltIsPutBackWhenALifecycleRuleTakesIt) {
  store("a", {"/signed?token"});
  server.ask("/shared/format", {"--request", "DELETE"});

  EXPECT_TRUE(eventually([&] { return server.ask("/shared/format").status == 200; }));

  start_anew("b");
  EXPECT_EQ(way_of(fetch("b", "/signed?token")), "hit");
}

INSTANTIATE_TEST_SUITE_P(On, SharedBucket, testing::Values(S3Kind::seaweedfs, S3Kind::minio), name_of_server);

}  // namespace
}  // namespace translucent::testbed
