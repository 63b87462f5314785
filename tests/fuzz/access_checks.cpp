#include "cache/access/passwords.h"
#include "cache/access/rules.h"
#include "common/text.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

bool check_access_rule(std::string_view input) {
  const auto rule = cache::AccessRule::parse(input, {});
  if (!rule) return false;
  const http::Url url = *http::Url::parse("http://a.test/b");
  const auto verdict = rule->judge({{}, "GET", url, "alice", std::span<const IpAddress>{}});
  const bool allows = equal_ignoring_case(split(input).front(), "allow");
  require(!verdict || verdict == (allows ? cache::AccessVerdict::allow : cache::AccessVerdict::deny),
          "with all facts, a rule says what it begins with");
  return true;
}

bool check_port_list(std::string_view input) {
  cache::PortList ports;
  if (!ports.add(input)) return false;
  require(!ports.has(0) && ports.has(ports.ranges.back().first) && ports.has(ports.ranges.back().second),
          "a range has its ends");
  return true;
}

bool check_basic_login(std::string_view input) {
  const auto login = cache::BasicLogin::parse(input);
  require(!login || (login->user.find(':') == std::string::npos && login->password.find('\0') == std::string::npos),
          "all of a password counts");
  return login.has_value();
}

bool check_password_file(std::string_view input) {
  const auto file = cache::PasswordFile::parse(split_config(input, "file"));
  if (!file) return false;
  const std::string& hash = file->hash_for("alice").second;
  // Other kinds name their own cost.
  if (hash.empty() || hash.starts_with("$apr1$") || hash.starts_with("{SHA}"))
    require(!cache::is_password_of("guess", hash), "no hash takes any password");
  return true;
}

}  // namespace

std::vector<ParserCheck> access_checks() {
  return {
      {"access_rule",
       check_access_rule,
       {"allow from=private,10.0.0.1 !to=.a.test,192.0.2.0/24 port=80,1025-2000",
        "deny method=GET user=* url=^http://a/"}},
      {"port_list", check_port_list, {"80, 443,1025-65535"}},
      {"basic_login", check_basic_login, {"Basic YWxpY2U6c2VjcmV0", "basic YTpiYw=="}},
      {"password_file",
       check_password_file,
       {"alice:{SHA}0123456789abcdefghijklmnopq=\nbob:$apr1$salt$abcdefghijklmnopqrstuv\ncarol:!"}},
  };
}

}  // namespace translucent
