#include "cache/client/dispatch.h"
#include "cache/client/http2/headers.h"
#include "cache/formats/links.h"
#include "cache/net/tls/client_hello.h"
#include "cli/proxy_address.h"
#include "common/formats/shapes.h"
#include "common/secrets.h"
#include "common/tls/authority.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

const formats::Links& links_chosen_by(char letter) {
  const auto of = [](const char* path, const char* client) {
    return formats::shape_of(fmt::format("https://a.test/{}", path), client)->shape;
  };
  switch (letter) {
    case 'c': return *of("config.json", "cargo/1").links;
    case 'n': return *of("v3/index.json", "NuGet").links;
    case 'w': return *of("whl/", "pip/1").links_for_others;
    case 'y': return *of("index.yaml", "Helm/4").links;
    default: return *of("simple/", "").links;
  }
}

/// The first byte chooses the kind of page, and the second the size of its pieces.
bool check_links(std::string_view input) {
  if (input.size() < 2) return false;
  const auto* const syntax =
      syntax_for(links_chosen_by(input[0]), input[0] == 'h' || input[0] == 'w' ? "text/html" : "application/json");
  const auto rewritten = [&](std::size_t piece, bool replaces) {
    formats::LinkRewriter rewriter{
        *syntax, [=](std::string_view authority) {
          return replaces ? std::optional{fmt::format("/{}", authority.empty() ? "own" : authority)} : std::nullopt;
        }};
    std::string out;
    for (std::size_t start = 2; start < input.size(); start += piece)
      rewriter.pass(input.substr(start, piece), false, out);
    rewriter.pass({}, true, out);
    return out;
  };
  const std::size_t piece = static_cast<std::uint8_t>(input[1]) + 1;
  require(rewritten(piece, false) == input.substr(2), "a page whose links stay is the same");
  require(rewritten(piece, true) == rewritten(input.size(), true), "the size of the pieces changes nothing");
  return rewritten(piece, true) != input.substr(2);
}

const PeerKeys& example_peer_keys() {
  static const PeerKeys keys = *PeerKeys::parse(split_config(std::string(32, 'k'), "file"), "file");
  return keys;
}

bool check_sealed_url(std::string_view input) {
  const auto opened = example_peer_keys().open(input);
  require(!opened || opened == "https://a.test/path", "nothing opens but what was sealed");
  const std::string url = fmt::format("https://a.test/{}", cut(input, '\0').first);
  require(example_peer_keys().open(example_peer_keys().seal(url)) == url, "what is sealed opens");
  return opened.has_value();
}

/// As GnuTLS would send it, but with only its record_size_limit.
std::string example_hello() {
  using namespace std::string_literals;
  return "\x16\x03\x01\x00\x35\x01\x00\x00\x31\x03\x03"s + std::string(32, 'r') +
         "\x00\x00\x02\xc0\x2b\x01\x00\x00\x06\x00\x1c\x00\x02\x40\x00"s;
}

bool check_client_hello(std::string_view input) {
  const std::optional<bool> refuses = cache::refuses_subject_constraints(input);
  const std::optional<bool> by_half = cache::refuses_subject_constraints(input.substr(0, input.size() / 2));
  require(!by_half || by_half == refuses, "more bytes change no verdict");
  return refuses == true;
}

bool check_certified_name(std::string_view input) {
  const auto name = parse_certified_name(input);
  require(!name || name->find_first_of(",:; \n*") == std::string::npos, "a name cannot add to a certificate's others");
  return bool{name};
}

bool check_proxy_address(std::string_view input) {
  const auto proxy = cli::ProxyAddress::parse(input);
  if (!proxy) return false;
  const auto again = cli::ProxyAddress::parse(proxy->url());
  require(again && *again == *proxy, "a proxy reads back from its URL");
  return true;
}

bool check_starred_password(std::string_view input) {
  require(input.find('@') != std::string_view::npos || without_passwords(input) == input, "text with no login stays");
  setting_without_passwords(input);
  const std::string password = fmt::format("x{}", fmt::join(split(input, " \t\r\n"), ""));
  require(without_passwords(fmt::format("at http://me:{}@a.test/", password)) == "at http://me:***@a.test/",
          "nothing of a password shows");
  return without_passwords(input) != input;
}

/// A target and a Host, by a mirror path and in an opened tunnel.
bool check_way_in(std::string_view input) {
  static const cache::ClientSettings settings = [] {
    cache::ClientSettings made{.clients = {all_addresses()}, .connect_ports = {{{443, 443}}}};
    require(bool{made.mirrored_hosts.add("a.test")}, "it is a host");
    return made;
  }();
  const auto [target, host] = cut(input, '\n');
  const http::RequestHead head{.method = "GET", .target = std::string{target}, .fields = {{"Host", std::string{host}}}};
  bool is_served = false;
  for (const auto& tunnel : {std::optional<http::Url>{}, std::optional{*http::Url::parse("https://a.test/")}}) {
    const auto dispatched = cache::dispatch(head, {}, {.opened_tunnel = tunnel}, settings, {"test", 1});
    if (!dispatched.request || dispatched.action == cache::Dispatch::Action::own_page ||
        !(tunnel || dispatched.way->is_mirror))
      continue;
    const std::string& key = dispatched.request->key();
    require(key.starts_with("https://a.test") && key.find_first_not_of('.', 14) == key.find('/', 8),
            "only the one host is served");
    is_served = true;
  }
  return is_served;
}

/// A name and a value on each line.
bool check_http2_headers(std::string_view input) {
  cache::Http2Headers headers;
  for (const auto line : split(input, "\r\n")) headers.add(cut(line, ' ').first, cut(line, ' ').second);
  const auto parsed = headers.finish(input.size() % 2 == 0);
  if (!parsed) return false;
  const std::string text = serialize_head(parsed->head) + "\r\n";
  http::RequestParser parser;
  http::RequestHead again;
  const auto used = parser.read_head(text, again);
  require(used && *used == text.size() && again.target == parsed->head.target, "it is one request in HTTP/1 too");
  return true;
}

}  // namespace

std::vector<ParserCheck> https_checks() {
  const std::string filler(300, ' ');
  return {
      {"links",
       check_links,
       {"h\5<a href=\"https://a.test/b#c\">" + filler + "<A HREF = /d> <a href='//e.test:1/f'>" + filler,
        R"(j0{"url": "https:\/\/a.test\/b", "url":"/c"})" + filler, R"(c0{"dl": "https://a.test"})" + filler,
        R"(n0{"@id": "https://a.test/v3-flatcontainer/"})" + filler, "w0<a href=/a/b.whl>" + filler,
        "y0urls:\n  - https://a.test/b.tgz" + filler}},
      {"sealed_url", check_sealed_url, {example_peer_keys().seal("https://a.test/path")}},
      {"client_hello", check_client_hello, {example_hello()}},
      {"certified_name", check_certified_name, {"Files.example.org.", "*.example.org"}},
      {"proxy_address", check_proxy_address, {"http://ci:a%20b@c@cache.test:3128/", "[::1]"}},
      {"starred_password", check_starred_password, {"a http://b:c@d/e f:g@h login=i:j https://k@l"}},
      {"way_in", check_way_in, {"/a.test:443/simple/b/?c\na.test", "https://a.test/b-1.0.0.crate\nA.test:443"}},
      {"http2_headers",
       check_http2_headers,
       {":method GET\n:scheme https\n:authority a.test\n:path /b\ncookie c=1\ncookie d=2",
        ":method CONNECT\n:authority a.test:443", ":method PUT\n:scheme http\nhost a.test\n:path /\ncontent-length 5"}},
  };
}

}  // namespace translucent
