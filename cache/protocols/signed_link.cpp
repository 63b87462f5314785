#include "cache/protocols/signed_link.h"

#include <algorithm>

#include "cache/http/fields.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

using http::is_one_of;

std::vector<std::string_view> parameters_of(const http::Url& url) {
  return split(cut(url.target, '?').second, "&");
}

bool is_part_of_signature(std::string_view name) {
  const std::string lower = to_lower(name);
  const bool is_of_s3_or_google =
      (lower.starts_with("x-amz-") || lower.starts_with("x-goog-")) &&
      is_one_of(cut(name.substr(2), '-').second, "algorithm", "content-sha256", "credential", "date", "expires",
                "security-token", "signature", "signedheaders");
  const bool is_of_cloudfront_or_older =
      is_one_of(name, "AWSAccessKeyId", "Expires", "GoogleAccessId", "Key-Pair-Id", "Policy", "Signature");
  const bool is_of_azure = is_one_of(name, "saoid", "scid", "sdd", "se", "ses", "si", "sig", "sip", "ske", "skoid",
                                     "sks", "skt", "sktid", "skv", "sp", "spr", "sr", "srt", "ss", "st", "suoid", "sv");
  const bool is_of_github = is_one_of(name, "actor_id", "jwt", "key_id", "token");
  return is_of_s3_or_google || is_of_cloudfront_or_older || is_of_azure || is_of_github;
}

}  // namespace

Signature signature_in(const http::Url& url) {
  if (url.target.find('?') == std::string::npos) return Signature::none;
  const std::vector<std::string_view> parameters = parameters_of(url);
  const auto value_of = [&](std::string_view name) {
    const auto found = std::ranges::find_if(
        parameters, [&](std::string_view parameter) { return equal_ignoring_case(cut(parameter, '=').first, name); });
    return found == parameters.end() ? std::string_view{} : cut(*found, '=').second;
  };
  const auto has = [&](std::string_view name) { return !value_of(name).empty(); };
  const auto signs_range = [&](std::string_view name) {
    return to_lower(value_of(name)).find("range") != std::string::npos;
  };
  const bool is_signed = has("X-Amz-Signature") || has("X-Goog-Signature") || (has("sig") && has("sv")) ||
                         (has("Signature") && (has("AWSAccessKeyId") || has("GoogleAccessId") || has("Key-Pair-Id")));
  if (!is_signed) return Signature::none;
  return signs_range("X-Amz-SignedHeaders") || signs_range("X-Goog-SignedHeaders") || has("X-Xet-Signed-Range")
             ? Signature::of_range
             : Signature::of_file;
}

std::string unsigned_query_of(const http::Url& url) {
  const bool is_signed = signature_in(url) != Signature::none;
  std::string query;
  for (const auto parameter : parameters_of(url)) {
    if (!is_signed || !is_part_of_signature(cut(parameter, '=').first))
      query.append(query.empty() ? "" : "&").append(parameter);
  }
  return query;
}

}  // namespace translucent::cache
