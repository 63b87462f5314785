#include "tests/soak/traffic.h"

#include <fmt/core.h>

#include <array>
#include <utility>

namespace translucent::soak {
namespace {

/// Of 10,000. A request that passes four caches costs some fifty hits, so these weights decide how long a run takes.
constexpr auto busy_shares = std::to_array<Share>({
    {7100, Family::hot},
    {500, Family::hot, Action::range},
    {500, Family::hot, Action::revalidate},
    {10, Family::hot, Action::reload},
    {200, Family::cold},
    {10, Family::cold, Action::hang_up},
    {2, Family::large},
    {4, Family::large, Action::range},
    {2, Family::large, Action::abort},
    {22, Family::chunked},
    {10, Family::chunked, Action::range},
    {550, Family::short_lived},
    {600, Family::changing},
    {150, Family::changing, Action::revalidate},
    {50, Family::changing, Action::range},
    {10, Family::changing, Action::reload},
    {70, Family::uncacheable},
    {10, Family::edited, Action::post},
    {70, Family::personal},
    {10, Family::personal, Action::range},
    {100, Family::with_cookie},
    {10, Family::with_cookie, Action::range},
    {10, Family::with_cookie, Action::revalidate},
});

constexpr auto patient_shares = std::to_array<Share>({
    {8, Family::slow},
    {2, Family::slow, Action::range},
    {2, Family::slow, Action::hang_up},
    {3, Family::slow_unvalidated},
    {3, Family::slow_uncacheable},
    {1, Family::slow_uncacheable, Action::hang_up},
    {2, Family::changing_large},
    {2, Family::changing_large, Action::range},
    {1, Family::changing_large, Action::abort},
    {1, Family::changing_large, Action::read_slowly},
    {3, Family::large, Action::read_slowly},
});

constexpr std::array all_crews{Crew{32, busy_shares}, Crew{24, patient_shares}};

}  // namespace

std::string_view name_of(Action action) {
  constexpr std::array names{"get", "range", "revalidate", "reload", "post", "read slowly", "abort", "hang up"};
  return names.at(static_cast<std::size_t>(action));
}

std::span<const Crew> crews() {
  return all_crews;
}

std::string Order::text() const {
  const bool is_post = action == Action::post;
  std::string head = fmt::format("{0} http://{1}{2} HTTP/1.1\r\nHost: {1}\r\n", is_post ? "POST" : "GET", object.host(),
                                 object.path());
  if (closes) head += "Connection: close\r\n";
  if (action == Action::range) head += fmt::format("Range: bytes={}-{}\r\n", start, end - 1);
  if (action == Action::revalidate) head += fmt::format("If-None-Match: {}\r\n", tag_of(version));
  if (action == Action::reload) head += "Cache-Control: no-cache\r\n";
  if (is_post || object.traits().versioning == Versioning::request)
    head += fmt::format("Soak-Version: {}\r\n", version);
  if (object.traits().versioning == Versioning::key) head += fmt::format("X-Api-Key: {}\r\n", version);
  if (object.traits().sets_cookie) head += fmt::format("Soak-Client: {}\r\n", client);
  if (!is_post) return head + "\r\n";
  const std::uint64_t size = object.size(version);
  return fmt::format("{}Content-Length: {}\r\n\r\n{}", head, size, object.bytes(version, 0, size));
}

Habit::Habit(const Crew& crew, unsigned client, std::uint64_t seed)
    : shares_{crew.shares}, client_{client}, dice_{scrambled(seed) + client + 1} {}

const Share& Habit::pick_share() {
  unsigned total = 0;
  for (const Share& share : shares_) total += share.weight;
  std::uint64_t lot = dice_.below(total);
  const Share* share = shares_.data();
  for (; lot >= share->weight; ++share) lot -= share->weight;
  return *share;
}

Order Habit::next(Instant now) {
  if (follow_up_) return *std::exchange(follow_up_, std::nullopt);

  const Share& share = pick_share();
  const Traits& traits = traits_of(share.family);
  // Nobody else posts to a client's object, so it knows which version it has to get.
  const auto index = share.action == Action::post ? client_ : static_cast<unsigned>(dice_.below(traits.count));
  Order order{.object = {share.family, index}, .action = share.action, .closes = dice_.one_in(25), .client = client_};

  const bool names_version = traits.versioning == Versioning::request || traits.versioning == Versioning::post;
  order.version = names_version ? dice_.below(UINT64_MAX) : order.object.version_at(now - dice_.between(0s, 3s));
  if (traits.versioning == Versioning::key) order.version = client_;
  if (share.action == Action::range || share.action == Action::abort) {
    const std::uint64_t size = order.object.size(0);
    order.start = share.action == Action::range ? dice_.below(size) : 0;
    order.end = order.start + 1 + dice_.below(size - order.start);
  }
  if (share.action == Action::post) follow_up_ = {.object = order.object, .version = order.version};
  return order;
}

}  // namespace translucent::soak
