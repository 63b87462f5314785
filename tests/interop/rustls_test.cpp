// uv, which speaks TLS through rustls, in a tunnel to a listed host.
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

struct Rustls : HttpsSite {
  Rustls() {
    net.origin("index").handle("/requirements.txt", [](const ServedRequest&, HttpStream& stream) {
      stream.send("HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nContent-Length: 7\r\n\r\n# none\n");
    });
  }

  /// uv trusts the origin, and the authority in that directory. Throws if it fails.
  void download_with(std::string_view authority) const {
    net.shell("client", fmt::format("cd {}; cat {}/root.pem origins/root.pem >both.pem; "
                                    "SSL_CERT_FILE=both.pem HTTPS_PROXY=http://cache:3128 " TRANSLUCENT_SOURCE
                                    "/build/conda/bin/uv pip compile --no-config --no-cache --python /usr/bin/python3 "
                                    "https://index.test/requirements.txt",
                                    net.file("").string(), authority));
  }
};

TEST_F(Rustls, IsCachedForAHostThatTheAuthorityNames) {
  net.shell("client", fmt::format("translucent authority {} index.test", net.file("named").string()));
  restart(net, "cache", "--decrypt index.test --authority {files}/named --ca-file {files}/origins/root.pem");

  download_with("named");
  download_with("named");

  EXPECT_THAT(net.origin("index").requests(), SizeIs(1));
}

TEST_F(Rustls, GetsAClosedTunnelToAnyOtherHostOfAListedDomain) {
  download_with("authority");

  EXPECT_THAT(net.origin("index").requests(), SizeIs(1));
  EXPECT_THAT(net.log("cache"), HasSubstr("to index.test stays closed"));
}

}  // namespace
}  // namespace translucent::testbed
