// Bytes that a digest names never leave whole, and are never stored, without their check.
#include "tests/e2e/scripted_hosts.h"

namespace translucent::testbed {
namespace {

struct WrongBytes : ScriptedHosts {
  using Server = std::function<Handler(const std::string& bytes)>;

  static std::string flipped(std::string bytes, std::size_t offset) {
    bytes.at(offset) ^= 1;
    return bytes;
  }

  static Handler to_anyone(const std::string& bytes) { return giving(bytes, std::string{shareable}); }
  static Handler ignoring_ranges(const std::string& bytes) {
    return [=](ServedRequest request, HttpStream& stream) {
      request.fields.clear();
      send_bytes(request, stream, bytes, shareable);
    };
  }

  /// other.test lies about a small and a large object, and then tells the truth.
  void expect_check(std::string (*path_of)(std::string_view), std::string_view fields, const Server& server = to_anyone,
                    std::string_view query = "") {
    for (const std::size_t size : {std::size_t{1000}, layer.size()}) {
      const std::string right = noise(++seed, size);
      const std::string wrong = flipped(right, size / 2);
      const std::string url = fmt::format("https://other.test{}{}", path_of(right), query);
      SCOPED_TRACE(fmt::format("{} bytes of {} with {}", size, url, fields));

      other().handle(path_of(right), server(wrong));
      EXPECT_FALSE(carries(fetch(url, fields), wrong));
      other().handle(path_of(right), server(right));
      EXPECT_FALSE(carries(fetch(url), wrong)) << "They were stored.";
      EXPECT_TRUE(carries(fetch(url, fields), right));
    }
  }

  /// Two clients share a fetch, which brings `first`, and one reads only when the other is done. Any later request gets
  /// `later`. Returns what the fast and the slow client have got.
  std::pair<HttpMessage, HttpMessage> race(const std::string& right, const std::string& first,
                                           const std::string& later) {
    const Gate gate;
    const auto gets = std::make_shared<std::atomic<int>>();
    other().handle(blob_path(right), [=](const ServedRequest& request, HttpStream& stream) {
      const bool is_first = request.method == "GET" && ++*gets == 1;
      if (is_first) gate.pass();
      send_bytes(request, stream, is_first ? first : later);
    });
    HttpStream slow = begin("https://other.test" + blob_path(right));
    gate.wait_for_arrivals();
    const double waiting = count("waiting_requests");
    HttpStream fast = begin("https://other.test" + blob_path(right));
    EXPECT_TRUE(eventually([&] { return count("waiting_requests") > waiting; }));
    gate.open();
    return {fast.read_response(), slow.read_response()};
  }

  /// Offers it by its digest and by a tag, and returns both URLs.
  Words offer_manifest(const std::string& manifest, bool has_length) {
    const std::string fields = fields_of_manifest(manifest);
    const Handler in_chunks = [=](const ServedRequest& request, HttpStream& stream) {
      stream.send(fmt::format("HTTP/1.1 200 OK\r\n{}Transfer-Encoding: chunked\r\n\r\n", fields));
      if (request.method == "GET") stream.send(fmt::format("{:x}\r\n{}\r\n0\r\n\r\n", manifest.size(), manifest));
    };
    Words urls;
    for (const std::string& name : {digest_of(manifest), fmt::format("tag{}", ++seed)}) {
      other().handle("/v2/app/manifests/" + name, has_length ? giving(manifest, fields) : in_chunks);
      urls.push_back("https://other.test/v2/app/manifests/" + name);
    }
    return urls;
  }

