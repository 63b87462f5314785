#include "cli/icp_query.h"

#include <map>

#include "common/descriptor.h"
#include "common/error.h"
#include "common/net/name_lookup.h"
#include "common/random.h"
#include "common/system/readiness.h"
#include "common/text.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::cli {
namespace {

/// As `ask`. A failure is an errno: ETIMEDOUT for silence, and ECONNREFUSED for a closed port.
Result<IcpReply, int> exchange_icp(const Endpoint& server, icp::Message query, Duration timeout) {
  const SocketAddress address{server};
  const Descriptor line{socket(address.family(), SOCK_DGRAM | SOCK_CLOEXEC, 0)};
  if (!line || connect(line.get(), address.get(), address.size()) < 0) return errno;

  const Instant deadline = Clock::now() + timeout;
  std::map<std::uint32_t, Instant> sent;
  for (Instant resend = Clock::now(); Clock::now() < deadline;) {
    if (Clock::now() >= resend) {
      const std::uint32_t number = random_nonzero();
      std::visit([&](auto& message) { message.header.request_number = number; }, query);
      const auto datagram = icp::encode(query).value();
      sent[number] = Clock::now();
      if (send(line.get(), datagram.data(), datagram.size(), 0) < 0) return errno;
      resend += timeout / 3 + 1ms;
    }
    pollfd source{line.get(), POLLIN};
    if (!wait_for_any({&source, 1}, std::min(resend, deadline))) continue;

    const auto datagram = std::make_shared<std::vector<std::uint8_t>>(icp::max_message_size);
    const ssize_t size = recv(line.get(), datagram->data(), datagram->size(), 0);
    if (size < 0) return errno;
    datagram->resize(size);
    const auto reply = icp::parse(*datagram);
    const auto asked = reply ? sent.find(header_of(*reply).request_number) : sent.end();
    if (asked != sent.end()) return IcpReply{datagram, *reply, Clock::now() - asked->second};
  }
  return ETIMEDOUT;
}

/// Nothing is meant to listen at the origin, so what `ask` says of a cache would mislead here.
Error no_router_toward(const IpAddress& origin, int code, Duration timeout) {
  if (code == ECONNREFUSED) {
    return error("no router answers on the way to {}; the query went on until that host or a firewall refused it",
                 origin);
  }
  if (code == ETIMEDOUT) {
    return error(
        "no router answers on the way to {} in {} ms; none has a cache to name, or a firewall drops UDP port {}",
        origin, timeout / 1ms, icp::default_port);
  }
  return error("cannot send a query toward {}: {}", origin, errno_text(code));
}

}  // namespace

Result<Target> Target::parse(std::string_view text) {
  const auto [scheme_text, rest] = cut(cut(text, '#').first, ':');
  const std::string scheme = to_lower(scheme_text);
  const Error refusal = error("'{}' is not an http or https URL", text);
  if ((scheme != "http" && scheme != "https") || !rest.starts_with("//") || text.size() > 16'000) return refusal;

  const auto path_start = std::min(rest.find_first_of("/?", 2), rest.size());
  const auto authority = rest.substr(2, path_start - 2);
  const std::uint16_t default_port = scheme == "https" ? 443 : 80;
  const auto server = HostPort::Parser{default_port}(authority.substr(authority.rfind('@') + 1));
  if (!server) return refusal;

  const std::string with_port = server->to_string();
  const std::string origin = fmt::format(
      "{}://{}/", scheme, server->port == default_port ? with_port.substr(0, with_port.rfind(':')) : with_port);
  const std::string url =
      origin + std::string{rest.substr(path_start + (rest.substr(path_start).starts_with('/') ? 1 : 0))};
  return Target{url, scheme == "https" ? origin : std::string{cut(url, '?').first.substr(0, 1024)}, server->host};
}

Result<IcpReply> ask(const Endpoint& server, icp::Message query, Duration timeout) {
  const auto heard = exchange_icp(server, query, timeout);
  if (heard) return *heard;
  if (heard.error() == ETIMEDOUT) return error("no answer in {} ms", timeout / 1ms);
  return Error{heard.error() == ECONNREFUSED ? "nothing listens on that port" : errno_text(heard.error())};
}

Result<IcpReply> ask_toward(const Target& target, Duration timeout, std::uint32_t options) {
  auto origins = resolve({target.host, icp::default_port}, timeout);
  if (!origins) return origins.error();
  const auto same_family = [](const Endpoint& a, const Endpoint& b) { return a.address.is_v4() == b.address.is_v4(); };
  origins->erase(std::unique(origins->begin(), origins->end(), same_family), origins->end());

  std::optional<Error> first_failure;
  for (const Endpoint& origin : *origins) {
    const auto heard = exchange_icp(origin, icp::Query{{.options = options}, {}, target.disclosed}, timeout);
    if (heard) return *heard;
    if (!first_failure) first_failure = no_router_toward(origin.address, heard.error(), timeout);
  }
  return *first_failure;
}

Endpoint named_by(const icp::NextHop& answer) {
  const auto& ipv6 = answer.extensions.ipv6_next_hop;
  return {ipv6 ? IpAddress{*ipv6} : IpAddress{answer.address}, answer.extensions.icp_port.value_or(icp::default_port)};
}

}  // namespace translucent::cli
