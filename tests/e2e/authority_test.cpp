// What a thief can do with an authority's key, and that its own certificates still pass.
#include "common/tls/authority.h"

#include "tests/e2e/https_site.h"
#include "tests/e2e/tls_origin.h"

namespace translucent::testbed {
namespace {

/// A leaf for key.pem and its chain, signed with the intermediate's key in `directory`.
std::string forged_chain(const Testbed& net, std::string_view directory, std::string_view options) {
  return net.shell(
      "client",
      fmt::format("cd {0}; openssl req -x509 -key key.pem -CA {1}/intermediate.pem -CAkey {1}/intermediate.key "
                  "-addext basicConstraints=CA:FALSE {2} && cat {1}/intermediate.pem",
                  net.file("").string(), directory, options));
}

struct StolenKey : testing::TestWithParam<const char*> {
  StolenKey() {
    net.shell("client", fmt::format("translucent authority {} listed.test .wide.test", net.file("").string()));
  }

  /// On the next free node.
  void serve(const std::string& name, const std::string& chain, const PrivateKey& key) {
    const std::string node = fmt::format("s{}", servers.size());
    write_file(net.file("cert.pem"), chain);
    write_file(net.file("key.pem"), to_pem(key));
    servers.emplace_back(net, node, TlsOrigin::replying("200 OK", ""));
    hosts += fmt::format("{} {}\n", net.address(node), name);
    places += fmt::format(" {}:443", name);
  }

  std::string verdicts() const {
    write_file(net.file("hosts"), hosts);
    return net.shell("client",
                     fmt::format("unshare -m sh -c 'mount --bind {} /etc/hosts && " TRANSLUCENT_SOURCE
                                 "/tests/e2e/registries/verify.bash {} {}{}'",
                                 net.file("hosts").string(), GetParam(), net.file("root.pem").string(), places),
                     120s);
  }

  Testbed net{
      topology("host client\nhost s0\nhost s1\nhost s2\nhost s3\nhost s4\nhost s5\nlink client s0 s1 s2 s3 s4 s5")};
  std::list<TlsOrigin> servers;
  std::string hosts = "127.0.0.1 localhost\n";
  std::string places;
};

TEST_P(StolenKey, VouchesForNoOtherHostByASubjectOrWithoutOne) {
  const PrivateKey key = new_private_key();
  write_file(net.file("key.pem"), to_pem(key));
  const auto forge = [&](const std::string& name, std::string_view options) {
    serve(name, forged_chain(net, ".", options), key);
  };
  forge("www.bank.test", "-subj '/CN=*.bank.test'");
  forge("intranet", "-subj /CN=intranet");
  forge("www.shop.test", "-subj '/O=Translucent/CN=no subject/CN=*.shop.test'");
  forge("www.mail.test", "-subj '/CN=*.mail.test' -addext subjectAltName=email:a@listed.test");
  forge("www.news.test", "-subj / -addext 'subjectAltName=critical,DNS:*.news.test'");
  const std::string address = net.address("s5").to_string();
  forge(address, "-subj / -addext subjectAltName=critical,IP:" + address);

  EXPECT_EQ(verdicts(), "refused\nrefused\nrefused\nrefused\nrefused\nrefused\n");
}

TEST_P(StolenKey, IsConfinedInAWayThatLeavesOurOwnCertificatesGood) {
  const Authority authority = valid(Authority::load(net.file("")));
  for (const char* host : {"listed.test", "wide.test", "a.wide.test"}) {
    const Certificate listed = authority.listed_certificate(host, WallClock::now());
    ASSERT_TRUE(listed) << host;
    serve(host, to_pem(listed), authority.listed_key());
  }
  // GnuTLS takes nothing from an intermediate with constraints on subjects.
  if (GetParam() == std::string_view{"wget"}) {
    EXPECT_EQ(verdicts(), "trusted\ntrusted\ntrusted\n");
    return;
  }
  const PrivateKey key = new_private_key();
  serve("a.b.wide.test",
        to_pem(authority.issue("a.b.wide.test", key, WallClock::now())) + to_pem(authority.intermediate()), key);

  EXPECT_EQ(verdicts(), "trusted\ntrusted\ntrusted\ntrusted\n");
}

INSTANTIATE_TEST_SUITE_P(AsSeenBy, StolenKey, testing::Values("curl", "wget", "python", "node", "go", "java"),
                         [](const auto& test) { return test.param; });

struct Authorities : HttpsSite {
  std::string in_files(std::string_view script) const {
    return net.shell("client", fmt::format("cd {}; {}", net.file("").string(), script));
  }

