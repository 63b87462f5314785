#include "cache/http/url.h"

#include <boost/algorithm/string/replace.hpp>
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
bool may_have_dot_segments(const Url& url) {
  if (std::strpbrk(url.target.c_str(), "%\\") == nullptr) return std::strstr(url.target.c_str(), "/.") != nullptr;
  const std::string path = to_lower(url.path());
  return std::ranges::any_of(std::array{"/.", "\\.", "%2e", "%2f.", "%5c."},
                             [&](const char* start) { return path.find(start) != std::string::npos; });
}

/// RFC 3986 section 5.2.4. `name_of` gives what a segment, with its slash, is taken for.
std::string remove_dot_segments(std::string_view path, const auto& name_of) {
  std::string kept;
  for (std::size_t start = 0; start < path.size();) {
    const std::size_t end = std::min(path.find('/', start + 1), path.size());
    const std::string_view segment = path.substr(start, end - start);
    const auto name = name_of(segment);
    if (name == "/..") kept.resize(std::min(kept.rfind('/'), kept.size()));
    if (name != "/.." && name != "/.") {
      kept += segment;
    } else if (end == path.size()) {
      kept += '/';
    }
    start = end;
  }
  return kept;
}

/// As Java's servers do.
std::string without_parameters(std::string path) {
  for (auto start = path.find(';'); start != std::string::npos; start = path.find(';', start))
    path.erase(start, path.find('/', start) - start);
  return path;
}

/// What the path may be to a server before that resolves its dots: each of these steps is taken by some and not by
/// others. The first is the path itself.
std::vector<std::string> spellings_of(std::string_view path) {
  std::vector<std::string> all{std::string{path}};
  const auto branch = [&all](const auto& step) {
    for (std::size_t index = 0, count = all.size(); index < count; ++index) {
      if (std::string next = step(all[index]); next != all[index]) all.push_back(std::move(next));
    }
  };
  branch(without_parameters);
  for (const auto& change : {std::pair{"%2e", "."}, {"%2f", "/"}, {"%5c", "/"}, {"\\", "/"}})
    branch([&](const std::string& text) { return boost::ireplace_all_copy(text, change.first, change.second); });
  branch([](const std::string& text) {
    std::string merged;
    for (const char c : text) {
      if (c != '/' || !merged.ends_with('/')) merged += c;
    }
    return merged;
  });
  return all;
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
  std::vector<Url> all{*this};
  if (std::strpbrk(target.c_str(), "%\\;") == nullptr && !may_have_dot_segments(*this) &&
      target.find("//") == std::string::npos)
    return all;
  for (const std::string& spelling : spellings_of(path())) {
    Url reading{secure, host, port, remove_dot_segments(spelling, std::identity{}).append(target, path().size())};
    if (std::ranges::count(all, reading) == 0) all.push_back(std::move(reading));
  }
  return all;
}

bool Url::lies_under(std::string_view directory) const {
  if (directory == "/") return true;
  // Some servers decode twice.
  const std::string decoded = percent_decoded(path()) + "/";
  return decoded.starts_with(directory) && decoded.find('%') == std::string::npos && !has_dot_segments();
}

bool Url::has_dot_segments() const {
  return may_have_dot_segments(*this) && std::ranges::any_of(spellings_of(path()), [](const std::string& spelling) {
           return remove_dot_segments(spelling, std::identity{}) != spelling;
         });
}

std::optional<Url> Url::resolved() const {
  if (!has_dot_segments()) return *this;
  std::vector<Url> all = readings();
  const bool is_agreed =
      all.size() == 2 && all.back().target == without_dot_segments(target) && !all.back().has_dot_segments();
  return is_agreed ? std::optional{std::move(all.back())} : std::nullopt;
}

std::string without_dot_segments(std::string_view target) {
  const std::string_view path = cut(target, '?').first;
  const auto name_of = [](std::string_view segment) { return percent_decoded(cut(segment, ';').first); };
  return remove_dot_segments(path, name_of).append(target.substr(path.size()));
}

}  // namespace translucent::http
