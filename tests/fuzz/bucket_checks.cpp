#include "cache/store/bucket/layout.h"
#include "common/s3/answers.h"
#include "common/s3/credentials.h"
#include "common/text.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

namespace bucket = cache::bucket;

bool check_s3_url(std::string_view input) {
  if (!reads_back<s3::Location>(input)) return false;
  const s3::Location location = *s3::Location::parse(input);
  require(percent_encoded(location.bucket + location.prefix) == location.bucket + location.prefix,
          "a path needs no encoding");
  return true;
}

bool check_s3_credentials(std::string_view input) {
  const auto keys = s3::Credentials::parse(input, "file", "");
  require(keys || keys.error().message.find("hush") == std::string::npos, "an error quotes no key");
  require(!keys || (keys->key_id + keys->session_token).find_first_of("\r\n ") == std::string::npos,
          "a key fits a header");
  return static_cast<bool>(keys);
}

bool check_s3_answer(std::string_view input) {
  const s3::Settings settings{*s3::Location::parse("http://host/bucket"), "region"};
  for (const unsigned status : {301, 400, 403, 503}) {
    const std::string message = s3::failure_in(status, input, "", settings).message;
    require(printable(message) == message && message.size() < 400, "a message is one short line");
  }
  std::size_t size = 0;
  for (const std::string& text : s3::elements_in(input, "Key")) size += text.size();
  require(size <= input.size(), "elements do not overlap");
  return size > 0 || !s3::element_in(input, "Code").empty();
}

bool check_bucket_format(std::string_view input) {
  const auto salt = bucket::salt_in(input);
  require(!salt || bucket::format_text(*salt) == input, "a format is taken only as it was written");
  return static_cast<bool>(salt);
}

bool check_bucket_name(std::string_view input) {
  const auto key = bucket::key_named(input);
  require(!key || input.starts_with(bucket::entry_name(*key)), "a name is under its key's");
  require(!key || percent_encoded(input) == input, "a name needs no encoding");
  return key.has_value();
}

bool check_bucket_object(std::string_view input) {
  const auto record = bucket::record_in(input);
  if (!record) return false;
  const auto blocks =
      bucket::checked_blocks(input.substr(bucket::preamble_size(input).value()), record->provenance.body_id, 0);
  require(
      !blocks || blocks->empty() || record->provenance.body_id != 7 || *blocks == std::vector<std::string_view>{"body"},
      "a changed body is not taken");
  return blocks.has_value();
}

std::string example_bucket_object() {
  std::string object = bucket::preamble_of({.key = "http://a/b", .provenance = {7}, .body_size = 4});
  bucket::BlockWriter writer{7};
  std::string_view body = "body";
  writer.append(body, object);
  writer.end_block(object);
  return object;
}

}  // namespace

std::vector<ParserCheck> bucket_checks() {
  return {
      {"s3_url", check_s3_url, {"https://s3.example.org/bucket/a/b/", "http://[fd00::1]:9000/bucket"}},
      {"s3_credentials",
       check_s3_credentials,
       {"[default]\naws_access_key_id = hush\naws_secret_access_key = hush/+\n[other]\naws_session_token: hush\n"}},
      {"s3_answer",
       check_s3_answer,
       {"<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region></Error>",
        "<ListBucketResult><Contents><Key>a&amp;b</Key></Contents><Key>c</Key></ListBucketResult>"}},
      {"bucket_format", check_bucket_format, {bucket::format_text("0123456789abcdef")}},
      {"bucket_name",
       check_bucket_name,
       {bucket::entry_name({1, 2}), bucket::renewal_name(bucket::entry_name({UINT64_MAX, 3}))}},
      {"bucket_object", check_bucket_object, {example_bucket_object()}},
  };
}

}  // namespace translucent