  /// With the authority in `directory`, which `translucent-cache` warns of or not.
  void expect_to_open_tunnels(std::string_view directory) {
    restart(
        net, "cache",
        fmt::format("--decrypt index.test --authority {{files}}/{} --ca-file {{files}}/origins/root.pem", directory));
    EXPECT_TRUE(is_whole(
        net.fetch_from("client", "cache", "https://index.test/a", {"--cacert", net.file(directory) / "root.pem"}),
        "/a"));
  }
};

TEST_F(Authorities, AListedHostIsServedWithNoIntermediateSinceSomeClientsWouldRefuseThat) {
  in_files("translucent authority new index.test");
  expect_to_open_tunnels("new");

  const std::string chain = in_files("openssl s_client -proxy cache:3128 -connect index.test:443 </dev/null");
  EXPECT_THAT(chain, testing::AllOf(HasSubstr("cache root"), Not(HasSubstr("intermediate"))));
  EXPECT_THAT(net.log("cache"), Not(HasSubstr("whoever steals")));
}

// The authority is for ".test", so no host is in hosts.pem.
TEST_F(Authorities, GnuTlsGetsAClosedTunnelToAHostThatIsNotNamedAndOpenSslAnOpenedOne) {
  const std::string wget =
      "cat authority/root.pem origins/root.pem >both.pem; "
      "https_proxy=http://cache:3128 wget --no-config -qO- --ca-certificate both.pem https://index.test/a";

  EXPECT_EQ(in_files(wget), net.origin("index").body("/a"));
  EXPECT_EQ(stored(), 0);
  EXPECT_THAT(net.log("cache"), HasSubstr("to index.test stays closed"));
  EXPECT_THAT(net.shell("cache", "translucent explain https://index.test/a"), HasSubstr("make a new authority"));

  EXPECT_TRUE(is_whole(by_tunnel("index.test/a"), "/a"));
  EXPECT_EQ(stored(), 1);

  start_with("--access \"deny url=/a$\" --access allow");
  EXPECT_THAT(in_files(wget + " || echo refused"), StartsWith("refused")) << "it must not get round a rule";
}

TEST_F(Authorities, OneOfAnEarlierReleaseStillWorksWithAWarning) {
  in_files(R"(mkdir old; cd old
      new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 90
           -addext nameConstraints=critical,permitted;DNS:index.test,excluded;IP:0.0.0.0/0.0.0.0'
      $new -subj /CN=root -keyout root.key -out root.pem
      $new -subj /CN=intermediate -CA root.pem -CAkey root.key -keyout intermediate.key -out intermediate.pem)");
  expect_to_open_tunnels("old");
  EXPECT_THAT(net.log("cache"),
              testing::ContainsRegex("whoever steals .*old/intermediate.key.*'translucent authority'"));
}

TEST_F(Authorities, AnOriginIsNotKnownByTheSubjectOfItsCertificate) {
  in_files(R"(new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
      $new -subj /CN=authority -keyout ca.key -out ca.pem
      $new -subj /CN=mirror.test -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem)");
  const TlsOrigin origin{net, "mirror", TlsOrigin::replying("200 OK", "forged")};
  start_with("--ca-file {files}/ca.pem");

  const HttpMessage response = by_mirror("mirror.test/file");
  EXPECT_EQ(response.status, 502);
  EXPECT_THAT(response.body, HasSubstr("hostname mismatch"));
}

}  // namespace
}  // namespace translucent::testbed
