// The keyed link: https between caches, by every way of cooperating.
#include <set>

#include "common/bytes.h"
#include "tests/e2e/https_site.h"
#include "tests/e2e/tls_origin.h"

namespace translucent::testbed {
namespace {

constexpr std::string_view with_key = "--peer-key-file {files}/peer-key --ca-file {files}/origins/root.pem ";

struct Link : testing::Test {
  Link() {
    make_keys(net);
    write_file(net.file("key"), std::string(32, 'r'));
  }

  /// The cache "near" is asked, and "far" is the other one.
  void start(std::string_view near, std::string_view far) {
    restart(net, "far", far);
    restart(net, "near", fmt::format("--threads 1 --mirror .test --discovery-timeout 5s {}", near));
  }

  HttpMessage fetch(std::string_view path, std::string_view fields = "", std::string_view cache = "near") const {
    return ask(net, fmt::format("GET https://origin.test{} HTTP/1.1\r\n{}\r\n", path, fields), cache).read_response();
  }

  /// Everything that the two caches have sent each other, and any datagram of theirs.
  std::string seen_on_the_wire() {
    std::string seen;
    for (const auto& packet : capture.packets()) seen += as_text(packet.bytes);
    EXPECT_THAT(seen, Not(IsEmpty()));
    return seen;
  }

  double failures() const { return net.metric("near", "translucent_cache_link_failures_total"); }

