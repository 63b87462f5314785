// Ordered rules, port lists, passwords, and what is never stored.
#include <openssl/evp.h>

#include "common/bytes.h"
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

struct AccessRules : HttpsSite {
  /// Each password is the user's name and "-secret".
  void write_users() const {
    write_file(net.file("users"), net.shell("cache", R"sh(
        echo "alice:$(openssl passwd -apr1 alice-secret)"
        echo "bob:$(openssl passwd -6 bob-secret)"
        echo "carol:{SHA}$(printf carol-secret | openssl sha1 -binary | base64)"
        echo "dave:$(perl -e 'print crypt("dave-secret", q($2y$10$) . "a" x 21 . "u")')")sh"));
  }

  unsigned status_of(std::string_view url, const std::string& login = "", std::string_view client = "client") const {
    return net.fetch_from(client, "cache", url, login.empty() ? Words{} : Words{"--proxy-user", login}).status;
  }
};

TEST_F(AccessRules, TheFirstThatMatchesDecidesForHitsAndRedirectsToo) {
  start_with(
      R"(--allow-port 80,400-500 --follow-redirects /moved --access "allow from={mirror}" --access "deny to={store}" --access "deny url=/secret$"
                --access "allow method=GET,HEAD")");
  net.origin("index").reply("/moved", "302 Found\r\nLocation: http://store/linked");

  for (const char* url : {"http://store/a", "http://index/secret"}) {
    EXPECT_EQ(status_of(url, "", "mirror"), 200);
    EXPECT_EQ(status_of(url), 403);
  }
  EXPECT_EQ(status_of("http://index/secre%74"), 403);
  EXPECT_EQ(status_of("http://index/a"), 200);
  EXPECT_EQ(net.fetch_from("client", "cache", "http://index/a", {"--data", "a"}).status, 403);
  EXPECT_THAT(net.fetch_from("mirror", "cache", "http://index:81/a").body, HasSubstr("--allow-port"));
  EXPECT_EQ(status_of("http://index/moved"), 302);
  EXPECT_THAT(net.origin("store").requests_for("/linked"), IsEmpty());
}

TEST_F(AccessRules, EachKindOfHashLetsItsUserInAndTheLogNamesThem) {
  write_users();
  start_with("--proxy-users {files}/users --access-log {files}/access.log");

  EXPECT_THAT(net.fetch_from("client", "cache", "http://index/a").field("Proxy-Authenticate"), StartsWith("Basic"));
  for (const std::string user : {"alice", "bob", "carol", "dave"}) {
    EXPECT_EQ(status_of("http://index/a", fmt::format("{0}:{0}-secret", user)), 200) << user;
    EXPECT_EQ(status_of("http://index/a", user + ":wrong"), 407) << user;
  }
  EXPECT_EQ(status_of("http://index/a", "nobody:alice-secret"), 407);
  EXPECT_EQ(by_mirror("index.test/a").status, 407);
  EXPECT_TRUE(is_whole(by_tunnel("index.test/inside", {"--proxy-user", "bob:bob-secret"}), "/inside"));
  EXPECT_EQ(net.curl("client", {"http://cache:3128/.translucent/health"}).status, 200);

  for (const ServedRequest& request : net.origin("index").requests()) EXPECT_FALSE(request.has("Proxy-Authorization"));
  EXPECT_TRUE(comes_to_log(net.file("access.log"), "https://index.test/inside bob "));
  EXPECT_THAT(read_log(net.file("access.log")),
              testing::AllOf(HasSubstr("http://index/a alice "), Not(HasSubstr("secret"))));
  net.shell("cache", "sed -i /alice/d " + net.file("users").string());
  net.reload("cache");
  EXPECT_EQ(status_of("http://index/a", "alice:alice-secret"), 407);
}

TEST_F(AccessRules, ASlowHashHoldsUpNoHitAndGuessingIsStopped) {
  write_users();
  net.shell("cache", fmt::format("echo 'slow:$2y$31${}u{}' >>{}", std::string(21, 'a'), std::string(31, 'a'),
                                 net.file("users").string()));
  start_with(R"(--proxy-users {files}/users --access "allow from={mirror}" --access "allow user=alice,slow")");
  const HttpStream waiting = ask(net, "GET http://index/a HTTP/1.1\r\nProxy-Authorization: Basic c2xvdzph\r\n\r\n");

  EXPECT_EQ(status_of("http://index/a", "", "mirror"), 200);
  EXPECT_EQ(status_of("http://index/a", "bob:bob-secret"), 403);
  for (int tries = 0; tries < 25; ++tries) EXPECT_EQ(status_of("http://index/a", "alice:old"), 407);
  EXPECT_EQ(status_of("http://index/a", "alice:alice-secret"), 200);
  for (int tries = 0; tries < 19; ++tries) EXPECT_EQ(status_of("http://index/a", fmt::format("alice:{}", tries)), 407);
  EXPECT_EQ(status_of("http://index/a", "alice:alice-secret"), 429);
  EXPECT_EQ(status_of("http://index/a", "alice:alice-secret", "store"), 200);
  net.kill("cache");
}

struct LoginRush : AccessRules {
  /// The users u0 to u29 have the password "secret", under a hash that is slow enough for logins to pile up.
  LoginRush() {
    write_file(
        net.file("users"),
        net.shell(
            "cache",
            R"sh(perl -e '$hash = crypt("secret", q($2y$11$) . "a" x 21 . "u"); print "u$_:$hash\n" for 0..29')sh"));
    start_with("--proxy-users {files}/users");
  }

