#include "common/host_port.h"

#include "common/address.h"
#include "common/error.h"
#include "common/secrets.h"
#include "common/text.h"

namespace translucent {

Result<HostPort> HostPort::Parser::operator()(std::string_view text) const {
  if (const auto literal = Endpoint::parse(text, default_port)) {
    return HostPort{literal->address.to_string(), literal->port};
  }

  // The errors below quote a part, which would be taken for no password.
  if (text.find('@') != std::string_view::npos)
    return error("'{}' is not HOST[:PORT]; leave the login out", without_passwords(text));

  const auto [host, port_text] = cut(text, ':');
  const auto is_allowed = [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '.' || c == '_'; };
  const auto port = host.size() == text.size() ? default_port : parse_port(port_text);
  if (!port) return port.error();
  if (host.size() > 253 || !std::ranges::any_of(host, is_letter) || !std::ranges::all_of(host, is_allowed)) {
    return error("'{}' is neither a host name nor an address", host);
  }
  return HostPort{to_lower(host), *port};
}

std::string HostPort::to_string() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port) : fmt::format("[{}]:{}", host, port);
}

}  // namespace translucent