  static constexpr std::string_view shareable = "Cache-Control: public, max-age=600\r\nETag: \"a\"\r\n";
  static constexpr std::size_t oversize = 24 << 20;
  std::uint64_t seed = 1;
};

TEST_F(WrongBytes, AClientThatLagsBehindABlobTooLargeToStoreCompletesItOnlyIfItIsRight) {
  start_with("--memory-size 1M");
  for (const std::size_t offset : {std::size_t{0}, oversize - 1}) {
    const std::string right = noise(++seed, oversize);
    const std::string wrong = flipped(right, offset);
    const auto [fast, slow] = race(right, wrong, wrong);
    EXPECT_FALSE(carries(fast, wrong)) << offset;
    EXPECT_FALSE(carries(slow, wrong)) << offset;
  }

  const std::string right = noise(++seed, oversize);
  const auto [fast, slow] = race(right, right, right);
  EXPECT_TRUE(carries(fast, right));
  EXPECT_TRUE(carries(slow, right));
}

TEST_F(WrongBytes, TheRestThatALaggingClientFetchesIsCheckedThoughTheSharedFetchWasRight) {
  start_with("--memory-size 1M");
  const std::string right = noise(++seed, oversize);
  const std::string wrong = flipped(right, oversize - 1);

  const auto [fast, slow] = race(right, right, wrong);

  EXPECT_TRUE(carries(fast, right));
  EXPECT_FALSE(carries(slow, wrong));
}

TEST_F(WrongBytes, AFileByHashIsCheckedForAClientWithALogin) {
  expect_check(by_hash_path, "Authorization: Basic YTpi\r\n");
  expect_check(by_hash_path, "Cookie: a=b\r\n");
}

TEST_F(WrongBytes, TheWholeBodyThatAnOriginSendsForARangeIsCheckedBeforeItIsStored) {
  for (const auto path_of : {by_hash_path, blob_path}) {
    for (const Server server : {ignoring_ranges, to_anyone}) {
      const std::string right = noise(++seed, 1000);
      const std::string wrong = flipped(right, 500);
      const std::string url = "https://other.test" + path_of(right);
      other().handle(path_of(right), server(wrong));
      EXPECT_FALSE(carries(fetch(url, "Range: bytes=5-9\r\n"), wrong)) << url;

      other().handle(path_of(right), server(right));
      EXPECT_TRUE(carries(fetch(url), right)) << url;
      EXPECT_TRUE(carries(fetch(url, "Range: bytes=5-9\r\n"), right.substr(5, 5))) << url;
    }
  }
}

TEST_F(WrongBytes, ARangeThatCoversTheWholeBodyIsChecked) {
  for (const auto path_of : {by_hash_path, blob_path}) {
    expect_check(path_of, "Range: bytes=0-99999999\r\n");
    expect_check(path_of, "Range: bytes=0-99999999\r\n", ignoring_ranges);
    expect_check(path_of, "Range: bytes=-99999999\r\n", ignoring_ranges);
  }
}

TEST_F(WrongBytes, APartialCopyThatIsLongerThanTheObjectIsNotSent) {
  start_with("--parent {store}:80:0");
  const std::string url = "http://other" + by_hash_path(layer);
  other().handle_others([&](const ServedRequest& request, HttpStream& stream) {
    if (request.has("Range")) return refuse(stream, "416 Range Not Satisfiable");
    send_bytes(request, stream, layer);
  });
  net.origin("store").handle_others([](const ServedRequest& request, HttpStream& stream) {
    if (!request.has("Range")) return void(send_bytes(request, stream, std::string(5 << 20, 'x'), "", 4 << 20));
    stream.send(
        response_text("206 Partial Content\r\nContent-Range: bytes 1-999999/1000000", std::string(999'999, 'x')));
  });

  ASSERT_FALSE(fetch(url).complete);
  ASSERT_THAT(net.shell("cache", "translucent list"), HasSubstr("partial"));

  EXPECT_TRUE(carries(fetch(url), layer));
}

TEST_F(WrongBytes, AFetchThatMayPassThemOnIsNotJoinedUnderAnotherUrl) {
  const std::string look_alike = fmt::format("/repodata/{}-primary.xml.gz", digest_of(layer).substr(7));
  const std::string wrong(layer.size(), 'x');
  const Gate gate;
  other().handle(look_alike, [&, gate](const ServedRequest&, HttpStream& stream) {
    stream.send(fmt::format("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\nx", wrong.size()));
    gate.pass();
    stream.send(wrong.substr(1));
  });
  other().handle(by_hash_path(layer), giving(layer));
  HttpStream first = begin("http://other" + look_alike);
  ASSERT_EQ(first.read_response_head().status, 200);
  ASSERT_EQ(first.read(1), "x") << "What came with the head is passed on at once.";

  HttpStream second = begin("http://other" + by_hash_path(layer));
  ASSERT_EQ(second.read_response_head().status, 200);
  gate.open();

  EXPECT_TRUE(second.read(layer.size()) == layer);
  EXPECT_TRUE(first.read(wrong.size() - 1) == wrong.substr(1));
}

TEST_F(WrongBytes, WhatAnUnknownHeaderOpensIsChecked) {
  const Server to_tenants = [](const std::string& bytes) -> Handler {
    return [=](const ServedRequest& request, HttpStream& stream) {
      if (request.method == "HEAD" || !request.has("X-Tenant")) return refuse(stream, "403 Forbidden");
      send_bytes(request, stream, bytes);
    };
  };
  for (const auto path_of : {by_hash_path, blob_path}) expect_check(path_of, "X-Tenant: a\r\n", to_tenants);
}

TEST_F(WrongBytes, AConditionForTheOriginOrASignedQueryDoesNotTurnTheCheckOff) {
  for (const auto path_of : {by_hash_path, blob_path}) {
    expect_check(path_of, "If-Match: *\r\n");
    expect_check(path_of, "If-Unmodified-Since: Fri, 01 Jan 2100 00:00:00 GMT\r\n");
  }
  expect_check(blob_path, "", to_anyone, "?signature=1");
}

TEST_F(WrongBytes, WhatIsNeverStoredIsCheckedAllTheSame) {
  start_with("--never-store other.test");
  for (const auto path_of : {by_hash_path, blob_path}) {
    for (const char* fields : {"", "Range: bytes=0-\r\n"}) expect_check(path_of, fields);
  }
}

TEST_F(WrongBytes, TheRestOfAStoredBlobThatHasRottedIsChecked) {
  start_with("--cache-dir {files}/store --memory-size 1M");
  const std::string url = "https://other.test" + blob_path(layer);
  other().handle(blob_path(layer), giving(layer));
  ASSERT_TRUE(carries(fetch(url), layer));
  ASSERT_TRUE(eventually([&] { return count("disk_objects") == 1; }));
  net.stop("cache");
  net.shell("cache", fmt::format("printf rot | dd of=$(find {} -type f -size +2M) bs=1 seek=2000000 conv=notrunc",
                                 net.file("store/objects").string()));
  net.start("cache");

  other().handle(blob_path(layer), giving(flipped(layer, layer.size() - 1)));
  const HttpMessage response = fetch(url);
  EXPECT_FALSE(response.status == 200 && response.complete && response.body != layer) << "A wrong body is complete.";

  other().handle(blob_path(layer), giving(layer));
  EXPECT_TRUE(carries(fetch(url), layer));
}

TEST_F(WrongBytes, AManifestOverTheLimitIsAnErrorThatNamesIt) {
  for (const bool has_length : {true, false}) {
    for (const std::string& url : offer_manifest(manifest_with(std::string(6 << 20, 'a')), has_length)) {
      const HttpMessage response = fetch(url);
      EXPECT_EQ(response.status, 502) << response.body.size() << " bytes of " << url << ", length " << has_length;
      EXPECT_TRUE(response.body.find("4 MiB") != std::string::npos) << response.body.substr(0, 200);
    }
    const std::string smaller = manifest_with(std::string(3 << 20, has_length ? 'b' : 'c'));
    for (const std::string& url : offer_manifest(smaller, has_length)) EXPECT_TRUE(carries(fetch(url), smaller)) << url;
  }
}

TEST_F(WrongBytes, ATagsDigestIsBelievedOnlyIfItHasComeUnderTls) {
  const std::string manifest = manifest_with("another image");
  offer_manifest(manifest, true);
  net.origin("store").handle("/moved", giving(manifest, fields_of_manifest(manifest)));
  other().reply("/v2/app/manifests/clear", "307 Temporary Redirect\r\nLocation: http://store.test/moved");
  other().reply("/v2/app/manifests/secure", "307 Temporary Redirect\r\nLocation: https://store.test/moved");
  const std::string tag = "https://other.test/v2/app/manifests/";

  EXPECT_TRUE(carries(fetch(tag + "secure"), manifest));
  EXPECT_FALSE(carries(fetch(tag + "clear"), manifest));
  EXPECT_EQ(send("HEAD", tag + "clear").field("Docker-Content-Digest"), "");

  net.kill("other");
  EXPECT_TRUE(carries(fetch(tag + "secure"), manifest));
  EXPECT_FALSE(carries(fetch(tag + "clear"), manifest));
}

}  // namespace
}  // namespace translucent::testbed
