#include "cli/proxy_address.h"

#include <boost/algorithm/string/replace.hpp>

#include "common/error.h"
#include "common/text.h"
#include "common/tls/base64.h"

namespace translucent::cli {
namespace {

std::string as_user_info(std::string_view text) {
  std::string encoded = percent_encoded(text);
  boost::replace_all(encoded, ":", "%3A");
  boost::replace_all(encoded, "/", "%2F");
  return encoded;
}

Result<ProxyLogin> parse_proxy_login(std::string_view text) {
  const auto [user, password] = cut(text, ':');
  ProxyLogin login{percent_decoded(user), percent_decoded(password)};
  const auto is_control = [](unsigned char c) { return c < ' ' || c == 0x7f; };
  // RFC 7617 section 2.
  if (user.empty() || user.size() == text.size() || login.user.find(':') != std::string::npos ||
      std::ranges::any_of(login.user + login.password, is_control)) {
    return error("a login is USER:PASSWORD, with no control characters");
  }
  return login;
}

}  // namespace

std::string ProxyLogin::field() const {
  return fmt::format("Proxy-Authorization: Basic {}\r\n", base64_of(user + ":" + password));
}

Result<ProxyAddress> ProxyAddress::parse(std::string_view text) {
  if (text.starts_with("http://")) text.remove_prefix(7);
  if (cut(text, ':').second.starts_with("//")) return error("only an http:// proxy can be used");
  if (text.ends_with('/')) text.remove_suffix(1);

  const std::size_t at = text.rfind('@');
  auto place = HostPort::Parser{3128}(text.substr(at + 1));
  // What should be its port may be a password that lacks its host.
  if (!place)
    return error("a proxy is [USER:PASSWORD@]HOST[:PORT], with a host name or an address, and a port up to 65535");
  if (at == std::string_view::npos) return ProxyAddress{std::move(*place)};
  auto login = parse_proxy_login(text.substr(0, at));
  if (!login) return login.error();
  return ProxyAddress{std::move(*place), std::move(*login)};
}

std::string ProxyAddress::url() const {
  if (!login) return "http://" + place.to_string();
  return fmt::format("http://{}:{}@{}", as_user_info(login->user), as_user_info(login->password), place.to_string());
}

}  // namespace translucent::cli
