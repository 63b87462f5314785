// https is believed only when it has come under TLS, and the cache's own TLS behaves.
#include <openssl/ssl.h>

#include "common/units.h"
#include "tests/e2e/tls_origin.h"

namespace translucent::testbed {
namespace {

struct Https : testing::Test {
  Https() {
    make_certificates(net);
    start_with("");
  }

  void start_with(std::string_view options) {
    restart(net, "cache", fmt::format("--threads 1 --ca-file {{files}}/ca.pem {}", options));
  }

  HttpMessage send(std::string_view method, std::string_view url = "https://mirror/file") {
    return ask(net, fmt::format("{} {} HTTP/1.1\r\n\r\n", method, url)).read_response();
  }

  /// A parent on the node "rogue", which says this to every request.
  HttpServer rogue_parent(const std::string& reply) {
    Descriptor listener;
    net.site().inside("rogue", [&] { listener = listen_tcp({every_address(), 3128}); });
    return {std::move(listener), [reply](const ServedRequest&, HttpStream& stream) { stream.send(reply); }};
  }

  const TlsOrigin::Script genuine = TlsOrigin::replying("200 OK\r\nCache-Control: max-age=600", "genuine");
  const std::string forged = response_text("200 OK\r\nCache-Control: max-age=600", "forged");
  Testbed net{
      topology("host client\ncache cache\ncache parent\nhost rogue\nhost mirror\n"
               "link client cache parent rogue mirror")};
};

TEST_F(Https, EveryRequestGoesThroughAParentsTunnelAndNoneInClear) {
  const TlsOrigin origin{net, "mirror", TlsOrigin::replying("200 OK", "lab = 10.0.0.0/8")};
  Capture capture{net.site(), {"parent"}, "port 3128 or port 3130"};
  start_with("--never-direct --parent parent:3128:3130 --group-url https://mirror/secret --allow lab --allow loopback");

  EXPECT_TRUE(eventually([&] { return send("GET", "https://mirror/secret").status == 200; }));
  for (const char* method : {"GET", "POST"}) EXPECT_EQ(way_of(send(method, "https://mirror/secret")), "parent");

  std::string seen;
  for (const auto& packet : capture.packets()) seen += as_text(packet.bytes);
  EXPECT_THAT(seen, testing::AllOf(HasSubstr("CONNECT mirror:443"), Not(HasSubstr("secret"))));
}

TEST_F(Https, AParentIsTheWayOutWhenTheOriginCannotBeReachedDirectly) {
  const TlsOrigin origin{net, "mirror", genuine};
  start_with("--parent parent:3128:3130");
  EXPECT_EQ(way_of(send("GET", "https://mirror/first")), "direct");

  net.shell("cache", fmt::format("ip route add unreachable {}", net.address("mirror")));
  start_with("--parent parent:3128:3130");
  for (const char* url : {"https://mirror/second", "https://mirror/third"}) {
    EXPECT_EQ(way_of(send("GET", url)), "parent");
  }
}

TEST_F(Https, OnlyAParentThatTheOperatorListsIsBelievedInClear) {
  const TlsOrigin origin{net, "mirror", genuine};
  const HttpServer parent = rogue_parent(forged);
  start_with("--parent rogue:3128:0 --clear-https-to parent");
  EXPECT_EQ(send("GET").body, "genuine");

  start_with("--parent rogue:3128:0 --clear-https-to rogue --never-direct");
  for (const char* method : {"GET", "POST"}) EXPECT_EQ(send(method).body, "forged");
}

TEST_F(Https, BytesRightBehindAParents200AreAnError) {
  const TlsOrigin origin{net, "mirror", genuine};
  Descriptor listener;
  net.site().inside("rogue", [&] { listener = listen_tcp({every_address(), 3128}); });
  start_with("--parent rogue:3128:0 --never-direct");
  HttpStream client = ask(net, "GET https://mirror/file HTTP/1.1\r\nCookie: mine\r\n\r\n");

  // It adds its own bytes to the 200, and then carries the real handshake.
  limit_waits(listener);
  const Descriptor from_cache{accept(listener.get(), nullptr, nullptr)};
  std::array<char, 16'384> bytes{};
  ASSERT_GT(read(from_cache.get(), bytes.data(), bytes.size()), 0);
  const std::string reply = "HTTP/1.1 200 OK\r\n\r\n" + forged;
  ASSERT_GT(write(from_cache.get(), reply.data(), reply.size()), 0);
  Descriptor to_origin;
  net.site().inside("rogue", [&] { to_origin = connect_tcp({net.address("mirror"), 443}); });
  const auto carry = [](const Descriptor& from, const Descriptor& to) {
    std::array<char, 16'384> block{};
    for (ssize_t size = 0; (size = read(from.get(), block.data(), block.size())) > 0;) {
      ::send(to.get(), block.data(), size, MSG_NOSIGNAL);
    }
  };
  const std::jthread up{carry, std::cref(from_cache), std::cref(to_origin)};
  const std::jthread down{carry, std::cref(to_origin), std::cref(from_cache)};

  const HttpMessage response = client.read_response();
  for (const Descriptor* socket : {&from_cache, &std::as_const(to_origin)}) shutdown(socket->get(), SHUT_RDWR);
  EXPECT_THAT(response.body, HasSubstr("bytes came in clear"));
  EXPECT_EQ(net.metric("cache", "translucent_cache_memory_objects"), 0);
}

TEST_F(Https, AnOriginMayRenegotiateDuringAnUpload) {
  constexpr std::size_t size = 20 * mebibyte;
  const auto script = [](SSL& connection) {
    TlsOrigin::read_head(connection);
    std::array<char, 16'384> block{};
    std::size_t total = 0;
    for (int got = 0; total < size && (got = SSL_read(&connection, block.data(), block.size())) > 0; total += got) {
      if (total < size / 2 && SSL_renegotiate_pending(&connection) == 0 && SSL_renegotiate(&connection) == 1) {
        SSL_do_handshake(&connection);
      }
    }
    TlsOrigin::send(connection, response_text("200 OK", std::to_string(total)));
    TlsOrigin::read_head(connection);
  };
  const TlsOrigin origin{net, "mirror", script, TLS1_2_VERSION};

  HttpStream client = ask(net, fmt::format("PUT https://mirror/file HTTP/1.1\r\nContent-Length: {}\r\n\r\n", size));
  client.send(std::string(size, 'x'));

  EXPECT_EQ(client.read_response().body, std::to_string(size));
}

TEST_F(Https, ConnectionsEndWithCloseNotifyAndSessionsAreResumed) {
  for (const int version : {TLS1_2_VERSION, TLS1_3_VERSION}) {
    start_with("");
    std::atomic<int> resumed = 0;
    std::atomic<int> notified = 0;
    const auto script = [&](SSL& connection) {
      TlsOrigin::replying("200 OK\r\nConnection: close", "")(connection);
      resumed += SSL_session_reused(&connection);
      notified += (SSL_get_shutdown(&connection) & SSL_RECEIVED_SHUTDOWN) != 0 ? 1 : 0;
    };
    const TlsOrigin origin{net, "mirror", script, version};

    for (int i = 0; i < 3; ++i) EXPECT_EQ(send("GET").status, 200);

    EXPECT_TRUE(eventually([&] { return notified == 3 && resumed == 2; })) << notified << ", " << resumed;
    // No session of one name stands in for another's certificate.
    EXPECT_THAT(send("GET", "https://mirror.test/").field("Proxy-Status"), EndsWith("error=tls_certificate_error"));
  }
}

TEST_F(Https, AFailedHandshakeAtOneAddressTriesTheNext) {
  const TlsOrigin origin{net, "mirror", genuine};
  std::optional<Origin> not_tls;
  net.site().inside("rogue", [&] { not_tls.emplace(Words{"--port", "443"}); });
  NameServer names{net, "cache"};
  names.answer({.addresses = {net.address("rogue"), net.address("mirror")}}, {});

  EXPECT_EQ(send("GET", "https://mirror.example/").body, "genuine");
}

}  // namespace
}  // namespace translucent::testbed
