// One client's data must never reach another.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Privacy : testing::Test {
  HttpMessage fetch(std::string_view path, std::string_view fields = "") {
    return ask(net, get(path, fields)).read_response();
  }

  /// The origin's page at `path` is the request's value of `field`.
  void echo(const std::string& path, const std::string& field, const std::string& head) {
    net.origin().handle(path, [=, gate = gate](const ServedRequest& request, HttpStream& stream) {
      gate.pass();
      stream.send(response_text("200 OK\r\n" + head, "for " + request.field(field)));
    });
  }

  /// The replies to requests with these fields, which all wait for the origin at once.
  std::vector<HttpMessage> together(std::string_view path, const Words& fields) {
    std::vector<HttpStream> clients;
    for (const std::string& own : fields) {
      clients.push_back(ask(net, get(path, own)));
      EXPECT_TRUE(eventually([&] { return waiting_requests(net) == std::ssize(clients); }));
    }
    gate.open();
    std::vector<HttpMessage> replies(clients.size());
    std::ranges::transform(clients, replies.begin(), &HttpStream::read_response);
    gate = {};
    return replies;
  }

  std::string on_disk() {
    net.stop("cache");
    return net.shell("cache", fmt::format("find {} -type f -exec cat {{}} +", net.file("store").string()));
  }

  Testbed net{lone_cache("--cache-dir {files}/store")};
  Gate gate;
};

auto has_body(const std::string& body) {
  return testing::Field(&HttpMessage::body, body);
}

TEST_F(Privacy, ClientsThatAskTogetherWithTheirOwnKeysEachGetTheirOwnPage) {
  int number = 0;
  for (const char* head : {"ETag: \"a\"", "ETag: \"a\"\r\nCache-Control: max-age=0, must-revalidate"}) {
    for (const std::string field : {"X-Api-Key", "X-Tenant"}) {
      for (const char* name : {"page", "InRelease"}) {
        const std::string path = fmt::format("/{}/{}", ++number, name);
        echo(path, field, head);
        EXPECT_THAT(together(path, {field + ": ann\r\n", field + ": bob\r\n", ""}),
                    ElementsAre(has_body("for ann"), has_body("for bob"), has_body("for ")))
            << path;
      }
    }
  }
}

