// A slow or silent origin holds up no later request, and costs no more fetches than it has to.
#include "tests/e2e/scripted_hosts.h"

namespace translucent::testbed {
namespace {

struct Stalls : ScriptedHosts {
  using Count = std::shared_ptr<std::atomic<int>>;

  struct Stalled {
    std::string url;
    std::string bytes;
    HttpStream client;
  };

  /// For a small blob, a manifest and a tag, a client whose fetch has stopped halfway. Any later fetch would succeed.
  std::vector<Stalled> stall_small_objects() {
    const std::string blob = noise(2, 1000);
    const std::string manifest = manifest_with("by digest");
    std::vector<Stalled> all;
    for (const auto& [name, bytes] : {std::pair{"blobs/" + digest_of(blob), blob},
                                      {"manifests/" + digest_of(manifest), manifest},
                                      {"manifests/tag", manifest_with("by tag")}}) {
      const Count gets = std::make_shared<std::atomic<int>>();
      const Handler stalling = [gets, body = bytes](const ServedRequest& request, HttpStream& stream) {
        if (request.method != "GET" || ++*gets > 1) return giving(body, fields_of_manifest(body))(request, stream);
        const std::string text = response_text("200 OK", body);
        stream.send(text.substr(0, text.size() - body.size() / 2));
        stream.is_closed_by_peer();
      };
      for (const std::string& path : {name, "manifests/" + digest_of(bytes)})
        other().handle("/v2/app/" + path, stalling);
      const std::string target = "/v2/other.test/app/" + name;
      all.push_back({"http://cache:3128" + target, bytes, begin(target)});
      EXPECT_TRUE(eventually([&] { return *gets == 1; }));
    }
    return all;
  }

  /// A file that has to be validated each time. Until `may_finish`, it only trickles, so that it does not seem stalled.
  void offer_file(const std::string& bytes) {
    const std::string tag = fmt::format("\"{}\"", digest_of(bytes));
    const std::string fields = "\r\nCache-Control: max-age=0\r\nETag: " + tag;
    other().handle(
        "/file", [=, may_finish = may_finish, downloads = downloads](const ServedRequest& request, HttpStream& stream) {
          if (request.field("If-None-Match") == tag) {
            stream.send("HTTP/1.1 304 Not Modified" + fields + "\r\n\r\n");
            return;
          }
          const std::string text = response_text("200 OK" + fields, bytes);
          std::size_t sent = text.size() / 2;
          stream.send(text.substr(0, sent));
          ++*downloads;
          if (eventually([&] { return !stream.send(text.substr(sent++, 1)) || *may_finish; }))
            stream.send(text.substr(sent));
        });
  }

  /// The URL of a release asset that leads to that file, by a new link each time.
  std::string asset() {
    const std::string path = "/a/b/releases/download/v1/tool";
    net.origin("index").handle(
        path, [links = std::make_shared<std::atomic<int>>()](const ServedRequest&, HttpStream& stream) {
          stream.send(response_text(
              fmt::format("302 Found\r\nCache-Control: no-cache\r\nLocation: https://other.test/file?signature={}",
                          ++*links),
              ""));
        });
    return "https://index.test" + path;
  }

  /// Returns once the cache has the response's head, and is in its body.
  HttpStream begin_download(const std::string& url) {
    HttpStream client = begin(url);
    EXPECT_TRUE(eventually([&] { return *downloads > 0 && count("waiting_requests") == 0; }));
    return client;
  }

  void expect_one_download_for_twelve(const std::string& url) {
    offer_file(layer);
    std::vector<HttpStream> clients;
    clients.push_back(begin_download(url));
    while (clients.size() < 12) {
      clients.push_back(begin(url));
      // One by one, or they would share a second fetch. Each may ask the origin, but need not.
      std::ignore = eventually(
          [&] { return other().requests().size() >= clients.size() && count("waiting_requests") == 0; }, 500ms);
    }
    *may_finish = true;

    for (HttpStream& client : clients) EXPECT_TRUE(carries(client.read_response(), layer));
    EXPECT_EQ(*downloads, 1);
  }

  /// The client leaves once its request is at an origin that says nothing.
  void give_up_on(const std::string& path, std::string_view fields = "") {
    other().handle(path, [](const ServedRequest&, HttpStream& stream) { stream.is_closed_by_peer(); });
    const HttpStream client = begin("http://other" + path, fields);
    ASSERT_TRUE(eventually([&] { return !other().requests_for(path).empty(); }, 5s)) << path << " was not fetched";
  }

  /// No more than `most` fetches go on beside that of a client that still waits, and that one gets its response.
  void expect_fetches_left(int most) {
    const Gate gate;
    other().handle("/awaited", held_by(gate));
    HttpStream client = begin("http://other/awaited", "Cache-Control: no-store\r\n");
    gate.wait_for_arrivals();
    EXPECT_TRUE(eventually([&] { return count("fetches") <= most + 1; }, 4s)) << count("fetches") << " are running";
    gate.open();
    EXPECT_TRUE(is_whole(client.read_response(), "/awaited"));
  }

