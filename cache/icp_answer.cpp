#include "cache/icp_answer.h"

#include "cache/policy/reuse.h"

namespace translucent::cache {
namespace {

/// RFC 2187 section 5.2.3: a HIT has to hold until the HTTP request has come.
bool stays_fresh(const http::Url& url, Store& store, WallTime now) {
  const Object object = store.find(url.to_string(), {}).object;
  return object && !object.head->is_local &&
         policy::decide_reuse({.min_fresh = 30s}, *object.head, now) == policy::Reuse::serve;
}

}  // namespace

std::optional<IcpAnswer> answer_icp(const IcpQuestion& question, const Config& config, Store& store, bool is_stopping,
                                    WallTime now) {
  const bool is_discovery = std::holds_alternative<icp::NoInterceptQuery>(question.message);
  if (!is_discovery && !std::holds_alternative<icp::Query>(question.message)) return std::nullopt;

  const auto answer = [&](icp::Opcode opcode) {
    return IcpAnswer{
        {opcode, {.request_number = header_of(question.message).request_number}, url_of(question.message)}};
  };
  if (!any_contains(config.allowed_clients, question.asker)) return answer(icp::Opcode::denied);
  auto url = http::Url::parse(url_of(question.message));
  if (!url) return answer(icp::Opcode::error);
  const auto& listen = config.fixed.listen;
  const auto http = std::ranges::find_if(listen, [&](const auto& where) { return where.covers(question.asked); });
  if (is_stopping || http == listen.end()) return answer(icp::Opcode::miss_no_fetch);

  IcpAnswer result = answer(stays_fresh(*url, store, now) ? icp::Opcode::hit : icp::Opcode::miss);
  if (is_discovery) result.reply.extensions.http_port = http->port;
  if (is_discovery && result.reply.opcode == icp::Opcode::miss) result.expected = std::move(*url);
  return result;
}

}  // namespace translucent::cache
