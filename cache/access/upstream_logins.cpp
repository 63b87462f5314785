#include "cache/access/upstream_logins.h"

#include "cache/policy/privacy.h"
#include "common/daemon/log.h"
#include "common/error.h"
#include "common/formats/catalog.h"
#include "common/text.h"
#include "common/tls/base64.h"

namespace translucent::cache {
namespace {

constexpr std::size_t largest_login_file = 16 << 10;
constexpr std::string_view usage = "write it like 'registry.example/team file=/etc/translucent/login for=10.1.0.0/16'";

bool is_header_name(std::string_view name) {
  return std::ranges::all_of(name, [](char c) { return is_letter(c) || is_digit(c) || c == '-'; }) &&
         policy::is_credential_field(name);
}

Result<http::Url> parse_place(std::string_view text) {
  const std::string url = fmt::format("{}{}", text.find("://") == std::string_view::npos ? "https://" : "", text);
  const std::string_view authority = cut(std::string_view{url}.substr(url.find("://") + 3), '/').first;
  auto place = http::Url::parse(url);
  if (!place || place->has_dot_segments() || url.find_first_of("=?#*") != std::string::npos ||
      authority.starts_with('.') || authority.find('@') != std::string_view::npos)
    return error("it has to begin with one host, and perhaps a directory, with no pattern; {}", usage);
  // What a registry's users call it, such as docker.io.
  const auto* const site = formats::public_site_of(place->host);
  if (site != nullptr && site->known_as == place->host && site->hosts.size() == 1) place->host = site->hosts.front();
  place->target = percent_decoded(place->target);
  if (!place->target.ends_with('/')) place->target += '/';
  return place;
}

Result<> add_clients(UpstreamLogin& login, std::string_view list, const ClientGroups& groups) {
  if (list.ends_with(',')) return error("for= ends with a comma; write its list with no spaces");
  for (const auto member : split(list, ",")) {
    if (const auto [kind, user] = cut(member, ':'); kind == "user") {
      if (user.empty()) return error("user: needs a name, or * for anyone who has logged in");
      login.users.emplace_back(user);
      continue;
    }
    const auto ranges = groups.ranges_in(member);
    if (!ranges) return ranges.error();
    login.clients.insert(login.clients.end(), ranges->begin(), ranges->end());
  }
  return {};
}

}  // namespace

Result<http::Field> parse_login_file(std::string_view text) {
  if (text.size() > largest_login_file) return error("it is larger than 16 KiB");
  const std::string decoded = decoded_text(text);
  std::vector<std::string_view> lines = split(decoded, "\r\n");
  for (std::string_view& line : lines) line = trim(line);
  std::erase_if(lines, [](std::string_view line) { return line.empty() || line.starts_with('#'); });
  const auto is_control = [](unsigned char c) { return c < ' ' || c == 0x7f; };
  if (lines.size() != 1 || std::ranges::any_of(lines.front(), is_control))
    return error("it needs one line: USER:PASSWORD, a token, or a header such as 'Private-Token: TOKEN'");

  const std::string line{unquote(lines.front())};
  if (line.empty() || line.starts_with('{') || line.starts_with("//"))
    return error("it needs the login alone, and not a client's own config");
  const auto [name, value] = cut(line, ':');
  // A user may well be named like gitlab-ci-token.
  const bool is_surely_header = value.starts_with(' ') || to_lower(name).starts_with("x-") ||
                                http::is_one_of(name, "Authorization", "Deploy-Token", "Job-Token", "Private-Token");
  if (is_surely_header && is_header_name(name) && !value.empty())
    return http::Field{std::string{name}, std::string{trim(value)}};
  if (value.starts_with(' ')) return error("write USER:PASSWORD with no space after the colon");
  if (const auto [scheme, token] = cut(line, ' ');
      !token.empty() && http::is_one_of(scheme, "Basic", "Bearer", "Token"))
    return http::Field{"Authorization", line};
  if (name.size() < line.size()) return http::Field{"Authorization", "Basic " + base64_of(line)};
  if (line.find(' ') != std::string::npos) return error("a token has no spaces; write a password as USER:PASSWORD");
  return http::Field{"Authorization", "Bearer " + line};
}

Result<> LoginFile::load() {
  auto credential = read();
  if (!credential) return credential.error();
  const std::scoped_lock lock{mutex_};
  last_ = std::move(*credential);
  return {};
}

Result<http::Field> LoginFile::read() const {
  // A pipe would stop the worker that opens it.
  if (std::error_code failure; is_other(std::filesystem::status(path_, failure)))
    return error("{} is no regular file", path_);
  const auto text = read_small_file(path_);
  if (!text) return text.error();
  auto credential = parse_login_file(*text);
  return credential ? credential : error("{}: {}", path_, credential.error().message);
}

// Reading it costs little more than asking whether it has changed, and cannot miss a change.
http::Field LoginFile::credential() {
  Result<http::Field> now = read();
  const std::scoped_lock lock{mutex_};
  if (now) last_ = std::move(*now);
  if (!std::exchange(is_unreadable_, !now) && !now)
    log::warning("an upstream login stays as it was: {}", now.error().message);
  return last_;
}

Result<UpstreamLogin> UpstreamLogin::parse(std::string_view text, const ClientGroups& groups) {
  const auto words = split(text);
  auto place = parse_place(words.empty() ? "" : words.front());
  if (!place) return place.error();
  UpstreamLogin login{std::move(*place)};
  std::string file;
  bool has_clients = false;
  for (const auto word : std::span{words}.subspan(1)) {
    const auto [key, value] = cut(word, '=');
    if (equal_ignoring_case(key, "file") && file.empty()) {
      file = value;
    } else if (equal_ignoring_case(key, "for")) {
      if (auto added = add_clients(login, value, groups); !added) return added.error();
      has_clients = has_clients || !split(value, ",").empty();
    } else {
      // It is not quoted, since it may be a password.
      return error("it takes only one file= and for=, with no space in or around either; {}", usage);
    }
  }
  if (file.empty()) return error("file= is missing; {}", usage);
  if (!has_clients) return error("for= is missing, which says who may use the login; {}", usage);
  login.file = std::make_shared<LoginFile>(std::move(file));
  return login;
}

bool UpstreamLogin::covers(const http::Url& url, bool is_registry) const {
  return url.has_origin_of(place) &&
         (url.lies_under(place.target) || (is_registry && url.lies_under("/v2" + place.target)));
}

bool UpstreamLogin::is_for(const IpAddress& client, std::string_view user) const {
  return any_contains(clients, client) || (!user.empty() && std::ranges::any_of(users, [&](const std::string& name) {
           return name == "*" || name == user;
         }));
}

}  // namespace translucent::cache
