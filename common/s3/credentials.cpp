#include "common/s3/credentials.h"

#include <cstdlib>
#include <map>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::s3 {
namespace {

/// Two of them go into headers.
Result<Credentials> if_printable(Credentials found, std::string_view place) {
  const auto is_visible = [](char c) { return c > ' ' && c <= '~'; };
  if (std::ranges::all_of(found.key_id + found.session_token, is_visible) && printable(found.secret) == found.secret)
    return found;
  return error("{}: the key id, the secret or the session token has a space, or a character that is not ASCII", place);
}

Result<Credentials> from_environment() {
  Credentials found{std::string{trim(variable("AWS_ACCESS_KEY_ID"))},
                    std::string{trim(variable("AWS_SECRET_ACCESS_KEY"))},
                    std::string{trim(variable("AWS_SESSION_TOKEN"))}};
  if (!found.key_id.empty() && !found.secret.empty()) return if_printable(std::move(found), "the AWS_* variables");
  return error("--s3 needs keys; give --s3-credentials-file, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
}

/// "[name]", or "[profile name]" as in ~/.aws/config.
std::string profile_in(std::string_view line) {
  const std::string_view name = trim(cut(line.substr(1), ']').first);
  return std::string{name.starts_with("profile ") ? trim(cut(name, ' ').second) : name};
}

}  // namespace

std::string_view variable(const char* name) {
  const char* const value = getenv(name);
  return value != nullptr ? value : "";
}

Result<Credentials> Credentials::load(const std::string& file) {
  const std::string path = file.empty() && variable("AWS_ACCESS_KEY_ID").empty()
                               ? std::string{variable("AWS_SHARED_CREDENTIALS_FILE")}
                               : file;
  if (path.empty()) return from_environment();
  const auto text = read_small_file(path);
  if (!text) return error("--s3-credentials-file: {}", text.error().message);
  return parse(*text, path, variable("AWS_PROFILE"));
}

Result<Credentials> Credentials::parse(std::string_view text, std::string_view file_name, std::string_view profile) {
  std::map<std::string, Credentials, std::less<>> profiles;
  std::string current = "default";
  for (const ConfigLine& line : split_config(text, file_name)) {
    if (line.text.starts_with('[')) current = profile_in(line.text);
    if (line.text.starts_with('[') || line.text.starts_with(';')) continue;
    const std::size_t separator = line.text.find_first_of("=:");
    if (separator == std::string::npos) return error("{}: write each line as NAME = VALUE", line.place);
    // As the last word, so that "export NAME=VALUE" will do.
    const std::vector<std::string_view> words = split(std::string_view{line.text}.substr(0, separator));
    const std::string name = words.empty() ? "" : to_lower(words.back());
    const std::string_view rest = std::string_view{line.text}.substr(separator + 1);
    const std::string value{unquote(trim(rest.substr(0, rest.find(" ;"))))};
    if (name == "aws_access_key_id") profiles[current].key_id = value;
    if (name == "aws_secret_access_key") profiles[current].secret = value;
    if (name == "aws_session_token") profiles[current].session_token = value;
  }

  const bool takes_any = profile.empty() && profiles.size() == 1;
  const std::string_view wanted = profile.empty() ? "default" : profile;
  const auto found = takes_any ? profiles.begin() : profiles.find(wanted);
  if (found == profiles.end() || found->second.key_id.empty() || found->second.secret.empty()) {
    return error("{} needs aws_access_key_id and aws_secret_access_key under [{}]{}", file_name, wanted,
                 profiles.size() > 1 ? "; AWS_PROFILE chooses another profile" : "");
  }
  return if_printable(found->second, file_name);
}

}  // namespace translucent::s3
