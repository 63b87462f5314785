#include "common/s3/answers.h"

#include <fmt/core.h>

#include <array>

#include "common/text.h"

namespace translucent::s3 {
namespace {

constexpr std::array<std::pair<std::string_view, char>, 8> entities{{{"&amp;", '&'},
                                                                     {"&lt;", '<'},
                                                                     {"&gt;", '>'},
                                                                     {"&quot;", '"'},
                                                                     {"&apos;", '\''},
                                                                     {"&#34;", '"'},
                                                                     {"&#39;", '\''},
                                                                     {"&#43;", '+'}}};

std::string unescaped(std::string_view text) {
  std::string plain;
  while (!text.empty()) {
    const auto* const entity =
        text.front() != '&' ? entities.end()
                            : std::ranges::find_if(entities, [&](auto one) { return text.starts_with(one.first); });
    plain += entity == entities.end() ? text.front() : entity->second;
    text.remove_prefix(entity == entities.end() ? 1 : entity->first.size());
  }
  return plain;
}

std::string word_or_nothing(std::string_view text, bool (*fits)(char)) {
  return std::string{text.size() <= 48 && std::ranges::all_of(text, fits) ? text : ""};
}

/// A key's id has no small letters, so it cannot pass for one.
std::string code_in(std::string_view body) {
  std::string code = word_or_nothing(element_in(body, "Code"), [](char c) { return is_letter(c) || is_digit(c); });
  return std::ranges::any_of(code, [](char c) { return c >= 'a'; }) ? code : "";
}

bool is_among(std::string_view code, std::initializer_list<std::string_view> codes) {
  return std::ranges::count(codes, code) > 0;
}

/// Empty if the code says no more than its name does.
std::string advice_on(unsigned status, std::string_view code, std::string_view region, const Settings& settings) {
  const Location& location = settings.location.value();
  const bool is_elsewhere = status == 301 || status == 307;
  if ((is_elsewhere || status == 400) && !region.empty() && region != settings.region) {
    return fmt::format("the bucket is in the region {0}, and not in {1}; set --s3-region {0}{2}", region,
                       settings.region, is_elsewhere ? ", and give --s3 that region's host" : "");
  }
  if (is_elsewhere) return "the bucket is at another host; check --s3";
  if (is_among(code, {"AuthorizationHeaderMalformed", "InvalidRegion"}))
    return "the region is wrong; check --s3-region";
  if (is_among(code, {"NoSuchBucket", "InvalidBucketName"}))
    return fmt::format("the server has no bucket named {}; make it, or check --s3", location.bucket);
  if (code == "InvalidAccessKeyId") return "the server does not know the access key; check aws_access_key_id";
  if (code == "SignatureDoesNotMatch") return "the secret key is wrong; check aws_secret_access_key";
  if (is_among(code, {"ExpiredToken", "InvalidToken", "InvalidTokenId", "TokenRefreshRequired"}))
    return "the session token is wrong or has expired; renew the keys";
  if (code == "RequestTimeTooSkewed") return "this host's clock is far from the server's; set it";
  if (status == 507 || code.find("Quota") != std::string_view::npos) return "the bucket is full";
  if (code == "AccessDenied")
    return "the key lacks a right; it needs to list the bucket, and to get, put and delete its objects";
  if (status < 500 && code.empty()) {
    return fmt::format("{} does not answer as an S3 server does; check the scheme, host and port of --s3",
                       location.server);
  }
  return "";
}

}  // namespace

std::vector<std::string> elements_in(std::string_view xml, std::string_view name) {
  const std::string opening = fmt::format("<{}>", name);
  const std::string closing = fmt::format("</{}>", name);
  std::vector<std::string> texts;
  for (std::size_t start = xml.find(opening); start != std::string_view::npos; start = xml.find(opening)) {
    xml.remove_prefix(start + opening.size());
    const std::size_t end = xml.find(closing);
    if (end == std::string_view::npos) break;
    texts.push_back(unescaped(xml.substr(0, end)));
    xml.remove_prefix(end);
  }
  return texts;
}

std::string element_in(std::string_view xml, std::string_view name) {
  std::vector<std::string> texts = elements_in(xml, name);
  return texts.empty() ? "" : std::move(texts.front());
}

Failure failure_in(unsigned status, std::string_view body, std::string_view region, const Settings& settings) {
  using Kind = Failure::Kind;
  const std::string code = code_in(body);
  const std::string named_region =
      word_or_nothing(region.empty() ? element_in(body, "Region") : std::string{region},
                      [](char c) { return (c >= 'a' && c <= 'z') || is_digit(c) || c == '-'; });
  // A 200 is the end of a multipart upload that has failed after its headers were sent.
  const bool is_passing = (status >= 500 && status != 501 && status != 507) || status == 200 || status == 408 ||
                          status == 429 ||
                          is_among(code, {"RequestTimeout", "BadDigest", "XAmzContentSHA256Mismatch", "IncompleteBody",
                                          "ConditionalRequestConflict", "OperationAborted"});
  const Kind kind = code == "NoSuchKey"              ? Kind::absent
                    : status == 412 || status == 416 ? Kind::changed
                    : is_passing                     ? Kind::passing
                                                     : Kind::refused;
  const std::string answer = fmt::format("{}{}{}", status, code.empty() ? "" : " ", code);
  const std::string advice = advice_on(status, code, named_region, settings);
  return {kind, advice.empty() ? "the server answers " + answer : fmt::format("{} ({})", advice, answer)};
}

}  // namespace translucent::s3