  Testbed net{topology(R"(
      cache near
      agent r --cache {far} --probe-interval 0
      cache far
      host map
      host mirror
      origin origin --https
      link near r
      link r far map mirror
      link r origin)")};
  Capture capture{net.site(),
                  {"near", "far"},
                  fmt::format("udp or (host {} and host {})", net.address("near"), net.address("far"))};
};

struct Method {
  const char* name;
  const char* near;
  const char* far;
  const char* way;
  bool needs_copy = false;
};

struct LinkBy : Link, testing::WithParamInterface<Method> {
  bool is_on_map(std::string_view path) const {
    return net.shell("near", fmt::format("translucent explain https://origin.test{}", path)).find("(crisp)") !=
           std::string::npos;
  }
};

TEST_P(LinkBy, AnHttpsResponseComesFromTheOtherCacheAndNothingOfItShowsOnTheWire) {
  const Method& method = GetParam();
  const Process map =
      net.site().spawn("map", {"translucent-mapd", "--key-file", net.file("key")}, net.site().log_file("map"));
  start(fmt::format("{}{}", with_key, method.near), fmt::format("{}{}", with_key, method.far));

  // The map and the mesh take a moment to learn of each other.
  int number = 0;
  ASSERT_TRUE(eventually([&] {
    const std::string path = fmt::format("/secret-{}", ++number);
    if (method.needs_copy) fetch(path, "", "far");
    if (method.way == std::string_view{"crisp"}) std::ignore = eventually([&] { return is_on_map(path); }, 1s);
    const HttpMessage response = fetch(path);
    EXPECT_TRUE(is_whole(response, path));
    return way_of(response) == method.way;
  }));
  EXPECT_THAT(net.origin().clients_of(fmt::format("/secret-{}", number)), ElementsAre(net.address("far")));

  EXPECT_TRUE(is_whole(fetch("/secret-page", "Authorization: Bearer secret\r\n"), "/secret-page"));
  EXPECT_THAT(net.origin().clients_of("/secret-page"),
              ElementsAre(net.address(method.name == std::string_view{"never_direct"} ? "far" : "near")));
  net.run("near", {"translucent", "trace", "https://origin.test/secret-1"});
  EXPECT_THAT(seen_on_the_wire(), testing::AllOf(Not(HasSubstr("secret")), Not(HasSubstr("object "))));
}

INSTANTIATE_TEST_SUITE_P(Every, LinkBy,
                         testing::Values(Method{"discovery", "--translucent", "", "translucent"},
                                         Method{"parent", "--parent far:3128:0", "", "parent"},
                                         Method{"parent_with_icp", "--parent far:3128:3130", "", "parent-hit", true},
                                         Method{"never_direct", "--parent far:3128:0 --never-direct",
                                                "--decrypt .test --authority {files}/authority", "parent"},
                                         Method{"sibling", "--sibling far:3128:3130", "", "sibling-hit", true},
                                         Method{"map", "--map map --key-file {files}/key",
                                                "--map map --key-file {files}/key", "crisp", true},
                                         Method{"mesh", "--mesh far --key-file {files}/key",
                                                "--mesh near --mesh-default --key-file {files}/key", "mesh"}),
                         [](const auto& test) { return test.param.name; });

TEST_F(Link, ACacheWithNoKeyOrAnotherIsPassedOverForHttpsAfterOneTry) {
  for (const char* far : {"", "--peer-key-file {files}/other-key"}) {
    start(fmt::format("{}--translucent", with_key), far);
    for (const char* path : {"/secret-1", "/secret-2", "/secret-3"}) EXPECT_EQ(way_of(fetch(path)), "direct");

    EXPECT_EQ(failures(), 1);
    EXPECT_EQ(net.metric("near", "translucent_cache_next_hop_failures_total"), 0);
    EXPECT_EQ(way_of(net.fetch("near", "/plain")), "translucent");
    EXPECT_EQ(net.metric("far", "translucent_cache_memory_objects"), 1);
    EXPECT_THAT(net.shell("near", "translucent explain https://origin.test/other"),
                HasSubstr(fmt::format("{}:3128 (translucent), which does not share a peer key", net.address("far"))));
  }
  EXPECT_THAT(net.log("near"), HasSubstr("is passed over for https, since it does not have the key"));
  EXPECT_TRUE(net.comes_to_log("far", "it has another peer key"));
  EXPECT_THAT(seen_on_the_wire(), Not(HasSubstr("secret")));
}

TEST_F(Link, TraceSaysWhereAKeyIsLacking) {
  const auto trace = [&] { return net.run("near", {"translucent", "trace", "https://origin.test/file"}).out; };
  restart(net, "near", "");
  restart(net, "far", "--parent near:3128:0");
  EXPECT_THAT(trace(), HasSubstr("has no --peer-key-file"));

  restart(net, "far", fmt::format("{}--parent near:3128:0", with_key));
  EXPECT_THAT(trace(), HasSubstr(fmt::format("passes over {}, which does not have its peer key", net.address("near"))));

  fetch("/file", "", "far");
  EXPECT_EQ(net.run("near", {"translucent", "query", "--peer-key-file", net.file("peer-key"), "far",
                             "https://origin.test/file"})
                .exit_code,
            0);
}

TEST_F(Link, AKeylessParentStillCarriesATunnel) {
  start(fmt::format("{}--parent far:3128:3130 --never-direct", with_key), "");
  for (const char* path : {"/secret-1", "/secret-2"}) EXPECT_TRUE(is_whole(fetch(path), path));
  EXPECT_EQ(failures(), 1);
  EXPECT_THAT(seen_on_the_wire(), testing::AllOf(HasSubstr("CONNECT origin.test:443"), Not(HasSubstr("secret"))));
}

TEST_F(Link, AServerWithACertificateInPlaceOfTheKeyIsNotBelieved) {
  write_certificate(net, "origins", "mirror");
  std::filesystem::rename(net.file("mirror.pem"), net.file("cert.pem"));
  std::filesystem::rename(net.file("mirror.key"), net.file("key.pem"));
  const TlsOrigin rogue{net, "mirror", TlsOrigin::replying("200 OK\r\nCache-Control: max-age=60", "forged")};
  start(fmt::format("{}--parent mirror.test:443:0", with_key), "");

  EXPECT_TRUE(is_whole(fetch("/file"), "/file"));
  EXPECT_EQ(failures(), 1);
}

TEST_F(Link, AParentThatNeverAnswersAHandshakeCostsOneWait) {
  Descriptor listener;
  net.site().inside("mirror", [&] { listener = listen_tcp({every_address(), 3128}); });
  // It waits for the end of a head, as an older cache does, and answers its health checks.
  std::vector<Descriptor> held;
  std::jthread old_cache{[&] {
    while (Descriptor client{accept(listener.get(), nullptr, nullptr)}) {
      char first = 0;
      if (read(client.get(), &first, 1) == 1 && first == 'G')
        ::send(client.get(), "HTTP/1.1 200 OK\r\n\r\n", 19, MSG_NOSIGNAL);
      held.push_back(std::move(client));
    }
  }};
  start(fmt::format("{}--parent mirror:3128:0", with_key), "");

  for (const char* path : {"/first", "/second"}) EXPECT_EQ(way_of(fetch(path)), "direct");
  EXPECT_EQ(failures(), 1);
  shutdown(listener.get(), SHUT_RDWR);
}

struct BusyLink : Link {
  void expect_parent_in_use() {
    int number = 0;
    EXPECT_TRUE(eventually([&] { return way_of(fetch(fmt::format("/after-{}", ++number))) == "parent"; }, 8s));
    EXPECT_THAT(net.log("near"), Not(HasSubstr("does not have the key")));
  }

