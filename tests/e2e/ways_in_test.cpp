// Mirror paths, opened tunnels and the TLS port: one copy, and what each refuses.
#include "common/tls/authority.h"
#include "common/units.h"
#include "tests/e2e/https_site.h"
#include "tests/e2e/tls_origin.h"

namespace translucent::testbed {
namespace {

using WaysIn = HttpsSite;

TEST_F(WaysIn, AllShareOneCopyUnderTheOriginsUrl) {
  EXPECT_EQ(way_of(by_mirror("index.test/size=1M/file?a=b")), "direct");

  const std::string path = "/size=1M/file?a=b";
  const Words through_tls_proxy{"--proxy", "https://cache.test:3129",  "--proxy-cacert", root(), "--cacert",
                                root(),    "https://index.test" + path};
  for (const HttpMessage& response :
       {by_tunnel("index.test" + path, {"--http1.1"}), by_tunnel("index.test" + path, {"--http2"}),
        by_tls_port("index.test" + path, {"--http1.1"}), by_tls_port("index.test" + path, {"--http2"}),
        net.curl("client", through_tls_proxy),
        ask(net, "GET https://index.test" + path + " HTTP/1.1\r\n\r\n").read_response()}) {
    EXPECT_TRUE(is_whole(response, path));
    EXPECT_EQ(way_of(response), "hit");
  }
  EXPECT_THAT(net.origin("index").requests(), SizeIs(1));
  EXPECT_THAT(net.shell("cache", "translucent explain 'https://index.test" + path + "'"),
              HasSubstr("the origin, over verified TLS"));
}

TEST_F(WaysIn, AHostThatIsNotListedIsTunnelledAndNeverMirrored) {
  const HttpMessage tunnelled =
      net.fetch_from("client", "cache", "https://index/file", {"--cacert", net.file("origins/root.pem")});
  EXPECT_TRUE(is_whole(tunnelled, "/file"));
  EXPECT_FALSE(tunnelled.has("Cache-Status"));

  for (const char* url :
       {"index/file", "index.test:22/file", "index.test@index/file", "/index.test/file", "index.test%2f@index/"}) {
    EXPECT_THAT(by_mirror(url).status, testing::AnyOf(400, 403)) << url;
  }
  EXPECT_THAT(by_tls_port("index/file").body, HasSubstr("no mirror of index. The operator lists hosts with --mirror"));
  EXPECT_EQ(stored(), 0);
}

TEST_F(WaysIn, ATunnelServesOnlyTheHostThatItsConnectNamed) {
  for (const char* version : {"--http1.1", "--http2"}) {
    for (const char* host : {"Host: store.test", "Host: index", "Host: index.test:8443"}) {
      const HttpMessage response = by_tunnel("index.test/file", {version, "--header", host});
      EXPECT_EQ(response.status, 421) << version << host;
      EXPECT_THAT(response.body, HasSubstr("This tunnel is to index.test"));
    }
  }
  for (const char* line : {"GET https://store.test/file", "GET http://index.test/file", "CONNECT store.test:443"}) {
    HttpStream tunnel = open_tunnel("index.test", "index.test");
    tunnel.send(fmt::format("{} HTTP/1.1\r\n\r\n", line));
    EXPECT_EQ(tunnel.read_response().status, 421) << line;
  }

  EXPECT_THROW(open_tunnel("index.test", "store.test"), std::exception);
  EXPECT_TRUE(net.comes_to_log("cache", "it asks for store.test in a tunnel to index.test"));
  EXPECT_EQ(handshakes("wrong_name"), 1);
  EXPECT_EQ(stored(), 0);
  for (const char* origin : {"index", "store"}) EXPECT_THAT(net.origin(origin).requests(), IsEmpty());
}

TEST_F(WaysIn, AnOriginWhoseCertificateDoesNotHoldIsRefusedWithTheCause) {
  const Authority origins = valid(Authority::load(net.file("origins")));
  const PrivateKey key = new_private_key();
  const auto chain_for = [&](const char* host, WallTime issued) {
    return to_pem(origins.issue(host, key, issued)) + to_pem(origins.intermediate());
  };
  write_file(net.file("key.pem"), to_pem(key));
  const std::string self_signed =
      net.shell("mirror", fmt::format("openssl req -x509 -key {} -subj /CN=mirror.test", net.file("key.pem").string()));

  for (const auto& [chain, cause] :
       {std::pair{chain_for("mirror.test", WallClock::now() - std::chrono::days{8}), "certificate has expired"},
        {self_signed, "self-signed certificate"},
        {chain_for("other.test", WallClock::now()), "hostname mismatch"}}) {
    write_file(net.file("cert.pem"), chain);
    const TlsOrigin origin{net, "mirror", TlsOrigin::replying("200 OK\r\nCache-Control: max-age=60", "forged")};
    for (const HttpMessage& response :
         {by_mirror("mirror.test/file"), by_tunnel("mirror.test/file"), by_tls_port("mirror.test/file")}) {
      EXPECT_EQ(response.status, 502);
      EXPECT_THAT(response.body, HasSubstr(cause));
    }
    // Naming an authority would mend only this one.
    const std::string explained = net.shell("cache", "translucent explain https://mirror.test/file");
    EXPECT_THAT(explained, HasSubstr("certificate"));
    EXPECT_EQ(explained.find("ca-file") != std::string::npos, chain == self_signed) << explained;
  }
  EXPECT_EQ(stored(), 0);
}

TEST_F(WaysIn, AClientThatDoesNotTrustTheAuthorityIsNamedInTheLog) {
  EXPECT_FALSE(net.fetch_from("client", "cache", "https://index.test/file").complete);
  EXPECT_TRUE(net.comes_to_log("cache", "check that it trusts the root.pem of --authority"));
}

TEST_F(WaysIn, AHandshakeMayComeRightBehindItsConnect) {
  // The start of a ClientHello for no TLS that exists, which only a cache that has read it can refuse.
  HttpStream client =
      ask(net, std::string{"CONNECT index.test:443 HTTP/1.1\r\n\r\n\x16\x03\x01\x00\x04\x01\x00\x00\x00", 44});
  EXPECT_EQ(client.read_response_head().status, 200);
  EXPECT_EQ(client.read(1), "\x15") << "an alert";
}

TEST_F(WaysIn, BadHandshakesEndInTimeAndStayWithinTheCachesMemoryBudget) {
  start_with("--peer-key-file {files}/peer-key --client-timeout 3s");
  by_tunnel("index.test/file");
  const auto before = net.process("cache").peak_memory();

  const std::string start_of_hello{"\x16\x03\x01\x3f\x00\x01\x01\x00\x00", 9};
  std::vector<HttpStream> stalled;
  for (int count = 0; count < 300; ++count) {
    stalled.push_back(ask(net, start_of_hello));
    stalled.emplace_back(net.connect("client", "cache", 3129)).send(start_of_hello);
    stalled.push_back(ask(net, "CONNECT index.test:443 HTTP/1.1\r\n\r\n" + start_of_hello));
    net.connect("client", "cache", 3129).send(count % 2 == 0 ? start_of_hello : "GET / HTTP/1.1\r\n\r\n");
  }
  EXPECT_EQ(way_of(by_tunnel("index.test/file")), "hit");
  EXPECT_EQ(way_of(by_tls_port("index.test/file")), "hit");

  EXPECT_TRUE(eventually([&] { return net.metric("cache", "translucent_cache_client_connections") == 0; }));
  EXPECT_EQ(handshakes("dropped") + handshakes("timed_out") + handshakes("failed"), 1200);
  EXPECT_LE(handshakes("timed_out"), 900);
  EXPECT_LT(net.process("cache").peak_memory() - before, 64 * mebibyte);
}

TEST_F(WaysIn, BeyondSoManyStalledHandshakesTheOldestIsDropped) {
  std::vector<HttpStream> stalled;
  for (int count = 0; count < 520; ++count)
    stalled.emplace_back(net.connect("client", "cache", 3129)).send("\x16\x03\x01");

  EXPECT_TRUE(eventually([&] { return handshakes("dropped") == 8; }));
  EXPECT_TRUE(is_whole(by_tls_port("index.test/file"), "/file"));
}

TEST_F(WaysIn, AReloadRotatesTheAuthorityAndTheCertificateAndBreaksNoTransfer) {
  const Gate gate;
  net.origin("index").handle("/size=1M/slow", pausing_after(1000, gate));
  std::vector<std::future<HttpMessage>> under_way;
  for (const auto way : {&HttpsSite::by_tunnel, &HttpsSite::by_tls_port}) {
    for (const char* version : {"--http1.1", "--http2"})
      under_way.push_back(std::async(std::launch::async, way, this, "index.test/size=1M/slow", Words{version}));
  }
  gate.wait_for_arrivals();
  ASSERT_TRUE(eventually([&] { return handshakes("completed") == 4; }));

  std::filesystem::rename(net.file("authority"), net.file("old"));
  net.shell("cache", fmt::format("translucent authority {} .test", net.file("authority").string()));
  write_certificate(net, "authority", "cache");
  net.reload("cache");
  gate.open();

  for (auto& response : under_way) EXPECT_TRUE(is_whole(response.get(), "/size=1M/slow"));
  EXPECT_TRUE(is_whole(by_tunnel("index.test/file"), "/file"));
  EXPECT_TRUE(is_whole(by_tls_port("index.test/file"), "/file"));
  EXPECT_FALSE(by_tunnel("index.test/file", {"--cacert", net.file("old/root.pem")}).complete);
}

TEST_F(WaysIn, AnAuthorityNearItsEndIsWarnedOfAndAfterItTunnelsStayShut) {
  const auto use_authority_that_ends_in = [&](Duration time) {
    std::filesystem::remove_all(net.file("authority"));
    valid(Authority::create(net.file("authority"), Words{".test"}, time + 1h, WallClock::now() - 1h));
    net.reload("cache");
  };
  use_authority_that_ends_in(std::chrono::days{3});
  EXPECT_TRUE(net.comes_to_log("cache", "--authority expires within 3 days"));
  EXPECT_TRUE(is_whole(by_tunnel("index.test/file"), "/file"));

  use_authority_that_ends_in(-1min);
  EXPECT_TRUE(net.comes_to_log("cache", "--authority has expired"));
  EXPECT_TRUE(is_whole(by_tunnel("index.test/file", {"--cacert", net.file("origins/root.pem")}), "/file"));
}

TEST_F(WaysIn, MistakesInItsOptionsAreNamed) {
  write_file(net.file("short"), std::string(20, 'a'));
  for (const auto& [options, cause] :
       {std::pair{"--decrypt a.test", "--decrypt needs --authority"},
        {"--decrypt a.example --authority authority", "cannot vouch for it"},
        {"--decrypt 10.0.0.1 --authority authority", "only host names"},
        {"--authority none", "none/root.pem: No such file"},
        {"--tls-listen 3130", "needs both"},
        {"--tls-listen 3130 --tls-certificate cache.pem --tls-key authority/intermediate.key",
         "cannot use cache.pem with the key"},
        {"--peer-key-file short", "32 characters or more"},
        {"--peer-key-file peer-key --key-file peer-key", "which routers know too"},
        {"--mirror a.test --accelerate http://a.test", "leave out --mirror"}}) {
    const Outcome outcome = net.run(
        "cache",
        {"sh", "-c", fmt::format("cd {}; translucent-cache --check-config {}", net.file("").string(), options)});
    EXPECT_EQ(outcome.exit_code, 2) << options;
    EXPECT_THAT(outcome.err, HasSubstr(cause));
  }
}

struct Constraints : testing::TestWithParam<const char*> {};

TEST_P(Constraints, WhoeverHasTheAuthoritysKeyCanVouchOnlyForItsHosts) {
  Testbed net{topology("host client\nhost listed\nhost other\nlink client listed other")};
  net.shell("client", fmt::format("translucent authority {} listed.test", net.file("").string()));
  const Authority authority = valid(Authority::load(net.file("")));
  const PrivateKey key = new_private_key();
  write_file(net.file("key.pem"), to_pem(key));
  const auto serve = [&](const char* node, const std::string& leaf) {
    write_file(net.file("cert.pem"), leaf + to_pem(authority.intermediate()));
    return std::make_unique<TlsOrigin>(net, node, TlsOrigin::replying("200 OK", ""));
  };
  const std::string for_address = net.shell(
      "client",
      fmt::format(
          "cd {}; openssl req -x509 -key key.pem -subj /O=stolen -CA intermediate.pem -CAkey intermediate.key -addext "
          "basicConstraints=CA:FALSE -addext subjectAltName=IP:{}",
          net.file("").string(), net.address("client")));
  const auto listed = serve("listed", to_pem(authority.issue("listed.test", key, WallClock::now())));
  const auto other = serve("other", to_pem(authority.issue("other.test", key, WallClock::now())));
  const auto by_address = serve("client", for_address);

  EXPECT_EQ(net.shell("client",
                      fmt::format(TRANSLUCENT_SOURCE
                                  "/tests/e2e/registries/verify.bash {} {} listed.test:443 other.test:443 {}:443",
                                  GetParam(), net.file("root.pem").string(), net.address("client")),
                      120s),
            "trusted\nrefused\nrefused\n");
}

INSTANTIATE_TEST_SUITE_P(AsSeenBy, Constraints, testing::Values("openssl", "python", "node", "go", "java"),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace translucent::testbed