TEST_F(Privacy, AHerdOfEqualRequestsOrForAnIndexStillCostsOneFetch) {
  echo("/page", "X-Api-Key", "ETag: \"a\"");
  EXPECT_THAT(together("/page", Words(5, "X-Api-Key: ann\r\n")), Each(has_body("for ann")));
  echo("/InRelease", "X-Api-Key", "ETag: \"a\"");
  together("/InRelease", {"User-Agent: apt/2.6\r\n", "User-Agent: apt/3.0\r\nAccept: text/*\r\n", ""});

  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_F(Privacy, WhatAKeyFetchedIsGivenNeitherAGuessedLifetimeNorOutStale) {
  gate.open();
  echo("/pool/private_1_all.deb", "Private-Token", "Last-Modified: Wed, 01 Jan 2020 00:00:00 GMT");
  echo("/page", "X-Api-Key", "ETag: \"a\"");
  fetch("/pool/private_1_all.deb", "Private-Token: ann\r\n");
  fetch("/page", "X-Api-Key: ann\r\n");

  EXPECT_EQ(fetch("/pool/private_1_all.deb").body, "for ");
  EXPECT_FALSE(net.origin().requests().back().has("If-Modified-Since"));
  net.kill("origin");
  for (const char* fields : {"", "Cache-Control: max-stale\r\n", "Cache-Control: stale-if-error=99\r\n"}) {
    EXPECT_EQ(fetch("/page", fields).status, 502) << fields;
  }
}

TEST_F(Privacy, ACookieGoesOnlyToTheClientWhoseRequestBroughtIt) {
  echo("/page", "X", "Cache-Control: max-age=600\r\nSet-Cookie: session=secret");

  const auto replies = together("/page", {"", ""});

  EXPECT_EQ(replies[0].field("Set-Cookie"), "session=secret");
  EXPECT_FALSE(replies[1].has("Set-Cookie"));
  EXPECT_FALSE(fetch("/page").has("Set-Cookie"));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
  EXPECT_THAT(on_disk(), testing::AllOf(HasSubstr("/page"), Not(HasSubstr("secret"))));
}

TEST_F(Privacy, SoDoesTheCookieOfA304AndAnyFieldThatNoCacheNames) {
  const std::string fields = "\r\nETag: \"a\"\r\nCache-Control: max-age=600, no-cache=\"Set-Cookie, X-Session\"";
  net.origin().reply("/page", "200 OK\r\nSet-Cookie: first\r\nX-Session: first" + fields, "body");
  fetch("/page");
  net.origin().reply("/page", "304 Not Modified" + fields);
  const HttpMessage second = fetch("/page");
  EXPECT_EQ(second.body + second.field("Set-Cookie") + second.field("X-Session"), "body");

  net.origin().reply("/page", "304 Not Modified\r\nSet-Cookie: third" + fields);
  for (const char* asked : {"", "If-None-Match: \"a\"\r\n", "Range: bytes=0-1\r\n"}) {
    EXPECT_EQ(fetch("/page", asked).field("Set-Cookie"), "third") << asked;
  }
  net.origin().reply("/page", "304 Not Modified" + fields);
  EXPECT_FALSE(fetch("/page").has("Set-Cookie"));
}

TEST_F(Privacy, OptionsRestoreTheSharing) {
  restart(net, "cache", "--share-cookies --strict-sharing false");
  echo("/keyed", "X-Tenant", "ETag: \"a\"");
  EXPECT_THAT(together("/keyed", {"X-Tenant: ann\r\n", "X-Tenant: bob\r\n"}), Each(has_body("for ann")));

  net.origin().reply("/page", "200 OK\r\nCache-Control: max-age=600\r\nSet-Cookie: all=1");
  fetch("/page");
  const HttpMessage hit = fetch("/page");
  EXPECT_EQ(way_of(hit), "hit");
  EXPECT_EQ(hit.field("Set-Cookie"), "all=1");
}

TEST_F(Privacy, NoCredentialThatAResponseVariesByIsOnDisk) {
  gate.open();
  net.origin().reply("/page", "200 OK\r\nCache-Control: public, max-age=600\r\nVary: Authorization, Cookie, X-Own");
  const std::string fields = "Authorization: Bearer secret1\r\nCookie: secret2\r\nX-Own: secret3\r\n";
  fetch("/page", fields);

  EXPECT_THAT(on_disk(), testing::AllOf(HasSubstr("/page"), Not(HasSubstr("secret"))));
  net.start("cache");
  EXPECT_EQ(way_of(fetch("/page", fields)), "hit");
  EXPECT_EQ(way_of(fetch("/page", "Authorization: Bearer other\r\nCookie: secret2\r\nX-Own: secret3\r\n")), "direct");
}

/// The origin logs connections in by NTLM, as IIS does. The cache may or may not have a parent.
struct Ntlm : testing::TestWithParam<const char*> {
  Ntlm() {
    net.origin().handle("/private", [this](const ServedRequest& request, HttpStream& stream) {
      constexpr auto challenge = "TlRMTVNTUAACAAAAAAAAACgAAAABggAAU3J2Tm9uY2UAAAAAAAAAAA==";
      const std::string said = request.field("Authorization");
      const std::scoped_lock lock{mutex};
      if (said.starts_with("NTLM TlRMTVNTUAAB")) {
        challenged.insert(request.client);
        stream.send(response_text(fmt::format("401 Unauthorized\r\nWWW-Authenticate: NTLM {}", challenge), ""));
        return;
      }
      if (said.starts_with("NTLM TlRMTVNTUAAD") && challenged.contains(request.client))
        logged_in.insert(request.client);
      stream.send(logged_in.contains(request.client)
                      ? response_text("200 OK\r\nCache-Control: max-age=600", "private" + request.body)
                      : response_text("401 Unauthorized\r\nWWW-Authenticate: NTLM", ""));
    });
  }

  std::mutex mutex;
  std::set<Endpoint> challenged;
  std::set<Endpoint> logged_in;
  Testbed net{
      topology(fmt::format("host client\nhost other\ncache cache --threads 1 {}\ncache parent --threads 1\n"
                           "origin origin\nlink client other cache parent origin",
                           GetParam()))};
};

TEST_P(Ntlm, AConnectionThatIsLoggedInStaysWithItsClient) {
  const std::string curl = "curl -sS --proxy cache:3128 --ntlm -u a:b ";
  // The second request has no Authorization: the connection speaks for it.
  EXPECT_EQ(net.shell("client", curl + "http://origin/private http://origin/private"), "privateprivate");
  EXPECT_EQ(net.shell("client", curl + "--data +upload http://origin/private"), "private+upload");

  const HttpMessage refusal = net.fetch_from("other", "cache", "/private");
  EXPECT_EQ(refusal.status, 401);
  EXPECT_EQ(refusal.field("Proxy-Support"), "Session-Based-Authentication");
}

INSTANTIATE_TEST_SUITE_P(Routes, Ntlm, testing::Values("", "--parent parent:3128:0 --never-direct"),
                         [](const auto& test) { return test.index == 0 ? "direct" : "parent"; });

TEST_F(Privacy, AnOriginThatGoesByTheDateConfirmsNoPageToAnotherClient) {
  for (const bool has_tag : {true, false}) {
    const std::string path = fmt::format("/{}", has_tag);
    net.origin().handle(path, [=](const ServedRequest& request, HttpStream& stream) {
      if (request.has("If-Modified-Since")) return void(stream.send("HTTP/1.1 304 Same\r\n\r\n"));
      const std::string client = request.field("X-Tenant") + request.field("Cookie");
      stream.send(response_text(
          fmt::format("200 OK\r\nCache-Control: max-age=0\r\nLast-Modified: Wed, 01 Jan 2020 00:00:00 GMT{}",
                      has_tag ? fmt::format("\r\nETag: \"{}\"", client) : ""),
          "for " + client));
    });
    EXPECT_EQ(fetch(path, "X-Tenant: ann\r\n").body, "for ann");
    EXPECT_EQ(fetch(path, "X-Tenant: ann\r\nCookie: cy\r\n").body, "for anncy");
    EXPECT_EQ(fetch(path, "X-Tenant: bob\r\n").body, "for bob");
    EXPECT_EQ(fetch(path).body, "for ");
  }
}

TEST_F(Privacy, AnEtagDoesNotVouchForOneClientsHeaders) {
  for (const std::string name : {"X-CSRF-Token", "X-User"}) {
    net.origin().handle("/" + name, [=](const ServedRequest& request, HttpStream& stream) {
      if (request.has("If-None-Match")) return void(stream.send("HTTP/1.1 304 Same\r\nETag: \"a\"\r\n\r\n"));
      stream.send(
          response_text(fmt::format("200 OK\r\nETag: \"a\"\r\n{0}: {0}-of-{1}", name, request.field("Cookie")), "all"));
    });
    for (const char* client : {"ann", "bob", "ann"}) {
      EXPECT_THAT(fetch("/" + name, fmt::format("Cookie: {}\r\n", client)).field(name), EndsWith(client));
    }
  }
  EXPECT_THAT(on_disk(), Not(HasSubstr("Token-of-")));
}

TEST_F(Privacy, OneClientsReloadLeavesTheCopyOfAll) {
  const std::string path = "/pool/a_1_all.deb";
  net.origin().handle(path, [](const ServedRequest& request, HttpStream& stream) {
    stream.send(request.has("X-Api-Key")
                    ? response_text("404 Not Found", "")
                    : response_text("200 OK\r\nETag: \"a\"\r\nLast-Modified: Wed, 01 Jan 2020 00:00:00 GMT", "bytes"));
  });
  fetch(path);
  for (const std::string field : {"Cookie: a=1", "X-Api-Key: wrong"}) {
    fetch(path, field + "\r\nCache-Control: no-cache\r\n");
    EXPECT_EQ(way_of(fetch(path)), "hit") << field;
  }
}

TEST_F(Privacy, AnIndexWithALoadBalancersCookieStandsInWithoutIt) {
  net.origin().reply("/dists/a/InRelease", "200 OK\r\nETag: \"a\"\r\nSet-Cookie: node=7", "index");
  fetch("/dists/a/InRelease");
  net.kill("origin");
  const HttpMessage copy = fetch("/dists/a/InRelease");
  EXPECT_EQ(copy.body, "index");
  EXPECT_FALSE(copy.has("Set-Cookie"));
}

TEST_F(Privacy, ABlockPageIsKnownWithoutItsLabel) {
  const std::string path = "/dists/a/by-hash/SHA256/" + std::string(64, 'a');
  for (const std::string type :
       {"", "\r\nContent-Type: application/xml", "\r\nContent-Type: text/plain\r\nETag: \"a\""}) {
    net.origin().reply(path, "200 OK" + type, "\n<HTML>ann may not have this</HTML>");
    EXPECT_NE(way_of(fetch(path)), "hit") << type;
  }
  EXPECT_NE(way_of(fetch(path)), "hit");
}

TEST_F(Privacy, A304ThatIsLabelledHtmlMakesNoBlockPageOfAPackage) {
  const std::string path = "/pool/a_1_all.deb";
  net.origin().reply(path, "200 OK\r\nETag: \"a\"\r\nCache-Control: max-age=0", "bytes");
  fetch(path);
  net.origin().reply(path, "304 Same\r\nContent-Type: text/html\r\nCache-Control: max-age=600");
  EXPECT_FALSE(fetch(path).has("Content-Type"));
  EXPECT_EQ(way_of(fetch(path)), "hit");
}

}  // namespace
}  // namespace translucent::testbed
