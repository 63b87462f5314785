#include "cache/protocols/bearer_tokens.h"

#include <boost/json.hpp>

namespace translucent::cache {
namespace {

/// RFC 9110 section 5.6.4.
std::string unquoted(std::string_view value) {
  if (value.size() < 2 || value.front() != '"' || value.back() != '"') return std::string{value};
  std::string text;
  for (std::size_t i = 1; i + 1 < value.size(); ++i) text += value[value[i] == '\\' && i + 2 < value.size() ? ++i : i];
  return text;
}

}  // namespace

std::optional<BearerChallenge> BearerChallenge::parse(std::string_view text) {
  std::vector<std::string_view> members;
  http::split_list(text, members);
  std::optional<http::Url> realm;
  std::string service;
  std::string scope;
  bool is_bearer = false;
  for (std::string_view member : members) {
    // A challenge begins with its scheme, and a space.
    if (const auto [word, rest] = cut(member, ' ');
        word.find('=') == std::string_view::npos && !trim(rest).starts_with('=')) {
      if (is_bearer) break;
      is_bearer = equal_ignoring_case(word, "Bearer");
      member = rest;
    }
    if (!is_bearer) continue;
    const auto [name, value] = cut(member, '=');
    if (equal_ignoring_case(trim(name), "service")) service = unquoted(trim(value));
    if (equal_ignoring_case(trim(name), "scope")) scope = unquoted(trim(value));
    if (auto url = equal_ignoring_case(trim(name), "realm") ? http::Url::parse(unquoted(trim(value))) : Error{})
      realm = std::move(*url);
  }
  return realm ? std::optional{BearerChallenge{std::move(*realm), std::move(service), std::move(scope)}} : std::nullopt;
}

std::optional<BearerChallenge> BearerChallenge::in(const http::ResponseHead& response) {
  return response.status == 401 ? parse(response.fields.joined("WWW-Authenticate")) : std::nullopt;
}

std::optional<BearerChallenge> BearerChallenge::behind(const http::Url& url) {
  BearerChallenge challenge{url};
  challenge.realm.target = url.path();
  for (const auto parameter : split(cut(url.target, '?').second, "&")) {
    const auto [name, value] = cut(parameter, '=');
    std::string& text = name == "scope" ? challenge.scope : challenge.service;
    if ((name != "scope" && name != "service") || !text.empty()) return std::nullopt;
    text = percent_decoded(value);
  }
  const bool only_pulls =
      challenge.scope.ends_with(":pull") && challenge.scope.find_first_of(" +") == std::string::npos;
  return only_pulls ? std::optional{challenge} : std::nullopt;
}

http::Url BearerChallenge::token_url(std::string_view usual_scope) const {
  http::Url url = realm;
  const auto add = [&](std::string_view name, std::string_view value) {
    url.target.append(url.path() == url.target ? "?" : "&").append(name).append("=").append(percent_encoded(value));
  };
  if (!service.empty()) add("service", service);
  for (const auto each : split(scope.empty() ? usual_scope : scope, " ")) add("scope", each);
  return url;
}

std::optional<BearerToken> BearerToken::parse(std::string_view json) {
  boost::json::error_code failure;
  boost::json::value answer = boost::json::parse(json, failure);
  if (!answer.is_object()) return std::nullopt;
  boost::json::object& members = answer.get_object();
  const auto text_of = [&](const char* name) {
    return members[name].is_string() ? std::string{members[name].get_string()} : "";
  };
  const std::string token = text_of("token").empty() ? text_of("access_token") : text_of("token");
  if (token.empty() || !std::ranges::all_of(token, [](char c) { return c > ' ' && c <= '~'; })) return std::nullopt;
  const std::int64_t* const seconds = members["expires_in"].if_int64();
  const Duration stated = std::chrono::seconds{std::clamp<std::int64_t>(seconds != nullptr ? *seconds : 60, 0, 3600)};
  return BearerToken{"Bearer " + token, stated * 9 / 10};
}

std::string BearerToken::to_json() const {
  const std::string_view token = cut(authorization, ' ').second;
  return serialize(boost::json::object{{"token", token}, {"access_token", token}, {"expires_in", lifetime / 1s}});
}

}  // namespace translucent::cache
