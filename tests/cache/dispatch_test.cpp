#include "cache/client/dispatch.h"

#include <gmock/gmock.h>

#include "cache/client/reply_framing.h"
#include "tests/cache/configured.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

const http::Identity this_cache{"test", 1};

Dispatch dispatched(std::string_view config, const ConnectionInfo& connection_info, std::string_view line,
                    std::string_view lines = "") {
  const auto [method, target] = cut(line, ' ');
  return dispatch({.method = std::string{method}, .target = std::string{target}, .fields = fields(lines)}, {},
                  connection_info, configured(fmt::format("access-log = log\n{}", config)).client, this_cache);
}

/// The action and its URL, or the problem.
std::string summary_of(const Dispatch& dispatch) {
  constexpr std::array actions{"serve",  "tunnel", "open", "purge",       "purge for mesh",
                               "refuse", "health", "pac",  "max-forwards"};
  if (dispatch.action == Dispatch::Action::refuse) return std::string{name_of(dispatch.problem.kind)};
  const std::string action = actions.at(static_cast<std::size_t>(dispatch.action));
  return dispatch.request ? action + " " + dispatch.request->key() : action;
}

const ConnectionInfo on_lan{address("10.0.0.1")};
const ConnectionInfo on_loopback{address("127.0.0.1")};
const ConnectionInfo outsider{address("198.51.100.1")};
const ConnectionInfo in_tunnel{.client = address("10.0.0.1"), .opened_tunnel = *http::Url::parse("https://a.test/")};
const ConnectionInfo redirected{address("10.0.0.1"), PortKind::intercept, Endpoint{address("192.0.2.1"), 8080}};

TEST(Dispatch, EachWayInEndsInOneRequestOrOneReason) {
  struct Case {
    const char* config;
    ConnectionInfo connection_info;
    const char* line;
    std::string lines;
    const char* expected;
  };
  const char* const accelerating = "accelerate = http://site.test\ndeny-destination = site.test";
  const char* const hub = "default-registry = registry-1.docker.io";
  const std::string via = "Via: " + this_cache.via(http::Version::http_1_1) + "\n";
  const std::vector<Case> cases{
      {"", on_lan, "GET http://a.test/x", "", "serve http://a.test/x"},
      {"", on_lan, "GET /x", "Host: a.test", "bad_request"},
      {"", on_lan, "GET ftp://a.test/x", "", "bad_request"},
      {"", outsider, "GET http://a.test/x", "", "client_denied"},
      {"deny-destination = a.test", on_lan, "GET http://a.test/x", "", "destination_denied"},
      {"upgrade-to-https = a.test", on_lan, "GET http://a.test/x", "", "serve https://a.test/x"},
      {"", on_lan, "GET http://a.test/x", via, "serve http://a.test/x"},
      {"", on_lan, "GET http://a.test/x", via + via, "loop"},

      {"", on_lan, "CONNECT a.test:443", "", "tunnel http://a.test:443/"},
      {"", on_lan, "CONNECT a.test:22", "", "destination_denied"},
      {"", on_loopback, "PURGE http://a.test/x", "", "purge http://a.test/x"},
      {"", on_lan, "PURGE http://a.test/x", "", "client_denied"},
      {"", on_lan, "TRACE http://a.test/x", "Max-Forwards: 0", "max-forwards http://a.test/x"},
      {"", on_lan, "TRACE http://a.test/x", "Max-Forwards: 1", "serve http://a.test/x"},
      {"", outsider, "GET /.translucent/health", "", "health"},
      {"", on_lan, "GET /proxy.pac", "", "pac"},
      {"", outsider, "GET /proxy.pac", "", "client_denied"},

      {accelerating, on_lan, "GET /x", "Host: other.test", "serve http://site.test/x"},
      {accelerating, on_lan, "GET /proxy.pac", "", "serve http://site.test/proxy.pac"},
      {accelerating, on_lan, "GET /.translucent/health", "", "health"},
      {accelerating, on_lan, "GET http://other.test/x", "", "destination_denied"},
      {accelerating, on_lan, "CONNECT site.test:80", "", "destination_denied"},

      {"mirror = .a.test", on_lan, "GET /b.a.test/x?y", "", "serve https://b.a.test/x?y"},
      {"mirror = a.test", on_lan, "GET /A.test", "", "serve https://a.test/"},
      {"mirror = a.test", on_lan, "GET /b.test/x", "", "destination_denied"},
      {"mirror = a.test", on_lan, "GET /a.test:8443/x", "", "destination_denied"},
      {"mirror = a.test\nconnect-port = 8443", on_lan, "GET /a.test:8443/x", "", "serve https://a.test:8443/x"},
      {"mirror = a.test\nconnect-port = 5000", on_lan, "GET /v2/a.test__5000/b/tags/list", "",
       "serve https://a.test:5000/v2/b/tags/list"},
      {"default-registry = a.test", on_lan, "GET /v2/b/tags/list", "", "serve https://a.test/v2/b/tags/list"},
      {hub, on_lan, "GET /v2/b/manifests/1", "", "serve https://registry-1.docker.io/v2/library/b/manifests/1"},
      {hub, on_lan, "GET /v2/docker.io/b/tags/list", "", "serve https://registry-1.docker.io/v2/library/b/tags/list"},
      {hub, on_lan, "GET /v2/b/c/tags/list?ns=docker.io", "", "serve https://registry-1.docker.io/v2/b/c/tags/list"},
      {"mirror = a.test", on_lan, "GET /v2/docker.io/b/tags/list", "", "destination_denied"},
      {"mirror = a.test", on_lan, "GET /b.test@a.test/x", "", "bad_request"},
      {"mirror = a.test\ndeny-destination = a.test", on_lan, "GET /a.test/x", "", "destination_denied"},
      {"mirror = a.test", outsider, "GET /a.test/x", "", "client_denied"},
      {"mirror = a.test", on_lan, "GET /proxy.pac", "", "pac"},

      {"", in_tunnel, "GET /x", "Host: A.test:443", "serve https://a.test/x"},
      {"", in_tunnel, "GET https://a.test/x", "", "serve https://a.test/x"},
      {"mirror = b.test", in_tunnel, "GET /b.test/x", "", "serve https://a.test/b.test/x"},
      {"", in_tunnel, "GET /.translucent/health", "", "serve https://a.test/.translucent/health"},
      {"", in_tunnel, "GET /x", "Host: b.test", "destination_denied"},
      {"", in_tunnel, "GET /x", "Host: b.test@a.test", "destination_denied"},

      {"", redirected, "GET /x", "Host: a.test", "serve http://a.test:8080/x"},
      {"", redirected, "GET /x", "", "serve http://192.0.2.1:8080/x"},
      {"", redirected, "GET /x", "Host: a.test/y", "bad_request"},
      {"", redirected, "GET /.translucent/health", "Host: a.test", "serve http://a.test:8080/.translucent/health"},
      {"", redirected, "PURGE /x", "Host: a.test", "serve http://a.test:8080/x"},
      {"", redirected, "CONNECT a.test:443", "", "destination_denied"},
      {"deny-destination = a.test", redirected, "GET /x", "Host: a.test", "destination_denied"},
      {"", {on_lan.client, PortKind::intercept}, "GET /x", "Host: a.test", "bad_request"},
  };
  for (const auto& [config, connection_info, line, lines, expected] : cases) {
    EXPECT_EQ(summary_of(dispatched(config, connection_info, line, lines)), expected) << line << "\n"
                                                                                      << lines << "\n"
                                                                                      << config;
  }
}