  std::shared_ptr<std::atomic<bool>> may_finish = std::make_shared<std::atomic<bool>>();
  Count downloads = std::make_shared<std::atomic<int>>();
};

TEST_F(Stalls, AClientThatTriesAgainGetsANewFetchOfAStalledManifestOrSmallBlob) {
  const std::vector<Stalled> all = stall_small_objects();

  const Instant deadline = Clock::now() + 15s;
  for (const Stalled& stalled : all) {
    const auto succeeds = [&] { return net.curl("client", {"--max-time", "2", stalled.url}).body == stalled.bytes; };
    EXPECT_TRUE(eventually(succeeds, deadline - Clock::now())) << stalled.url;
  }
}

TEST_F(Stalls, AStalledFetchOfAManifestOrSmallBlobEndsSoonAfterItsClientsHaveLeft) {
  std::vector<Stalled> all = stall_small_objects();
  EXPECT_GE(count("fetches"), 3);

  for (const Stalled& stalled : all) stalled.client.shut_down();

  ASSERT_TRUE(eventually([&] { return count("fetches") == 0; }, 13s)) << count("fetches") << " are running";
  for (const Stalled& stalled : all) EXPECT_TRUE(carries(net.curl("client", {stalled.url}), stalled.bytes));
}

TEST_F(Stalls, RequestsDuringTheDownloadOfAReleaseAssetShareIt) {
  expect_one_download_for_twelve(asset());
}

TEST_F(Stalls, RequestsDuringTheDownloadOfAFileThatIsAlwaysValidatedShareIt) {
  expect_one_download_for_twelve("https://other.test/file");
}

TEST_F(Stalls, AnAssetThatIsReplacedDuringItsDownloadGoesToALaterClientInItsNewVersion) {
  const std::string url = asset();
  const std::string replacement = noise(2, layer.size());
  offer_file(layer);
  HttpStream earlier = begin_download(url);

  offer_file(replacement);
  HttpStream later = begin(url);
  EXPECT_TRUE(eventually([&] { return *downloads == 2; }, 10s));
  *may_finish = true;

  EXPECT_TRUE(carries(later.read_response(), replacement));
  EXPECT_TRUE(carries(earlier.read_response(), layer));
  EXPECT_TRUE(carries(fetch(url), replacement));
}

TEST_F(Stalls, AFetchThatCouldNotBeStoredEndsWithItsClientThoughTheOriginIsSilent) {
  start_with("--never-store-url /never");
  for (const std::string& path :
       {std::string{"/file"}, blob_path("a"), by_hash_path("b"), std::string{"/v2/app/manifests/1"}})
    give_up_on(path, "Cache-Control: no-store\r\n");
  give_up_on("/never");

  expect_fetches_left(0);
}

TEST_F(Stalls, NoMoreThan256FetchesWaitForASilentOriginWithNoClient) {
  for (int number = 0; number < 300; ++number) give_up_on(fmt::format("/{}", number));

  expect_fetches_left(256);
}

TEST_F(Stalls, NorMoreThanTheConnectionsThatAreAllowed) {
  start_with("--max-connections 4");
  for (int number = 0; number < 10; ++number) {
    give_up_on(number % 2 == 0 ? fmt::format("/{}", number) : blob_path(std::to_string(number)));
    ASSERT_TRUE(eventually([&] { return count("client_connections") == 0; }, 5s)) << "The client has kept its place.";
  }

  expect_fetches_left(4);
}

TEST_F(Stalls, SlowLayersAndTheirClientsStayWithinTheCachesMemoryBudget) {
  constexpr std::size_t layers = 60;
  constexpr std::size_t clients = 600;
  constexpr std::uint64_t for_each_fetch = 192 << 10;
  constexpr std::uint64_t for_each_client = 32 << 10;
  start_with("--memory-size 16M");
  net.sysctl("client", "net.ipv4.tcp_rmem", "4096 16384 16384");
  net.sysctl("cache", "net.ipv4.tcp_wmem", "4096 16384 65536");
  // The origin's handlers outlast the test.
  const auto bytes = std::make_shared<const std::string>(noise(2, 9 << 20));
  const auto own_bytes = [bytes](std::size_t number) { return std::string_view{*bytes}.substr(number); };
  std::vector<std::string> paths;
  const Gate gate;
  for (std::size_t number = 0; number < layers; ++number) {
    other().handle(paths.emplace_back(blob_path(own_bytes(number))),
                   [own_bytes, gate = gate, number](const ServedRequest& request, HttpStream& stream) {
                     gate.pass();
                     send_bytes(request, stream, own_bytes(number));
                   });
  }
  const std::uint64_t before = net.process("cache").peak_memory();

  std::vector<HttpStream> streams;
  while (streams.size() < clients) streams.push_back(begin("http://other" + paths[streams.size() % layers]));
  ASSERT_TRUE(eventually([&] { return count("waiting_requests") >= clients; }));
  gate.open();
  // One client of each layer sets the pace, and the others stall.
  for (std::size_t number = 0; number < layers; ++number) {
    ASSERT_EQ(streams[number].read_response_head().status, 200);
    ASSERT_TRUE(streams[number].read(3 << 20) == own_bytes(number).substr(0, 3 << 20));
  }

  EXPECT_LE(count("memory_bytes"), 16 << 20);
  EXPECT_LE(net.process("cache").peak_memory() - before,
            (16 << 20) + layers * for_each_fetch + clients * for_each_client);
  EXPECT_TRUE(streams[0].read(bytes->size() - (3 << 20)) == own_bytes(0).substr(3 << 20));
  EXPECT_TRUE(carries(streams[layers].read_response(), own_bytes(0)));
}

}  // namespace
}  // namespace translucent::testbed
