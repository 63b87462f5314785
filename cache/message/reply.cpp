#include "cache/message/reply.h"

#include <fmt/format.h>

#include "cache/body/memory_body.h"
#include "cache/message/number_text.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

/// The page is plain text, but a client that sniffs must find no markup in it either.
std::string harmless(std::string_view text) {
  std::string safe;
  for (const char c : printable(text)) safe += c == '<' ? "%3C" : c == '>' ? "%3E" : std::string(1, c);
  return safe;
}

}  // namespace

std::string_view name_of(CacheStatus::Outcome outcome) {
  switch (outcome) {
    case CacheStatus::Outcome::hit: return "hit";
    case CacheStatus::Outcome::uri_miss: return "uri-miss";
    case CacheStatus::Outcome::vary_miss: return "vary-miss";
    case CacheStatus::Outcome::stale: return "stale";
    case CacheStatus::Outcome::request: return "request";
    case CacheStatus::Outcome::method: return "method";
    case CacheStatus::Outcome::bypass: return "bypass";
    case CacheStatus::Outcome::own_reply: return "own-reply";
  }
  return "unknown";
}

Reply Reply::whole(Object object, const CacheStatus& cache_status) {
  const std::uint64_t size = object.body->size();
  auto stream = object.body->open({0, size});
  return {std::move(object.head), std::move(stream), size, cache_status, std::move(object.body)};
}

Reply Reply::page(http::ResponseHead head, std::string text, const http::Identity& identity,
                  const CacheStatus& cache_status) {
  if (!head.fields.has("Content-Type")) head.fields.add("Content-Type", "text/plain");
  head.fields.add("X-Content-Type-Options", "nosniff");
  if (!head.fields.has("Cache-Control")) head.fields.add("Cache-Control", "no-store");
  const WallTime now = WallClock::now();
  const Object object{Head::make(policy::Response::assess(std::move(head), {}, {now, now}), identity),
                      MemoryBody::of(std::move(text))};
  return whole(object, cache_status);
}

Reply Reply::error_page(const Problem& problem, const http::Identity& identity, CacheStatus cache_status) {
  const std::string proxy_status = fmt::format("{}; error={}", identity.status_name(), problem.error_type());
  auto head = http::response_with(problem.status(), {{"Proxy-Status", proxy_status}});
  if (problem.retry_after > 0s) head.fields.add("Retry-After", std::to_string(problem.retry_after.count()));
  std::string text = fmt::format("{} {} (from the cache {})\n{}\n", head.status, head.reason, identity.status_name(),
                                 harmless(problem.detail));
  cache_status.detail = name_of(problem.kind);
  Reply reply = page(std::move(head), std::move(text), identity, cache_status);
  reply.problem = problem;
  // It is hop-by-hop, so the head would lose it.
  if (problem.kind == Problem::Kind::login_needed)
    reply.own_fields.add("Proxy-Authenticate", R"(Basic realm="Translucent", charset="UTF-8")");
  return reply;
}

Reply Reply::none() {
  return {.head = std::make_shared<const Head>(Head{{.head = {.status = 0}}}),
          .cache_status = {CacheStatus::Outcome::uri_miss}};
}

void Reply::write_per_reply_fields(std::string& out, WallTime now) const {
  out.append("Cache-Status: ").append(head->cache_status);
  const bool is_hit = cache_status.outcome == CacheStatus::Outcome::hit;
  if (is_hit) {
    append_number(out, "; hit; ttl=", head->freshness.remaining(now).count(), "");
  } else if (cache_status.outcome != CacheStatus::Outcome::own_reply) {
    out.append("; fwd=").append(name_of(cache_status.outcome));
  }
  if (cache_status.upstream_status != 0) append_number(out, "; fwd-status=", cache_status.upstream_status, "");
  if (cache_status.stored) out += "; stored";
  if (cache_status.collapsed) out += "; collapsed";
  if (!cache_status.detail.empty()) out.append("; detail=").append(cache_status.detail);
  out += "\r\n";

  // RFC 9111 section 5.1: an Age says that the origin did not make this response for this request.
  if (is_hit || cache_status.is_stale_fallback() || cache_status.collapsed || head->head.fields.has("Age")) {
    append_number(out, "Age: ", std::min(head->freshness.age(now), http::forever).count(), "\r\n");
  }
  if (own_fields.size() > 0) own_fields.write_to(out);
}

}  // namespace translucent::cache