  /// Something else has the parent's port for one request, and does this with each handshake.
  void meet_impostor(const std::function<void(Descriptor)>& treat) {
    start(fmt::format("{}--parent far:3128:0", with_key), with_key);
    net.stop("far");
    {
      Descriptor listener;
      net.site().inside("far", [&] { listener = listen_tcp({every_address(), 3128}); });
      const std::jthread impostor{[&] {
        while (Descriptor client{accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC)}) {
          std::array<char, 4096> input{};
          if (read(client.get(), input.data(), input.size()) > 0 && input[0] == 'G') {
            ::send(client.get(), "HTTP/1.1 200 OK\r\n\r\n", 19, MSG_NOSIGNAL);
          } else {
            treat(std::move(client));
          }
        }
      }};
      EXPECT_EQ(way_of(fetch("/during")), "direct");
      shutdown(listener.get(), SHUT_RDWR);
    }
    net.start("far");
  }
};

TEST_F(BusyLink, AParentAtItsConnectionLimitIsUsedAgainAtOnce) {
  start(fmt::format("{}--parent far:3128:0", with_key), fmt::format("{}--max-connections 2", with_key));
  const Gate gate;
  std::vector<HttpStream> holders;
  for (const char* path : {"/hold-1", "/hold-2"}) {
    net.origin().handle(path, held_by(gate));
    holders.push_back(ask(net, get(path, "Connection: close\r\n"), "far"));
  }
  gate.wait_for_arrivals(2);
  EXPECT_EQ(way_of(fetch("/during")), "direct");

  gate.open();
  for (HttpStream& holder : holders) holder.read_response();
  holders.clear();
  expect_parent_in_use();
  EXPECT_EQ(failures(), 0);
}

TEST_F(BusyLink, SoIsOneThatClosedInTheHandshake) {
  meet_impostor([](Descriptor) {});
  expect_parent_in_use();
  EXPECT_EQ(failures(), 0);
}

TEST_F(BusyLink, SoIsOneThatResetTheHandshake) {
  meet_impostor([](Descriptor client) {
    const linger abruptly{1, 0};
    setsockopt(client.get(), SOL_SOCKET, SO_LINGER, &abruptly, sizeof abruptly);
  });
  expect_parent_in_use();
  EXPECT_EQ(failures(), 0);
}

TEST_F(BusyLink, SoIsOneThatLetAHandshakeTimeOut) {
  std::vector<Descriptor> held;
  meet_impostor([&](Descriptor client) { held.push_back(std::move(client)); });
  held.clear();
  expect_parent_in_use();
}

TEST_F(Link, TheKeyIsRotatedByReloadsInAnyOrderAndNoTransferBreaks) {
  const std::string old_key(64, 'a');
  const std::string new_key(64, 'n');
  for (const char* cache : {"near", "far"}) write_file(net.file(cache), old_key);
  const std::string_view trusting = "--ca-file {files}/origins/root.pem";
  start(fmt::format("{} --peer-key-file {{files}}/near --parent far:3128:0", trusting),
        fmt::format("{} --peer-key-file {{files}}/far", trusting));
  const Gate gate;
  net.origin().handle("/size=1M/slow", pausing_after(1000, gate));
  auto slow = std::async(std::launch::async, [&] { return fetch("/size=1M/slow"); });
  gate.wait_for_arrivals();

  const std::string both = new_key + "\n" + old_key;
  int step = 0;
  for (const auto& [cache, keys] : {std::pair{"near", both}, {"far", both}, {"far", new_key}, {"near", new_key}}) {
    write_file(net.file(cache), keys);
    net.reload(cache);
    EXPECT_EQ(way_of(fetch(fmt::format("/step-{}", ++step))), "parent") << step;
  }
  gate.open();
  EXPECT_TRUE(is_whole(slow.get(), "/size=1M/slow"));
  EXPECT_EQ(failures() + net.metric("near", "translucent_cache_resumed_bodies_total"), 0);
}

TEST_F(Link, ACopyThatCameInClearIsConfirmedOnceThatIsNoLongerTrusted) {
  const std::string on_disk = "--cache-dir {files}/store --ca-file {files}/origins/root.pem ";
  start(on_disk + "--parent far:3128:0 --clear-https-to far", with_key);
  EXPECT_EQ(way_of(fetch("/file")), "parent");
  EXPECT_EQ(way_of(fetch("/file")), "hit");

  restart(net, "near", on_disk);
  net.kill("origin");
  EXPECT_EQ(fetch("/file").status, 502);
  net.start("origin");
  EXPECT_THAT(cache_status(fetch("/file")), HasSubstr("fwd-status=304"));

  restart(net, "near", on_disk);
  EXPECT_EQ(way_of(fetch("/file")), "hit");
}

}  // namespace
}  // namespace translucent::testbed