TEST(Dispatch, TheLogGetsTheWholeUrlWithNoPassword) {
  EXPECT_EQ(dispatched("", on_lan, "GET http://me:secret@a.test/x").logged_url, "http://a.test/x");
  EXPECT_EQ(dispatched("deny = 10.0.0.1", redirected, "GET /x", "Host: a.test").logged_url, "http://a.test:8080/x");
}

TEST(Dispatch, FieldsBetweenCachesAreReadAndGoNoFurther) {
  const Dispatch served =
      dispatched("", on_lan, "GET http://a.test/",
                 "Translucent-Intercepts: 2\nTranslucent-Mesh: 1\nConnection: X-Hop\nX-Hop: 1\nAccept: a");
  EXPECT_EQ(served.request->intercepts, 2);
  EXPECT_EQ(served.request->mesh_role, MeshRole::owner);
  EXPECT_EQ(served.request->head.fields, fields("Accept: a"));
}

TEST(ReplyFraming, SuitsTheRequestAndWhatIsKnownOfTheBody) {
  using http::Version;
  struct Case {
    unsigned status;
    std::optional<std::uint64_t> length;
    RequestTraits request;
    bool has_body;
    const char* text;
  };
  const std::vector<Case> cases{
      {200, 5, {false, Version::http_1_1, true}, true, "Content-Length: 5\r\n\r\n"},
      {200, 5, {true, Version::http_1_1, true}, false, "Content-Length: 5\r\n\r\n"},
      {200, 5, {false, Version::http_1_1, false}, true, "Content-Length: 5\r\nConnection: close\r\n\r\n"},
      {200, 5, {false, Version::http_1_0, true}, true, "Content-Length: 5\r\nConnection: keep-alive\r\n\r\n"},
      {200, {}, {false, Version::http_1_1, true}, true, "Transfer-Encoding: chunked\r\n\r\n"},
      {200, {}, {false, Version::http_1_0, true}, true, "Connection: close\r\n\r\n"},
      {200, {}, {true, Version::http_1_1, true}, false, "\r\n"},
      {304, 5, {false, Version::http_1_1, true}, false, "\r\n"},
  };
  for (const auto& [status, length, request, has_body, text] : cases) {
    const auto framing = ReplyFraming::of(http::response_with(status), length, request);
    std::string written;
    framing.write_to(written);
    EXPECT_EQ(written, text);
    EXPECT_EQ(framing.has_body, has_body) << text;
  }
}

}  // namespace
}  // namespace translucent::cache
