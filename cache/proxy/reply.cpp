#include "cache/proxy/reply.h"

#include <fmt/compile.h>

#include "cache/store/memory_body.h"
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

std::string_view name_of(Handling::Outcome outcome) {
  switch (outcome) {
    case Handling::Outcome::hit: return "hit";
    case Handling::Outcome::uri_miss: return "uri-miss";
    case Handling::Outcome::vary_miss: return "vary-miss";
    case Handling::Outcome::stale: return "stale";
    case Handling::Outcome::request: return "request";
    case Handling::Outcome::method: return "method";
    case Handling::Outcome::bypass: return "bypass";
    case Handling::Outcome::own_reply: return "own-reply";
  }
  return "unknown";
}

Reply Reply::whole(Object object, const Handling& handling) {
  const std::uint64_t size = object.body->size();
  auto stream = object.body->open({0, size});
  return {std::move(object.head), std::move(stream), size, handling, std::move(object.body)};
}

Reply Reply::page(http::ResponseHead head, std::string text, const Identity& identity, const Handling& handling) {
  if (!head.fields.has("Content-Type")) head.fields.add("Content-Type", "text/plain");
  head.fields.add("X-Content-Type-Options", "nosniff");
  if (!head.fields.has("Cache-Control")) head.fields.add("Cache-Control", "no-store");
  const WallTime now = WallClock::now();
  const Object object{Head::make(policy::Response::assess(std::move(head), {}, {now, now}), identity),
                      MemoryBody::of(std::move(text))};
  return whole(object, handling);
}

Reply Reply::about(const Problem& problem, const Identity& identity, Handling handling) {
  const std::string proxy_status = fmt::format("{}; error={}", identity.status_name(), problem.error_type());
  auto head = http::response_with(problem.status(), {{"Proxy-Status", proxy_status}});
  std::string text = fmt::format("{} {} (from the cache {})\n{}\n", head.status, head.reason, identity.status_name(),
                                 harmless(problem.detail));
  handling.detail = name_of(problem.kind);
  return page(std::move(head), std::move(text), identity, handling);
}

void Reply::write_particulars(std::string& out, WallTime now) const {
  const auto to = std::back_inserter(out);
  const bool is_hit = handling.outcome == Handling::Outcome::hit;
  if (is_hit) {
    fmt::format_to(to, FMT_COMPILE("; hit; ttl={}"), head->freshness.remaining(now).count());
  } else if (handling.outcome != Handling::Outcome::own_reply) {
    out.append("; fwd=").append(name_of(handling.outcome));
  }
  if (handling.upstream_status != 0) fmt::format_to(to, FMT_COMPILE("; fwd-status={}"), handling.upstream_status);
  if (handling.stored) out += "; stored";
  if (handling.collapsed) out += "; collapsed";
  if (!handling.detail.empty()) out.append("; detail=").append(handling.detail);
  out += "\r\n";

  // RFC 9111 section 5.1: an Age says that the origin did not make this response for this request.
  if (is_hit || handling.is_stand_in() || handling.collapsed || head->head.fields.has("Age")) {
    fmt::format_to(to, FMT_COMPILE("Age: {}\r\n"), std::min(head->freshness.age(now), http::forever).count());
  }
  if (own_fields.size() > 0) own_fields.write_to(out);
}

}  // namespace translucent::cache
