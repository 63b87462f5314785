#include "cache/icp_answer.h"

#include "cache/policy/reuse.h"

namespace translucent::cache {
namespace {

std::optional<std::uint16_t> http_port_on(const IpAddress& address, const Config& config) {
  const auto& listen = config.fixed.listen;
  const auto found = std::ranges::find_if(listen, [&](const ListenAddress& where) { return where.covers(address); });
  return found == listen.end() ? std::nullopt : std::optional{found->port};
}

}  // namespace

std::optional<IcpQuestion> IcpQuestion::of(const icp::Message& message, const IpAddress& asker,
                                           const IpAddress& asked) {
  const bool is_discovery = std::holds_alternative<icp::NoInterceptQuery>(message);
  if (!is_discovery && !std::holds_alternative<icp::Query>(message)) return std::nullopt;
  return IcpQuestion{header_of(message), std::string{url_of(message)}, is_discovery, asker, asked};
}

icp::Reply answer_probe(const IcpQuestion& question, const Config& config, bool is_stopping, Load load) {
  const bool declines = is_stopping || load.is_full || config.accelerated || !http_port_on(question.asked, config);
  icp::Reply reply = question.reply(declines ? icp::Opcode::miss_no_fetch : icp::Opcode::miss);
  reply.extensions.load = load.level;
  return reply;
}

Result<http::Url, icp::Opcode> screen(const IcpQuestion& question, const Config& config, bool is_stopping) {
  if (!config.clients.admits(question.asker)) return icp::Opcode::denied;
  auto url = http::Url::parse(question.url);
  if (!url) return icp::Opcode::error;
  if (!config.destinations.may_admit(url->host)) return icp::Opcode::denied;
  if (is_stopping || config.accelerated || !http_port_on(question.asked, config)) return icp::Opcode::miss_no_fetch;
  return config.upgraded(std::move(*url));
}

icp::Reply answer(const IcpQuestion& question, const Head* stored, const Config& config, WallTime now) {
  // A HIT has to hold until the HTTP request has come.
  const bool is_hit = stored != nullptr && !stored->provenance.is_local &&
                      policy::decide_reuse({.min_fresh = 30s}, *stored, now) == policy::Reuse::serve;
  icp::Reply reply = question.reply(is_hit ? icp::Opcode::hit : icp::Opcode::miss);
  if (question.is_discovery) reply.extensions.http_port = http_port_on(question.asked, config);
  return reply;
}

}  // namespace translucent::cache
