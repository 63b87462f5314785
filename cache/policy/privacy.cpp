#include "cache/policy/privacy.h"

#include <array>
#include <map>
#include <set>

namespace translucent::policy {
namespace {

using http::is_one_of;

/// Caches on the way add or replace these.
bool is_about_caching(std::string_view name) {
  return is_one_of(name, "Host", "Via", "Cache-Control", "Pragma", "Range", "If-Range", "If-None-Match",
                   "If-Modified-Since", "Surrogate-Capability");
}

bool is_named_like_a_credential(std::string_view name) {
  const std::string lower = to_lower(name);
  return std::ranges::any_of(std::array{"api", "auth", "cookie", "credential", "jwt", "key", "pass", "secret",
                                        "session", "signature", "token"},
                             [&](const char* word) { return lower.find(word) != std::string::npos; });
}

bool is_connection_scheme(std::string_view credentials) {
  return is_one_of(credentials.substr(0, credentials.find_first_of(" \t")), "NTLM", "Negotiate", "Kerberos");
}

/// Without these, the stored bytes would be misread, or reused for the wrong requests.
bool describes_stored_response(std::string_view name) {
  return is_one_of(name, "Age", "Cache-Control", "Content-Encoding", "Content-Range", "Content-Type", "Date", "ETag",
                   "Expires", "Last-Modified", "Vary");
}

bool is_always_personal(std::string_view name) {
  return is_one_of(name, "Set-Cookie", "Set-Cookie2", "Authentication-Info");
}

/// `cookie` begins with its name.
bool is_cdn_cookie(std::string_view cookie) {
  return std::ranges::any_of(std::array{"__cf_bm=", "__cflb=", "__cfruid=", "_cfuvid=", "ak_bmsc=", "bm_sv=", "bm_sz=",
                                        "AWSALB=", "AWSALBCORS=", "AWSALBTG=", "AWSALBTGCORS=", "AWSELB=",
                                        "AWSELBCORS=", "ARRAffinity=", "ARRAffinitySameSite=", "GCLB=", "BIGipServer"},
                             [&](const char* start) { return trim(cookie).starts_with(start); });
}

/// Those in `no-cache="..."` (RFC 9111 section 5.2.2.4), in lower case.
std::set<std::string> fields_under_no_cache(const http::Fields& response) {
  std::set<std::string> names;
  for (const auto directive : response.list("Cache-Control")) {
    const auto [name, argument] = cut(directive, '=');
    if (!equal_ignoring_case(trim(name), "no-cache")) continue;
    for (const auto field : split(argument, "\", \t")) {
      if (!describes_stored_response(field)) names.insert(to_lower(field));
    }
  }
  return names;
}

}  // namespace

bool is_anonymous_field(std::string_view name) {
  return is_about_caching(name) ||
         is_one_of(name, "Accept", "Accept-Charset", "Accept-Encoding", "Accept-Language", "User-Agent", "DNT",
                   "Priority", "Upgrade-Insecure-Requests", "Forwarded", "X-Forwarded-For");
}

bool is_credential_field(std::string_view name) {
  return !is_anonymous_field(name) && is_named_like_a_credential(name);
}

Identification identification_in(const http::Fields& request) {
  Identification found = Identification::none;
  for (const http::Field& line : request) {
    if (is_anonymous_field(line.name)) continue;
    if (is_named_like_a_credential(line.name)) return Identification::credentials;
    found = Identification::unknown_fields;
  }
  return found;
}

bool ask_alike(const http::Fields& one, const http::Fields& other, bool is_index) {
  const auto telling_lines = [&](const http::Fields& request) {
    std::multimap<std::string, std::string_view> lines;
    for (const auto& [name, value] : request) {
      if (!(is_index ? is_anonymous_field(name) : is_about_caching(name))) lines.emplace(to_lower(name), value);
    }
    return lines;
  };
  return telling_lines(one) == telling_lines(other);
}

void drop_cdn_cookies(http::Fields& request) {
  if (!request.has("Cookie")) return;
  const auto is_anonymous = [](const http::Field& line) {
    return is_one_of(line.name, "Cookie") ? std::ranges::all_of(split(line.value, ";"), is_cdn_cookie)
                                          : !is_credential_field(line.name);
  };
  if (std::ranges::all_of(request, is_anonymous)) request.erase("Cookie");
}

bool sets_own_cookie(const http::Fields& response) {
  return response.has("Set-Cookie") && std::ranges::any_of(response, [](const http::Field& line) {
           return is_one_of(line.name, "Set-Cookie") && !is_cdn_cookie(line.value);
         });
}

http::Fields take_personal_fields(http::Fields& response) {
  const std::set<std::string> named = fields_under_no_cache(response);
  return response.extract_if([&](std::string_view name) {
    return is_always_personal(name) || (!named.empty() && named.contains(to_lower(name)));
  });
}

bool has_only_common_fields(const http::Fields& response) {
  return std::ranges::all_of(response, [](const http::Field& line) {
    return describes_stored_response(line.name) || is_always_personal(line.name) ||
           is_one_of(line.name, "Accept-Ranges", "Cache-Status", "Content-Length", "Server", "Via");
  });
}

bool has_secret_fields(const http::Fields& response) {
  return std::ranges::any_of(response, [](const http::Field& line) {
    return !is_always_personal(line.name) && is_named_like_a_credential(line.name);
  });
}

bool describes_file(std::string_view name) {
  const std::string lower = to_lower(name);
  const auto is_start = [&](const char* start) { return lower.starts_with(start); };
  return describes_stored_response(name) ||
         is_one_of(name, "Accept-Ranges", "Cache-Status", "Content-Digest", "Content-Disposition", "Content-MD5",
                   "Content-Security-Policy", "Docker-Content-Digest", "Repr-Digest", "Via", "X-Amz-Version-Id",
                   "X-Content-Type-Options", "X-Goog-Generation", "X-Goog-Hash", "X-Ms-Blob-Type", "X-Repo-Commit") ||
         std::ranges::any_of(std::array{"x-amz-checksum-", "x-amz-meta-", "x-amz-server-side-encryption", "x-checksum-",
                                        "x-goog-meta-", "x-goog-stored-content-", "x-ms-meta-"},
                             is_start);
}

void make_private(http::Fields& response) {
  std::string directives = "private";
  for (const auto directive : response.list("Cache-Control")) {
    if (!is_one_of(trim(cut(directive, '=').first), "private", "public", "s-maxage"))
      directives.append(", ").append(directive);
  }
  response.set("Cache-Control", directives);
  for (const char* name : {"CDN-Cache-Control", "Surrogate-Control"}) response.erase(name);
}

bool has_login(const http::Fields& request) {
  return std::ranges::any_of(request, [](const http::Field& line) {
    return is_credential_field(line.name) && !is_one_of(line.name, "Cookie");
  });
}

bool has_reusable_credentials(const http::Fields& request) {
  // cargo sends a token with no scheme.
  const auto [scheme, rest] = cut(request.get("Authorization").value_or(""), ' ');
  return rest.empty() || is_one_of(scheme, "Basic", "Bearer", "RemoteAuth", "Token");
}

bool logs_connection_in(const http::Fields& request) {
  return std::ranges::any_of(request, [](const http::Field& line) {
    return equal_ignoring_case(line.name, "Authorization") && is_connection_scheme(line.value);
  });
}

bool asks_connection_to_log_in(const http::ResponseHead& response) {
  return response.status == 401 && std::ranges::any_of(response.fields.list("WWW-Authenticate"), is_connection_scheme);
}

}  // namespace translucent::policy
