#include "common/s3/settings.h"

#include <boost/url/parse.hpp>

#include "common/address.h"
#include "common/error.h"
#include "common/s3/credentials.h"
#include "common/text.h"

namespace translucent::s3 {
namespace {

constexpr std::string_view url_form = "write it as https://HOST/BUCKET or https://HOST/BUCKET/PREFIX";
constexpr std::size_t longest_path = 512;

/// Before 8.9, libcurl signs a path as it is given, and after that it encodes it. These come out the same.
bool is_plain(std::string_view word) {
  return word != "." && word != ".." && std::ranges::all_of(word, [](char c) {
           return is_letter(c) || is_digit(c) || c == '-' || c == '_' || c == '.';
         });
}

Result<std::string> parse_region(std::string_view text) {
  if (text.empty() || text.size() > 64 || !is_plain(text))
    return error("'{}' is no region; write one like eu-west-1", text);
  return std::string{text};
}

}  // namespace

Result<Location> Location::parse(std::string_view text) {
  // No message may repeat these.
  if (text.find_first_of("@?") != std::string_view::npos) {
    return error("the URL takes no login and no query; put the keys in --s3-credentials-file");
  }
  if (text.starts_with("s3://"))
    return error("'{}' names no server; {}, as with s3.eu-west-1.amazonaws.com", text, url_form);
  const auto url = boost::urls::parse_uri(text);
  const std::string scheme = url ? to_lower(url->scheme()) : "";
  if ((scheme != "http" && scheme != "https") || url->encoded_host().empty() || url->has_fragment())
    return error("'{}' is not a bucket's URL; {}", text, url_form);
  if (const auto port = parse_port(url->has_port() ? std::string{url->port()} : "80"); !port) return port.error();

  const std::string path{url->encoded_path()};
  const std::vector<std::string_view> words = split(path, "/");
  if (words.empty()) return error("'{}' names no bucket; {}", text, url_form);
  if (path.size() > longest_path || !std::ranges::all_of(words, is_plain)) {
    return error(
        "the bucket and the prefix in '{}' may have only letters, digits and -_./, up to {} of them, and no part that "
        "is . or ..",
        text, longest_path);
  }
  Location location{scheme + "://" + std::string{url->encoded_host_and_port()},
                    std::string{url->encoded_host_address()}, std::string{words.front()}};
  for (const auto word : std::span{words}.subspan(1)) location.prefix.append(word).append("/");
  return location;
}

std::string Location::to_string() const {
  const std::string text = fmt::format("{}/{}/{}", server, bucket, prefix);
  return text.substr(0, text.size() - 1);
}

void Settings::add_options(Options& options) {
  options.add({"s3", "URL", "an S3-compatible bucket that caches share: http[s]://HOST/BUCKET[/PREFIX]"}, location,
              Location::parse);
  options.add({"s3-region", "NAME", "its region (default: AWS_REGION, or else us-east-1)"}, region, parse_region);
  options.add({"s3-credentials-file", "FILE", "its keys, in AWS's format (default: the AWS_* variables)"},
              credentials_file, parse_text);
  for (const char* name : {"s3-region", "s3-credentials-file"}) options.add_need(name, {"s3"});
}

Result<> Settings::finish() {
  if (!location) return {};
  for (const char* name : {"AWS_REGION", "AWS_DEFAULT_REGION"}) {
    if (!region.empty() || variable(name).empty()) continue;
    const auto given = parse_region(variable(name));
    if (!given) return error("{}: {}", name, given.error().message);
    region = *given;
  }
  if (region.empty()) region = "us-east-1";
  const auto credentials = Credentials::load(credentials_file);
  return credentials ? Result<>{} : credentials.error();
}

}  // namespace translucent::s3
