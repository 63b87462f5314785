#include "cache/client/registry_mirror.h"

#include <fmt/format.h>

namespace translucent::cache {
namespace {

constexpr std::string_view anonymous_token = "translucent-anonymous";
constexpr std::string_view start_of_login_token = "translucent-login.";

/// The encoded user and password, or nothing.
std::string_view basic_login_in(const http::Fields& request) {
  const auto [scheme, login] = cut(request.get("Authorization").value_or(""), ' ');
  const auto is_base64 = [](char c) { return is_letter(c) || is_digit(c) || c == '+' || c == '/' || c == '='; };
  constexpr std::string_view no_user_and_no_password = "Og==";
  return equal_ignoring_case(scheme, "Basic") && std::ranges::all_of(login, is_base64) &&
                 login != no_user_and_no_password
             ? login
             : "";
}

}  // namespace

std::string namespace_in(std::string_view target) {
  for (const auto parameter : split(cut(target, '?').second, "&")) {
    if (parameter.starts_with("ns=")) return printable(percent_decoded(cut(parameter, '=').second));
  }
  return {};
}

Reply registry_ping_page(const http::Fields& request, std::string_view base, const http::Identity& identity) {
  // dockerd heeds a challenge only in a 401.
  const bool needs_refusal = request.joined("User-Agent").starts_with("docker/") && !request.has("Authorization");
  const http::Fields fields{
      {"Content-Type", "application/json"},
      {"Docker-Distribution-API-Version", "registry/2.0"},
      {"WWW-Authenticate", fmt::format(R"(Bearer realm="{}{}",service="translucent")", base, registry_token_path)}};
  return Reply::page(http::response_with(needs_refusal ? 401 : 200, fields), "{}", identity);
}

Reply registry_token_page(const http::Fields& request, const http::Identity& identity) {
  const std::string_view login = basic_login_in(request);
  const std::string text = fmt::format(R"({{"token": "{}{}", "expires_in": 3600}})",
                                       login.empty() ? anonymous_token : start_of_login_token, login);
  return Reply::page(http::response_with(200, {{"Content-Type", "application/json"}}), text, identity);
}

MirrorLogin unwrap_login(http::Fields& request) {
  const std::string authorization = request.joined("Authorization");
  const std::string_view token = cut(authorization, ' ').second;
  if (token == anonymous_token) {
    request.erase("Authorization");
    return MirrorLogin::anonymous;
  }
  if (token.starts_with(start_of_login_token))
    request.set("Authorization", fmt::format("Basic {}", token.substr(start_of_login_token.size())));
  return basic_login_in(request).empty() ? MirrorLogin::none : MirrorLogin::password;
}

std::string mirrored_link(std::string_view link, const http::Url& page) {
  for (const std::string& start : {std::string{"</v2/"}, fmt::format("<https://{}/v2/", page.authority())}) {
    if (link.starts_with(start)) return fmt::format("</v2/{}/{}", page.authority(), link.substr(start.size()));
  }
  return std::string{link};
}

}  // namespace translucent::cache
