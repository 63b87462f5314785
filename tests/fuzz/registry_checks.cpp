#include <fmt/format.h>

#include "cache/client/dispatch.h"
#include "cache/client/mirror_reply.h"
#include "cache/formats/url_patterns.h"
#include "cli/image_reference.h"
#include "common/formats/manifest.h"
#include "common/formats/registry_path.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

bool is_one_word(std::string_view text) {
  return std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; });
}

bool check_registry_path(std::string_view input) {
  const auto path = formats::RegistryPath::parse(input);
  require(!path || (is_one_word(path->repository) && path->repository.find("..") == std::string::npos),
          "a repository is a plain name");
  require(!path || !path->digest || input.ends_with(path->digest->to_string()), "the digest is the path's");
  return path.has_value();
}

bool check_manifest(std::string_view input) {
  const auto manifest = formats::Manifest::parse(input);
  require(!manifest || (is_one_word(manifest->media_type) && manifest->media_type.ends_with("+json")),
          "no browser would run its type");
  return manifest.has_value();
}

bool check_challenge(std::string_view input) {
  const auto challenge = cache::BearerChallenge::parse(input);
  if (!challenge) return false;
  const http::Url url = challenge->token_url("repository:a:pull");
  const auto again = http::Url::parse(url.to_string());
  require(again && *again == url && url.has_origin_of(challenge->realm), "the request for a token goes to the realm");
  return true;
}

bool check_token_request(std::string_view input) {
  const auto url = http::Url::parse(fmt::format("https://a.test/token?{}", input));
  const auto challenge = url ? cache::BearerChallenge::behind(*url) : std::nullopt;
  if (!challenge) return false;
  const http::Url own = challenge->token_url("");
  const auto again = cache::BearerChallenge::behind(own);
  require(again && again->token_url("") == own && challenge->scope.ends_with(":pull"),
          "it asks for one token, to pull");
  return true;
}

bool check_model_listing(std::string_view input) {
  const auto edited = cache::model_hub_protocol().edited_list(input);
  require(!edited || !cache::model_hub_protocol().edited_list(*edited), "one edit takes out all");
  return edited.has_value();
}

bool check_link_field(std::string_view input) {
  static const cache::ClientSettings settings{.default_registry = *http::Url::parse("https://a.test")};
  const std::string link = cache::mirrored_link(input, *settings.default_registry, {"http://cache"}, settings);
  require(printable(input) != input || printable(link) == link, "it stays one line");
  require(input.find('<') != input.npos || link == input, "only links change");
  return link != input;
}

bool check_token(std::string_view input) {
  const auto token = cache::BearerToken::parse(input);
  require(!token || (is_one_word(token->authorization.substr(7)) && token->lifetime >= 0s && token->lifetime <= 1h),
          "a token fits in a header");
  return token.has_value();
}

bool check_named_object(std::string_view input) {
  http::ResponseHead head;
  for (const auto line : split(input, "\r\n")) head.fields.add(cut(line, ' ').first, cut(line, ' ').second);
  const cache::Protocol& protocol =
      head.fields.has("X-Repo-Commit") ? cache::model_hub_protocol() : cache::registry_protocol();
  const auto named = protocol.named_by(head, 5);
  if (!named) return false;
  const auto again = protocol.named_by(http::response_with(200, named->fields), 5);
  require(again && again->digest == named->digest && again->size == named->size, "a stored name reads back");
  return true;
}

bool check_registry_mirror(std::string_view input) {
  static const cache::ClientSettings settings = [] {
    cache::ClientSettings made{.clients = {all_addresses()}, .default_registry = *http::Url::parse("https://b.test")};
    require(bool{made.mirrored_hosts.add("a.test")}, "it is a host");
    return made;
  }();
  const auto dispatched =
      cache::dispatch({.method = "GET", .target = fmt::format("/v2/{}", input)}, {}, {}, settings, {"test", 1});
  if (!dispatched.request || dispatched.action == cache::Dispatch::Action::own_page) return false;
  const http::Url& url = dispatched.request->url;
  require(url.secure && (url.host.starts_with("a.test") || url.host == "b.test") &&
              url.host.find_first_not_of('.', 6) == std::string::npos,
          "only listed registries are served");
  const std::string echoed = dispatched.reply_fields.joined("OCI-Namespace");
  require(printable(echoed) == echoed || echoed.find('\\') != std::string::npos, "what is echoed is text");
  return true;
}

