#include "cache/client/mesh_purge.h"
#include "cache/routing/translucent/exchange.h"
#include "cache/routing/translucent/last_named.h"
#include "icp/encode.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

bool check_last_named(std::string_view input) {
  const auto saved = cache::LastNamed::parse(input);
  if (!saved) return false;
  const cache::DiscoverySettings settings{.trusted = private_ranges(), .stale_if_offline = Duration::max()};
  for (const cache::NextHop& next_hop : saved->usable(settings, WallTime{})) {
    require(any_contains(settings.trusted, next_hop.proxy.address), "a file names no cache that a router could not");
    for (const icp::Member& member : *next_hop.members)
      require(any_contains(settings.trusted, cache::http_of(member, true).address), "nor such a member");
  }
  return true;
}

bool check_member_list(std::string_view input) {
  const cache::DiscoverySettings settings{.trusted = private_ranges()};
  const auto list = cache::read_member_list(as_bytes(input), {{7}, {}, icp::members_url}, settings);
  if (!list) return false;
  require(cache::ranked(list->members, "key").size() <= icp::max_members, "a list is bounded");
  for (const icp::Member& member : list->members) {
    for (const bool prefers_v4 : {true, false})
      require(any_contains(settings.trusted, cache::http_of(member, prefers_v4).address), "every address is trusted");
  }
  return true;
}

bool check_cache_reply(std::string_view input) {
  const cache::DiscoverySettings settings{.trusted = private_ranges()};
  const auto reply = cache::read_cache_reply(as_bytes(input), {{7}, {}, "http://a/"}, settings);
  if (!reply) return false;
  for (const icp::Member& member : reply->members) {
    for (const bool prefers_v4 : {true, false})
      require(any_contains(settings.trusted, cache::http_of(member, prefers_v4).address), "every member is trusted");
  }
  return true;
}

bool check_purge_order(std::string_view input) {
  static const std::array keys{PeerKeys::derived_from(std::array{std::string{"a key"}})};
  const WallTime now{1000s};
  require(!cache::PurgeOrder::open(input, keys, now), "what is not sealed is no order");
  if (!input.starts_with("https://")) return false;
  const auto order = cache::PurgeOrder::open(keys[0].seal(input), keys, now);
  require(!order || cache::PurgeOrder::open(order->seal(keys[0], now), keys, now) == order, "an order reads back");
  return order.has_value();
}

/// A `Message` that answers request 7 with two members.
template <class Message>
std::string example_with_members(std::string_view url) {
  const std::string items = icp::encode_members(
      std::array{icp::Member{.id = 1, .ipv4 = {10, 0, 0, 1}}, icp::Member{.id = 2, .ipv6 = {0xfd}}});
  return std::string{
      as_text(icp::encode(Message{.header = {7}, .url = url, .extensions = {.members = items}}).value())};
}

}  // namespace

std::vector<ParserCheck> routing_checks() {
  return {
      {"last_named",
       check_last_named,
       {R"([{"next_hop":"10.0.0.1:3128","round_trip_us":5,"named":1,"signed":false,"members":[)"
        R"({"id":1,"weight":1,"draining":false,"member":"10.0.0.2:3128"}]}])",
        "[]"}},
      {"member_list", check_member_list, {example_with_members<icp::NextHop>(icp::members_url)}},
      {"cache_reply", check_cache_reply, {example_with_members<icp::Reply>("http://a/")}},
      {"purge_order",
       check_purge_order,
       {"https://purge.invalid:0/1000/url/http://a.test/b", "https://purge.invalid:0/999/pattern/[.]deb$"}},
  };
}

}  // namespace translucent
