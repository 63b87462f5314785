#include "cache/http/url.h"

#include <boost/url/authority_view.hpp>
#include <boost/url/grammar/lut_chars.hpp>
#include <boost/url/parse.hpp>
#include <boost/url/url.hpp>

#include <cstring>

#include "common/address.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::http {
namespace {

constexpr std::size_t max_host_size = 255;

constexpr boost::urls::grammar::lut_chars is_name_character{
    [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '.' || c == '_'; }};

bool is_name(std::string_view host) {
  return !host.empty() && host.size() <= max_host_size && std::ranges::all_of(host, std::ref(is_name_character));
}

Result<> read_port(std::string_view text, Url& url) {
  if (text.empty()) return {};
  const auto port = parse_port(text);
  if (!port) return error("its port is not from 1 to 65535");
  url.port = *port;
  return {};
}

Result<> read_authority(std::string_view text, Url& url) {
  text.remove_prefix(text.rfind('@') + 1);
  // The usual case, in a fraction of the time that the full grammar takes.
  if (const auto [host, port] = cut(text, ':'); is_name(host) && std::ranges::all_of(port, is_digit)) {
    url.host = to_lower(host);
    return read_port(port, url);
  }
  const auto authority = boost::urls::parse_authority(text);
  if (!authority || authority->encoded_host().empty()) return error("it has no valid host");

  url.host = to_lower(std::string_view{authority->encoded_host_address()});
  const bool is_ipv6 = authority->host_type() == boost::urls::host_type::ipv6 && IpAddress::parse(url.host);
  if (!is_ipv6 && !is_name(url.host)) return error("it has no valid host");
  return read_port(authority->port(), url);
}

// Boost.URL would refuse characters such as '|' and '[', which real clients leave unescaped.
Result<> read_target(std::string_view text, Url& url) {
  if (std::ranges::any_of(text, [](unsigned char c) { return c <= ' ' || c == 0x7f; })) {
    return error("it holds a space or a control character");
  }
  url.target = text.starts_with('/') ? std::string{text} : std::string{"/"}.append(text);
  return {};
}

/// Every request asks, and nearly none has.
bool may_have_dot_segments(const std::string& target) {
  return std::strpbrk(target.c_str(), "%\\") != nullptr || std::strstr(target.c_str(), "/.") != nullptr;
}

/// With each run of slashes, backslashes and their escapes as one slash.
std::string with_plain_slashes(const Url& url) {
  std::string path;
  for (std::string_view rest = url.path(); !rest.empty();) {
    const bool is_escape =
        equal_ignoring_case(rest.substr(0, 3), "%2F") || equal_ignoring_case(rest.substr(0, 3), "%5C");
    const char c = is_escape || rest.front() == '\\' ? '/' : rest.front();
    if (c != '/' || !path.ends_with('/')) path += c;
    rest.remove_prefix(is_escape ? 3 : 1);
  }
  return path.append(url.target, url.path().size());
}

void append_authority(std::string& text, const Url& url) {
  if (url.host.find(':') == std::string::npos) {
    text.append(url.host);
  } else {
    text.append("[").append(url.host).append("]");
  }
  if (url.port != (url.secure ? 443 : 80)) text.append(":").append(std::to_string(url.port));
}

}  // namespace

Result<Url> Url::parse(std::string_view text) {
  const auto [scheme, rest] = cut(cut(text, '#').first, ':');
  Url url{.secure = equal_ignoring_case(scheme, "https")};
  if ((!url.secure && !equal_ignoring_case(scheme, "http")) || !rest.starts_with("//")) {
    return error("it does not start with http:// or https://");
  }
  url.port = url.secure ? 443 : 80;

  const auto target = std::find_if(rest.begin() + 2, rest.end(), [](char c) { return c == '/' || c == '?'; });
  if (const auto read = read_authority({rest.begin() + 2, target}, url); !read) return read.error();
  if (const auto read = read_target({target, rest.end()}, url); !read) return read.error();
  return url;
}

Result<Url> Url::with_target(std::string_view path_and_query) const {
  Url url{secure, host, port};
  if (const auto read = read_target(cut(path_and_query, '#').first, url); !read) return read.error();
  return url;
}

Result<Url> Url::parse_authority(std::string_view text) {
  Url url{.port = 0};
  if (const auto read = read_authority(text, url); !read) return read.error();
  if (url.port == 0) return error("it has no port");
  return url;
}

std::optional<Url> Url::resolve(std::string_view reference) const {
  if (auto absolute = parse(reference)) return std::move(*absolute);
  const std::string base_text = to_string();
  const auto base = boost::urls::parse_uri(base_text);
  const auto relative = boost::urls::parse_relative_ref(reference);
  boost::urls::url resolved;
  if (!base || !relative || !boost::urls::resolve(*base, *relative, resolved)) return std::nullopt;
  auto url = parse(resolved.buffer());
  return url ? std::optional{std::move(*url)} : std::nullopt;
}

std::string Url::authority() const {
  std::string text;
  append_authority(text, *this);
  return text;
}

std::string Url::to_string() const {
  std::string text;
  text.reserve(host.size() + target.size() + 16);
  text.append(secure ? std::string_view{"https://"} : std::string_view{"http://"});
  append_authority(text, *this);
  text.append(target);
  return text;
}

std::string_view Url::path() const {
  return cut(target, '?').first;
}

std::vector<Url> Url::readings() const {
  if (!may_have_dot_segments(target) && target.find("//") == std::string::npos) return {*this};
  return {*this,
          {secure, host, port, without_dot_segments(target)},
          {secure, host, port, without_dot_segments(with_plain_slashes(*this))}};
}

bool Url::has_dot_segments() const {
  return may_have_dot_segments(target) && without_dot_segments(with_plain_slashes(*this)) != with_plain_slashes(*this);
}

std::optional<Url> Url::resolved() const {
  if (!has_dot_segments()) return *this;
  const std::vector<Url> all = readings();
  return with_plain_slashes(all[1]) == all[2].target ? std::optional{all[1]} : std::nullopt;
}

std::string without_dot_segments(std::string_view target) {
  const std::string_view path = cut(target, '?').first;
  std::string kept;
  for (std::size_t start = 0; start < path.size();) {
    const std::size_t end = std::min(path.find('/', start + 1), path.size());
    const std::string_view segment = path.substr(start, end - start);
    // Java's servers take "..;x" for "..".
    const std::string name = percent_decoded(cut(segment, ';').first);
    if (name == "/..") kept.resize(std::min(kept.rfind('/'), kept.size()));
    if (name != "/.." && name != "/.") {
      kept += segment;
    } else if (end == path.size()) {
      kept += '/';
    }
    start = end;
  }
  return kept.append(target.substr(path.size()));
}

}  // namespace translucent::http
