// `prefill --pin`, `pins` and `unpin`.
#include "tests/e2e/registry_site.h"

namespace translucent::testbed {
namespace {

struct Pinning : RegistrySites {
  Pinning() { start(); }

  void start(std::string_view more = "--disk-size 16M") {
    start_site("site1", fmt::format("--max-intercepts 0 --memory-size 1M --cache-dir {{files}}/store {}", more));
  }
  Outcome translucent(std::string_view arguments) const {
    return net.run("site1", {"sh", "-c", fmt::format("translucent {}", arguments)});
  }
  HttpMessage fetch(std::string_view path, std::string_view fields = "") const {
    return pull("site1", fmt::format("/index.test{}", path), "", fields);
  }

  /// With popular files that would fill the disk three times.
  void flood() {
    net.origin("other").handle_others(Origin::respond);
    for (int count = 0; count < 2 * 48; ++count)
      ASSERT_EQ(pull("site1", fmt::format("/other.test/size=1M/{}/{}", floods, count / 2)).status, 200);
    ++floods;
  }

  const std::string tag = "/v2/app/manifests/1";
  int floods = 0;
};

TEST_F(Pinning, AnImageAndAWheelWithItsIndexOutlastAFloodAndARestartUntilTheyAreUnpinned) {
  const std::string wheel = "/files/a-1.0-py3-none-any.whl";
  net.origin("index").reply(wheel, "200 OK\r\nETag: \"a\"\r\nAge: 99999999", "wheel");
  for (const char* path : {"/simple/a/", "/simple/b/"}) {
    net.origin("index").reply(path, "200 OK\r\nAge: 99999999", "page");
    fetch(path);
  }
  registry.add_image("app", "1", {layer});
  const std::string blob = registry.add_blob("app", layer);
  write_file(net.file("list"), fmt::format("index.test/app:1\nhttps://index.test{}\n", wheel));

  const Outcome pinned = translucent("prefill --pin base " + net.file("list").string());
  ASSERT_EQ(pinned.exit_code, 0) << pinned.err;
  EXPECT_THAT(pinned.err, HasSubstr("Pinned 2 of 2: "));
  EXPECT_THAT(pinned.out, HasSubstr("Pinned as base, with 1 stored index."));
  net.kill("site1");
  net.start("site1");
  flood();
  net.kill("index");

  EXPECT_THAT(translucent("pins").out, testing::ContainsRegex("base +6 +3.0 MiB"));
  EXPECT_THAT(translucent("explain " + digest_of(layer)).out, testing::ContainsRegex("Pinned +yes"));
  start("--disk-size 16M --stale-if-offline 0");
  EXPECT_EQ(pull("site1", tag, "", "Accept: */*\r\n").status, 200);
  EXPECT_EQ(fetch(wheel).body, "wheel");
  EXPECT_EQ(fetch("/simple/a/").body, "page");
  EXPECT_EQ(fetch("/simple/b/").status, 502);
  EXPECT_TRUE(pull("site1", blob).body == layer);

  EXPECT_THAT(translucent("unpin base").out, StartsWith("Unpinned 6 objects"));
  EXPECT_EQ(translucent("unpin base").exit_code, 3);
  start();
  EXPECT_EQ(translucent("pins").exit_code, 3);
  for (int round = 0; round < 2; ++round) flood();
  EXPECT_EQ(pull("site1", blob).status, 502);
}

TEST_F(Pinning, APinnedTagFollowsItsRegistryAndStandsInWithTheImageThatWasPinnedLast) {
  const auto pull_in_outage = [&] {
    registry.answer_with(503);
    const HttpMessage manifest = pull("site1", tag, "", "Accept: */*\r\n");
    registry.answer_with(0);
    return manifest.body;
  };
  registry.add_image("app", "1", {"first"});
  ASSERT_EQ(translucent("prefill --pin base index.test/app:1").exit_code, 0);

  registry.add_image("app", "1", {"second"});
  EXPECT_THAT(pull("site1", tag, "", "Accept: */*\r\n").body, HasSubstr(digest_of("second")));
  EXPECT_THAT(pull_in_outage(), HasSubstr(digest_of("first")));

  ASSERT_EQ(translucent("prefill --pin base index.test/app:1").exit_code, 0);
  EXPECT_THAT(pull_in_outage(), HasSubstr(digest_of("second")));
}

TEST_F(Pinning, APinnedFileThatItsOriginRemovesIsKept) {
  net.origin("index").reply("/file", "200 OK", "file");
  ASSERT_EQ(translucent("prefill --pin base https://index.test/file").exit_code, 0);

  net.origin("index").reply("/file", "404 Not Found");
  EXPECT_EQ(fetch("/file").status, 404);

  start("--stale-if-removed 1s");
  EXPECT_EQ(fetch("/file").body, "file");
}

TEST_F(Pinning, OnlyANewBodyTakesThePlaceOfAPinnedOne) {
  net.origin("index").reply("/a.zip", "200 OK\r\nETag: \"1\"", "file");
  ASSERT_EQ(translucent("prefill --pin base https://index.test/a.zip").exit_code, 0);

  for (const auto& [method, head] : {std::pair{"GET", "302 Found\r\nLocation: /maintenance"},
                                     {"HEAD", "200 OK\r\nETag: \"2\""},
                                     {"GET", "200 OK\r\nCache-Control: no-store"}}) {
    net.origin("index").reply("/a.zip", head);
    pull("site1", "/index.test/a.zip", "", "", method);
    net.origin("index").reply("/a.zip", "503 Service Unavailable");
    EXPECT_EQ(fetch("/a.zip").body, "file") << head;
  }
}

TEST_F(Pinning, AnIndexThatWasOnlyPrefilledStandsInForAnyClientThatAcceptsItsType) {
  start("--stale-if-removed 1h");
  net.origin("index").reply("/simple/a/", "200 OK\r\nContent-Type: text/html; charset=utf-8", "page");
  ASSERT_EQ(translucent("prefill --pin base https://index.test/simple/a/").exit_code, 0);
  const std::string as_pip = "Accept: a/json, text/html; q=0.1\r\nAccept-Encoding: gzip\r\n";

  for (const char* trouble : {"503 Service Unavailable", "404 Not Found", "404 Not Found", "503 Service Unavailable"}) {
    net.origin("index").reply("/simple/a/", trouble);
    EXPECT_EQ(fetch("/simple/a/", as_pip).body, "page") << trouble;
  }
  EXPECT_EQ(fetch("/simple/a/", "Accept: a/json\r\n").status, 503);
}

TEST_F(Pinning, AnImageIsPinnedOnADiskThatIsFullOfPopularFiles) {
  registry.add_image("app", "1", {noise(1, 2 << 20), noise(2, 2 << 20), noise(3, 2 << 20)});
  flood();

  const Outcome pinned = translucent("prefill --pin base index.test/app:1");

  EXPECT_EQ(pinned.exit_code, 0) << pinned.err;
}

TEST_F(Pinning, WhatCannotBePinnedFailsWithItsCause) {
  net.origin("index").handle_others(Origin::respond);
  net.origin("index").reply("/personal", "200 OK\r\nCache-Control: private");

  EXPECT_THAT(translucent("prefill --pin a https://index.test/personal").err, HasSubstr("Cache-Control: private"));
  EXPECT_THAT(translucent("prefill --pin 'a b' https://index.test/a").err, HasSubstr("no name for a pin"));
  EXPECT_THAT(net.run("site2", {"translucent", "prefill", "--pin", "a", "https://index.test/a"}).err,
              HasSubstr("--cache-dir"));
  EXPECT_EQ(translucent("prefill --pin a https://index.test/size=12M/a").exit_code, 0);
  EXPECT_THAT(translucent("prefill --pin a https://index.test/size=2M/a").err, HasSubstr("four fifths"));
}

TEST_F(Pinning, APinTellsWhatItHoldsAndHowMuchOfThatIsMissing) {
  for (const char* path : {"/a", "/b", "/other"})
    net.origin("index").reply(path, "200 OK\r\nCache-Control: max-age=600", "file");
  registry.add_image("app", "1", {"layer"});
  for (const char* item : {"index.test/app:1", "https://index.test/a", "https://index.test/b?c=d"})
    ASSERT_EQ(translucent(fmt::format("prefill --pin base '{}'", item)).exit_code, 0);
  ASSERT_EQ(translucent("prefill --pin other https://index.test/other").exit_code, 0);

  const Outcome whole = translucent("pins base");
  EXPECT_EQ(whole.exit_code, 0);
  EXPECT_THAT(whole.out, HasSubstr("https://index.test/a\n"));
  EXPECT_THAT(whole.out, Not(HasSubstr("/other")));
  EXPECT_THAT(whole.out, HasSubstr("The disks have 6 of its 6 objects."));

  ASSERT_EQ(translucent("purge https://index.test/a").exit_code, 0);
  const Outcome lacking = translucent("pins base");
  EXPECT_EQ(lacking.exit_code, 3);
  EXPECT_THAT(lacking.out, HasSubstr("The disks have 5 of its 6 objects."));
  EXPECT_THAT(translucent("explain https://index.test/a").out, HasSubstr("but it is missing"));
  EXPECT_EQ(translucent("pins nothing").exit_code, 3);
}

TEST_F(Pinning, EachLikelyMistakeIsNamed) {
  net.origin("index").reply("/a-1.0-py3-none-any.whl", "200 OK", "wheel");
  net.origin("index").reply("/private", "401 Unauthorized");
  const auto complaint_about = [&](std::string_view words) {
    return translucent(fmt::format("prefill --pin a {}", words)).err;
  };

  EXPECT_THAT(complaint_about("< /dev/null"), HasSubstr("the list is empty"));
  EXPECT_THAT(complaint_about("debian:12"), HasSubstr("an image with its registry"));
  EXPECT_THAT(complaint_about("https://index.test/private"), HasSubstr("it is not public"));
  EXPECT_THAT(complaint_about("https://index.test/a-1.0-py3-none-any.whl"), HasSubstr("Run the job through the cache"));
  EXPECT_THAT(complaint_about("--admin 127.0.0.1:3128 https://index.test/a"), HasSubstr("is not the admin port"));
  EXPECT_THAT(complaint_about("--proxy site2 https://index.test/a"), HasSubstr("run this on that host"));
  EXPECT_THAT(complaint_about("--proxy site2 --admin 127.0.0.1 https://index.test/a"), Not(HasSubstr("9128")));
  start("--offline");
  EXPECT_THAT(complaint_about("https://index.test/a"), HasSubstr("status 504 from the cache: offline"));
}

TEST_F(Pinning, ADiskThatShrinksBelowItsPinsKeepsThemAndPassesOtherDownloadsOn) {
  net.origin("index").handle_others(Origin::respond);
  for (const char* name : {"a", "b", "c"})
    ASSERT_EQ(translucent(fmt::format("prefill --pin {0} https://index.test/size=3M/{0}", name)).exit_code, 0);

  start("--disk-size 4M");
  flood();

  for (const char* name : {"a", "b", "c"}) EXPECT_EQ(way_of(fetch(fmt::format("/size=3M/{}", name))), "hit");
  EXPECT_EQ(count("site1", "disk_resets_total"), 0);
}

}  // namespace
}  // namespace translucent::testbed