  /// Sends them all before it reads any answer, and counts the answers by their status.
  std::map<unsigned, int> statuses_of(int count, const std::function<std::string(int)>& login_of) const {
    std::vector<HttpStream> clients;
    clients.reserve(count);
    for (int number = 0; number < count; ++number) clients.push_back(net.connect("client", "cache"));
    for (int number = 0; number < count; ++number) {
      const std::string login = login_of(number);
      std::array<std::uint8_t, 64> encoded{};
      const std::size_t size = EVP_EncodeBlock(encoded.data(), as_bytes(login).data(), static_cast<int>(login.size()));
      clients[number].send(fmt::format("GET http://index/a HTTP/1.1\r\nProxy-Authorization: Basic {}\r\n\r\n",
                                       as_text({encoded.data(), size})));
    }
    std::map<unsigned, int> statuses;
    for (HttpStream& client : clients) ++statuses[client.read_response().status];
    return statuses;
  }
};

TEST_F(LoginRush, ThirtyUsersBehindOneAddressAllGetIn) {
  EXPECT_THAT(statuses_of(30, [](int number) { return fmt::format("u{}:secret", number); }),
              ElementsAre(testing::Pair(200, 30)));
}

TEST_F(LoginRush, SixHundredConnectionsWithOneLoginAllGetIn) {
  EXPECT_THAT(statuses_of(600, [](int) { return "u0:secret"; }), ElementsAre(testing::Pair(200, 600)));
}

TEST_F(LoginRush, OfManyGuessesAtOnceOnlyTwentyAreAnsweredAndTheRightOneIsNot) {
  EXPECT_THAT(statuses_of(300, [](int number) { return number == 299 ? "u0:secret" : fmt::format("u0:{}", number); }),
              ElementsAre(testing::Pair(407, 20), testing::Pair(429, 280)));
  EXPECT_EQ(status_of("http://index/a", "u0:secret", "store"), 200);
}

TEST_F(AccessRules, NoClientGetsRoundAUrlRuleByPassingForACache) {
  start_with(R"(--access "deny url=/secret" --access "allow all")");

  EXPECT_EQ(by_tunnel("index.test/secret", {"--proxy-header", "Via: 1.1 child (translucent/1)"}).status, 403);
  EXPECT_THAT(net.origin("index").requests(), IsEmpty());
}

}  // namespace
}  // namespace translucent::testbed
