// OpenSSL's own server stands on port 443 of the node "mirror", with a certificate for that name from a private CA.
#include "tests/e2e/tls_origin.h"

namespace translucent::testbed {
namespace {

struct Tls : testing::Test {
  Tls() {
    make_certificates(net);
    write_file(net.file("file"), response_text("200 OK\r\nCache-Control: max-age=600\r\nConnection: close", body));
    const std::string command = fmt::format(
        "cd {}; exec openssl s_server -HTTP -accept 443 -cert cert.pem -key key.pem", net.file("").string());
    server.emplace(net.site().spawn("mirror", {"sh", "-c", command}, net.file("server.log")));
    EXPECT_TRUE(comes_to_log(net.file("server.log"), "ACCEPT"));
  }

  void restart(std::string_view cache, const Words& arguments) {
    net.kill(cache);
    std::ranges::copy(arguments, std::back_inserter(net.topology().node(cache).arguments));
    net.start(cache);
  }

  HttpMessage fetch(std::string_view url, std::string_view fields = "") {
    return ask(net, fmt::format("GET {} HTTP/1.1\r\n{}\r\n", url, fields), "cc").read_response();
  }

  // cc ── r ── mirror
  //       └─ c1
  // With probes, the agent would take a slow restart of c1 for its death.
  Testbed net{topology(R"(
      cache cc --discovery-timeout 5s
      agent r --cache {c1} --probe-interval 0
      cache c1
      host mirror
      link cc r
      link r c1
      link r mirror)")};
  std::string body = Origin::body("/file?size=3M");
  std::optional<Process> server;
};

TEST_F(Tls, AnHttpsUrlIsFetchedOnlyFromAServerThatProvesItsName) {
  EXPECT_THAT(fetch("https://mirror/file").body, HasSubstr("unable to get local issuer certificate"));

  restart("cc", {"--ca-file", "{files}/ca.pem"});

  EXPECT_TRUE(fetch("https://mirror/file").body == body);
  EXPECT_THAT(cache_status(fetch("https://mirror/file")), HasSubstr("hit"));
  EXPECT_THAT(fetch("https://mirror.test/file").body, HasSubstr("hostname mismatch"));
  EXPECT_THAT(fetch("https://10.0.3.2/file").body, HasSubstr("IP address mismatch"));
}

TEST_F(Tls, AClientWithNoCaAsksInHttpAndAChainThatTheOperatorListsCachesIt) {
  restart("cc", {"--translucent", "--upgrade-to-https", "mirror", "--clear-https-to", "{c1}"});
  restart("c1", {"--ca-file", "{files}/ca.pem"});

  const HttpMessage response = net.fetch("cc", "http://mirror/file");

  EXPECT_TRUE(response.body == body);
  EXPECT_THAT(response.field("Via"), StartsWith("1.1 c1-"));
  EXPECT_THAT(cache_status(net.fetch("cc", "http://mirror/file")), HasSubstr("hit"));
}

TEST_F(Tls, CredentialsForAnHttpsUrlNeverGoToAnotherCache) {
  restart("cc", {"--translucent", "--ca-file", "{files}/ca.pem", "--clear-https-to", "{c1}"});
  restart("c1", {"--ca-file", "{files}/ca.pem"});
  for (const char* field : {"Authorization: secret\r\n", "X-Api-Key: secret\r\n"}) {
    EXPECT_EQ(way_of(fetch("https://mirror/file", field)), "direct") << field;
  }
}

TEST_F(Tls, ANextHopThatARouterNamesIsNotAskedForAnHttpsUrl) {
  restart("cc", {"--translucent", "--ca-file", "{files}/ca.pem"});
  restart("c1", {"--ca-file", "{files}/ca.pem"});

  const HttpMessage response = fetch("https://mirror/file");

  EXPECT_TRUE(response.body == body);
  EXPECT_EQ(way_of(response), "direct");
  EXPECT_THAT(net.shell("cc", "translucent explain https://mirror/other"), Not(HasSubstr("translucent")));
}

TEST_F(Tls, CurlMakesItsOwnTlsThroughATunnel) {
  EXPECT_TRUE(net.fetch("cc", "https://mirror/file", {"--cacert", net.file("ca.pem")}).body == body);
}

}  // namespace
}  // namespace translucent::testbed