bool check_path_readings(std::string_view input) {
  const auto url = http::Url::parse(fmt::format("http://a.test/{}", input));
  if (!url) return false;
  const std::vector<http::Url> readings = url->readings();
  require(readings.front() == *url && !std::ranges::all_of(readings, &http::Url::has_dot_segments),
          "some reading has no dot segments");
  for (const http::Url& reading : readings) {
    require(reading.target.starts_with('/') && cut(reading.target, '?').second == cut(url->target, '?').second,
            "a reading is a path with the same query");
  }
  const auto resolved = url->resolved();
  require(!resolved || !resolved->has_dot_segments(), "nothing is left to resolve");
  require(url->has_dot_segments() || resolved == *url, "other paths stay as they are");
  return true;
}

bool check_same_content(std::string_view input) {
  const auto rule = formats::SameContentRule::parse(input);
  const auto key = rule ? rule->key_for("http://a.test/b/c") : std::nullopt;
  require(!key || (http::Url::parse(*key) && key->find(' ') == std::string::npos), "a key is a URL");
  return bool{rule};
}

}  // namespace

std::vector<ParserCheck> registry_checks() {
  const std::string hash(64, 'a');
  const std::string digest = "sha256:" + hash;
  return {
      {"digest", reads_back<Digest>, {digest, "blake2b-256:" + hash}},
      {"image_reference", reads_back<cli::ImageReference>, {"docker://a.test:5000/b/c:1.0", "a.test/b:c@" + digest}},
      {"registry_path",
       check_registry_path,
       {"/v2/a/b/blobs/" + digest, "/v2/a/manifests/latest", "/v2/a/tags/list", "/v2/a/blobs/uploads/1"}},
      {"manifest",
       check_manifest,
       {fmt::format(R"({{"schemaVersion":2,"config":{{"digest":"{0}"}},"layers":[{{"digest":"{0}","urls":[]}}]}})",
                    digest),
        fmt::format(
            R"({{"schemaVersion":2,"mediaType":"application/vnd.a+json","manifests":[{{"digest":"{}","platform":{{"os":"linux"}}}}]}})",
            digest)}},
      {"challenge",
       check_challenge,
       {R"(Basic realm="a", Bearer realm="https://a.test/token?b",scope="c:pull,push",service="d\"e")"}},
      {"token_request", check_token_request, {"scope=repository%3Aa%2Fb%3Apull&service=c"}},
      {"model_listing", check_model_listing, {R"([{"size":7,"xetHash":"1"},{"size":50000000001,"xetHash":"2"},3])"}},
      {"link_field", check_link_field, {R"(<https://a.test/b?c=2>; rel="next", </d>; rel="last")"}},
      {"token",
       check_token,
       {R"({"token":"a.b","expires_in":300})", R"({"access_token":"abcdefghijklmnopqrstuvwxyz"})"}},
      {"named_object",
       check_named_object,
       {"Content-Type a/b\nDocker-Content-Digest " + digest,
        fmt::format("X-Repo-Commit {}\nX-Linked-Etag \"{}\"\nX-Linked-Size 7", hash.substr(24), hash)}},
      {"registry_mirror",
       check_registry_mirror,
       {"a.test/b/manifests/c", "b/blobs/uploads/?from=a.test%2Fc&ns=a.test", "b/tags/list"}},
      {"path_readings", check_path_readings, {"a/./b/../c?d/../e", "a//%2e%2E/..;b\\..%2fc/."}},
      {"same_content", check_same_content, {R"(^http://\w\.test/(.*) http://c.test/$1)", R"(b/(c) \1)"}},
  };
}

}  // namespace translucent
