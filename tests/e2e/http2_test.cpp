// HTTP/2 from clients, with real ones and with frames of the test's own.
#include <openssl/ssl.h>

#include "common/bytes.h"
#include "common/units.h"
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

enum class FrameType : char { data = 0, headers = 1, reset = 3, settings = 4, ping = 6, goaway = 7, continuation = 9 };
constexpr char ends_stream = 1;
constexpr char ends_headers = 4;

std::string big_endian(std::uint32_t value) {
  std::array<std::uint8_t, 4> bytes{};
  ByteWriter{bytes}.number(value);
  return std::string{as_text(bytes)};
}

std::string frame(FrameType type, char flags, std::uint32_t stream, const std::string& payload = {}) {
  return big_endian(payload.size()).substr(1) + static_cast<char>(type) + flags + big_endian(stream) + payload;
}

std::string preface(const std::string& settings) {
  return "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(FrameType::settings, 0, 0, settings);
}

/// With no compression. Names and values have fewer than 127 bytes.
std::string header_block(std::initializer_list<std::pair<std::string, std::string>> fields) {
  std::string block;
  for (const auto& [name, value] : fields)
    block += fmt::format("{}{:c}{}{:c}{}", '\0', name.size(), name, value.size(), value);
  return block;
}

std::string get_block(const std::string& path) {
  return header_block({{":method", "GET"}, {":scheme", "https"}, {":authority", "index.test"}, {":path", path}});
}

/// The payload of the next frame of that type. Nothing if the connection ends first.
std::optional<std::string> next_frame(HttpStream& client, FrameType type) {
  for (std::string head; (head = client.read(9)).size() == 9;) {
    const std::string payload = client.read(ByteReader{as_bytes(head)}.number<std::uint32_t>() >> 8);
    if (head[3] == static_cast<char>(type)) return payload;
  }
  return std::nullopt;
}

struct Http2 : HttpsSite {
  HttpStream connect(const std::string& settings = {}) const {
    HttpStream client = open_tunnel("index.test", "index.test", "\x02h2");
    client.send(preface(settings));
    return client;
  }

  HttpStream connect_to_tls_port(const std::string& settings) const {
    const std::shared_ptr<SSL_CTX> context{SSL_CTX_new(TLS_client_method()), SSL_CTX_free};
    const std::shared_ptr<SSL> tls{SSL_new(context.get()), SSL_free};
    SSL_set_connect_state(tls.get());
    SSL_set_alpn_protos(tls.get(), as_bytes("\x02h2").data(), 3);
    HttpStream client = net.connect("client", "cache", 3129);
    if (!client.start_tls(tls)) fail("the handshake fails");
    client.send(preface(settings));
    return client;
  }

  double limits_passed() const { return net.metric("cache", "translucent_cache_http2_limits_total"); }
};

TEST_F(Http2, AHundredRequestsShareOneConnectionAndASlowOneHoldsUpNone) {
  const Gate gate;
  net.origin("index").handle("/slow", held_by(gate));
  Words command{"nghttp", "--no-verify-peer", "--null-out", "--stat", "https://cache.test:3129/index.test/slow"};
  for (int count = 0; count < 150; ++count)
    command.push_back(fmt::format("https://cache.test:3129/index.test/size=200K/{}", count));
  auto outcome = std::async(std::launch::async, [&] { return net.run("client", command); });

  EXPECT_TRUE(eventually([&] {
    return net.metric("cache", "translucent_cache_sent_bytes_total{source=\"upstream\"}") > 150 * 200 * kibibyte;
  }));
  gate.open();
  const std::string table = outcome.get().out;
  EXPECT_EQ(std::ranges::count_if(split(table, "\n"), [](auto line) { return line.find(" 200 ") != line.npos; }), 151)
      << table;
  EXPECT_EQ(net.metric("cache", "translucent_cache_http2_connections_total"), 1);
}

TEST_F(Http2, UploadsHeadRangesAndCookiesWorkAsInHttp1) {
  net.origin("index").handle("/echo", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(response_text("200 OK", fmt::format("{} {} {}", request.body.size(), request.field("Cookie"),
                                                    request.field("Via").substr(0, 2))));
  });
  write_file(net.file("upload"), std::string(3 * mebibyte, 'x'));
  for (const char* framing : {"Accept: */*", "Transfer-Encoding: chunked", "Expect: 100-continue"}) {
    EXPECT_EQ(by_tunnel("index.test/echo", {"--http2", "--upload-file", net.file("upload"), "--header", framing,
                                            "--header", "Cookie: a=1", "--header", "Cookie: b=2"})
                  .body,
              "3145728 a=1; b=2 2 ")
        << framing;
  }
  EXPECT_EQ(by_tunnel("index.test/file", {"--http2", "--head", "--output", "/dev/null"}).field("Content-Length"),
            "1000");
  EXPECT_EQ(by_tunnel("index.test/file", {"--http2", "--range", "10-19"}).body, Origin::body("/file").substr(10, 10));
  EXPECT_EQ(net.metric("cache", "translucent_cache_http2_connections_total"), 5);
}

