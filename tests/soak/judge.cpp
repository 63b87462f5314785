#include "tests/soak/judge.h"

#include <fmt/core.h>

#include <array>
#include <set>

#include "common/text.h"

namespace translucent::soak {
namespace {

using testbed::HttpMessage;

bool may_be_given(const Order& order, std::uint64_t version, Instant asked, Instant ended) {
  const Traits& traits = order.object.traits();
  if (traits.versioning != Versioning::none && traits.versioning != Versioning::clock) return version == order.version;
  // A request may share a fetch whose response a fault has been holding up.
  const Duration age = order.action == Action::reload ? 0s : traits.lifetime.value_or(0s) + longest_silence;
  const Instant oldest = std::max(asked - age, Instant{});
  return version >= order.object.version_at(oldest) && version <= order.object.version_at(ended);
}

bool is_fitting_status(const Order& order, unsigned status) {
  return status == 200 || (status == 206 && order.action == Action::range) ||
         (status == 304 && order.action == Action::revalidate);
}

Finding judge_cut(const Order& order, const HttpMessage& response, std::uint64_t version, Instant ended) {
  const Traits& traits = order.object.traits();
  std::string reason = fmt::format("cut short after {} bytes", response.body.size());
  if (traits.versioning == Versioning::clock && version != order.object.version_at(ended)) {
    return {Verdict::excused_changed, std::move(reason)};
  }
  return {Verdict::failure, std::move(reason)};
}

Finding judge_body(const Order& order, const HttpMessage& response, std::uint64_t version, Instant ended) {
  const bool is_part = response.status == 206;
  const std::uint64_t size = order.object.size(version);
  const std::uint64_t start = is_part ? order.start : 0;
  const std::uint64_t end = is_part || order.action == Action::abort ? order.end : size;
  if (is_part && response.field("Content-Range") != fmt::format("bytes {}-{}/{}", start, end - 1, size)) {
    return {Verdict::wrong_body,
            fmt::format("asked for {}-{}, got {}", start, end - 1, response.field("Content-Range"))};
  }
  const std::string& body = response.body;
  if (body.size() > end - start || (response.complete && body.size() < end - start)) {
    return {Verdict::wrong_body, fmt::format("{} bytes in place of {}", body.size(), end - start)};
  }
  if (const std::string expected = order.object.bytes(version, start, body.size()); body != expected) {
    const auto offset = std::ranges::mismatch(body, expected).in1 - body.begin();
    return {Verdict::wrong_body, fmt::format("byte {} of version {} differs", start + offset, version)};
  }
  return response.complete ? Finding{} : judge_cut(order, response, version, ended);
}

}  // namespace

std::string_view name_of(Verdict verdict) {
  constexpr std::array names{"right", "excused: changed at the origin", "wrong body", "hang", "failure"};
  return names.at(static_cast<std::size_t>(verdict));
}

Finding judge(const Order& order, const HttpMessage& response, Instant asked, Instant ended) {
  if (response.status == 0) return {Verdict::failure, "closed without a response"};
  if (!is_fitting_status(order, response.status)) {
    return {Verdict::failure, fmt::format("status {}: {}", response.status, printable(response.body.substr(0, 200)))};
  }
  if (response.has("Set-Cookie") && response.field("Set-Cookie") != std::to_string(order.client)) {
    return {Verdict::wrong_body, fmt::format("the cookie of client {}", printable(response.field("Set-Cookie")))};
  }
  const std::string tag = response.field("ETag");
  const auto version = order.object.traits().has_tag ? version_in(tag) : 0;
  if (!version || !may_be_given(order, *version, asked, ended)) {
    return {Verdict::wrong_body, fmt::format("version {} is out of date, or another request's", printable(tag))};
  }
  if (response.status != 304) return judge_body(order, response, *version, ended);
  if (*version == order.version) return {};
  return {Verdict::wrong_body, fmt::format("304 for version {} to a client that has {}", *version, order.version)};
}

bool has_looped(const HttpMessage& request) {
  const std::string via = request.field("Via");
  std::set<std::string_view> caches;
  // An entry is a version of HTTP, which may differ between two visits, and then the cache.
  return std::ranges::any_of(
      split(via, ","), [&](std::string_view entry) { return !caches.insert(cut(trim(entry), ' ').second).second; });
}

}  // namespace translucent::soak