TEST_F(Http2, ABodyThatBreaksIsNeverTakenForWhole) {
  net.origin("index").handle("/cut", [](const ServedRequest&, HttpStream& stream) {
    stream.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n");
    stream.shut_down();
  });
  EXPECT_FALSE(by_tunnel("index.test/cut", {"--http2"}).complete);
}

TEST_F(Http2, AConnectOnTheTlsPortIsTunnelled) {
  start_with("--connect-port 80");
  EXPECT_THAT(net.shell("client", fmt::format(R"(NODE_EXTRA_CA_CERTS={} node -e '
      const session = require("http2").connect("https://cache.test:3129");
      const stream = session.request({{":method": "CONNECT", ":authority": "index.test:80"}});
      stream.write("GET /size=1M/file HTTP/1.1\r\nConnection: close\r\n\r\n");
      stream.on("end", () => session.destroy()).pipe(process.stdout);')",
                                              root())),
              EndsWith(Origin::body("/size=1M/file")));
}

TEST_F(Http2, ItsLimitsAreAnnouncedAndAStreamBeyondThemIsRefused) {
  const Gate gate;
  net.origin("index").handle("/slow", held_by(gate));
  HttpStream client = connect();
  EXPECT_THAT(next_frame(client, FrameType::settings).value_or(""),
              testing::AllOf(HasSubstr('\3' + big_endian(100)), HasSubstr('\6' + big_endian(65'536))));

  for (std::uint32_t id = 1; id <= 201; id += 2)
    client.send(frame(FrameType::headers, ends_stream | ends_headers, id, get_block("/slow")));
  EXPECT_EQ(next_frame(client, FrameType::reset), big_endian(7)) << "REFUSED_STREAM";
  EXPECT_TRUE(eventually([&] { return waiting_requests(net) == 100; }));
  gate.open();
}

TEST_F(Http2, HeadersThatAreTooLargeGetA431AndEndlessOnesEndTheConnection) {
  EXPECT_EQ(net.shell("client", fmt::format(R"(NODE_EXTRA_CA_CERTS={} node -e '
      const session = require("http2").connect("https://cache.test:3129", {{maxSendHeaderBlockLength: 1e6}});
      session.request({{":path": "/index.test/", large: "a".repeat(40000), larger: "a".repeat(40000)}})
          .on("response", (headers) => {{ console.log(headers[":status"]); session.destroy(); }});')",
                                            root())),
            "431\n");

  HttpStream client = connect();
  client.send(frame(FrameType::headers, ends_stream, 1, get_block("/file")));
  for (int count = 0; count < 20; ++count) client.send(frame(FrameType::continuation, 0, 1));
  EXPECT_TRUE(next_frame(client, FrameType::goaway));
  EXPECT_THAT(net.origin("index").requests(), IsEmpty());
}

TEST_F(Http2, AClientThatResetsStreamsWithoutEndStartsFewFetchesAndIsSentAway) {
  const Gate gate;
  net.origin("index").handle("/slow", held_by(gate));
  HttpStream client = connect();
  std::string frames;
  for (std::uint32_t id = 1; id < 1400; id += 2) {
    frames += frame(FrameType::headers, ends_stream | ends_headers, id, get_block(fmt::format("/slow?{}", id))) +
              frame(FrameType::reset, 0, id, big_endian(8));
  }
  client.send(frames);

  EXPECT_THAT(next_frame(client, FrameType::goaway).value_or(""), EndsWith(big_endian(11))) << "ENHANCE_YOUR_CALM";
  EXPECT_EQ(limits_passed(), 1);
  EXPECT_LE(net.origin("index").requests().size(), 200);
  gate.open();
  EXPECT_TRUE(is_whole(by_tunnel("index.test/file", {"--http2"}), "/file"));
}

TEST_F(Http2, ARequestEndsWhenItsStreamIsResetOrItsConnectionCloses) {
  start_with("--access-log {files}/access.log");
  const Gate gate;
  net.origin("index").handle("/slow", held_by(gate));
  std::optional client = connect();
  for (std::uint32_t id = 1; id < 40; id += 2)
    client->send(frame(FrameType::headers, ends_stream | ends_headers, id, get_block(fmt::format("/slow?{}", id))));
  ASSERT_TRUE(eventually([&] { return waiting_requests(net) == 20; }));

  client->send(frame(FrameType::reset, 0, 1, big_endian(8)));
  EXPECT_TRUE(eventually([&] { return waiting_requests(net) == 19; }, 4s));
  client.reset();
  EXPECT_TRUE(eventually([&] { return net.metric("cache", "translucent_cache_client_connections") == 0; }, 4s));

  EXPECT_EQ(waiting_requests(net), 0);
  gate.open();
  ASSERT_EQ(net.stop("cache"), 0);
  EXPECT_THAT(split(read_log(net.file("access.log")), " "), Contains("TCP_MISS_ABORTED/000").Times(20));
  EXPECT_THAT(net.log("cache"), Not(HasSubstr("a task failed")));
}

TEST_F(Http2, StreamsThatStallInARewrittenIndexCostNoMoreThanIsDocumented) {
  std::string page;
  for (int count = 0; page.size() < mebibyte; ++count)
    page += fmt::format("<a href=\"https://store.test/packages/p-{0}.whl\">p-{0}.whl</a>\n", count);
  write_file(net.file("page"), page);
  const std::string head = "200 OK\r\nContent-Type: text/html\r\nCache-Control: max-age=600";
  net.origin("index").reply("/simple/plain/", head, page);
  net.origin("index").reply("/simple/gzip/", head + "\r\nContent-Encoding: gzip",
                            net.shell("client", fmt::format("gzip <{}", net.file("page").string())));

  for (const auto& [project, most] : {std::pair{"plain", 32 * kibibyte}, std::pair{"gzip", 80 * kibibyte}}) {
    start_with("");
    const std::string url = fmt::format("index.test/simple/{}/", project);
    ASSERT_THAT(by_mirror(url).body, StartsWith("<a href=\"/store.test/packages/"));
    const std::uint64_t before = net.process("cache").peak_memory();

    const std::string block = header_block(
        {{":method", "GET"}, {":scheme", "https"}, {":authority", "cache.test:3129"}, {":path", "/" + url}});
    std::vector<HttpStream> clients;
    while (clients.size() < 20) {
      HttpStream& client = clients.emplace_back(connect_to_tls_port(std::string{"\0\4", 2} + big_endian(1)));
      for (std::uint32_t id = 1; id < 200; id += 2)
        client.send(frame(FrameType::headers, ends_stream | ends_headers, id, block));
      for (int count = 0; count < 100; ++count) ASSERT_EQ(next_frame(client, FrameType::data), "<");
    }

    EXPECT_LE((net.process("cache").peak_memory() - before) / 2000, most) << project;
  }
}

TEST_F(Http2, AStreamWithNoWindowAndThenTheIdleConnectionTimeOut) {
  start_with("--client-timeout 1s");
  HttpStream client = connect(std::string{"\0\4", 2} + big_endian(0));
  client.send(frame(FrameType::headers, ends_stream | ends_headers, 1, get_block("/file")));

  EXPECT_EQ(next_frame(client, FrameType::reset), big_endian(8)) << "CANCEL";
  EXPECT_TRUE(next_frame(client, FrameType::goaway));
  EXPECT_TRUE(eventually([&] { return net.metric("cache", "translucent_cache_client_connections") == 0; }));
}

TEST_F(Http2, AStopSaysGoAwayAndFinishesTheStreamsUnderWay) {
  const Gate gate;
  net.origin("index").handle("/size=1M/slow", pausing_after(1000, gate));
  auto download = std::async(std::launch::async, [&] { return by_tunnel("index.test/size=1M/slow", {"--http2"}); });
  gate.wait_for_arrivals();
  HttpStream idle = connect();
  ASSERT_TRUE(next_frame(idle, FrameType::settings));

  auto stopped = std::async(std::launch::async, [&] { return net.stop("cache"); });
  EXPECT_THAT(next_frame(idle, FrameType::goaway).value_or(""), EndsWith(big_endian(0)));
  gate.open();
  EXPECT_TRUE(is_whole(download.get(), "/size=1M/slow"));
  EXPECT_EQ(stopped.get(), 0);
}

}  // namespace
}  // namespace translucent::testbed
