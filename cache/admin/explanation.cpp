#include "cache/admin/explanation.h"

#include "cache/admin/advice.h"
#include "cache/client/url_rules.h"
#include "cache/digests/names.h"
#include "cache/fetch/look_up.h"
#include "cache/policy/storability.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/routing/preview.h"
#include "cache/store/bucket/bucket_store.h"
#include "cache/store/disk/disk_set.h"
#include "cache/store/key.h"

namespace translucent::cache {
namespace {

namespace json = boost::json;

constexpr std::uint64_t max_slices_to_count = 65'536;

std::string reason_for_lifetime(const Head& head, const policy::UrlRule* rule) {
  const auto given = policy::explicit_lifetime(head.head, head.directives, head.freshness.born);
  if (head.provenance.source == Source::digest) return "its digest names it, so it cannot change";
  if (policy::is_only_for_outages(head)) return "it is kept only to stand in while the origin is down";
  if (head.directives.is_per_client) return "its request may have had credentials, so each client's is validated";
  if (given && (rule == nullptr || !rule->rule.overrides)) return "the origin gave it";
  if (head.head.status >= 400 && !head.head.fields.has("Last-Modified")) return "--negative-ttl";
  if (rule != nullptr) return "the freshness rule";
  return head.head.fields.has("Last-Modified") ? "a tenth of the time since it was last modified"
                                               : "nothing gives it one";
}

json::object describe(const LookUp& found, const policy::UrlRule* rule) {
  json::object answer{{"stored", found.object || found.has_other_variants}, {"varies", found.has_other_variants}};
  if (rule != nullptr) answer["rule"] = printable(rule->text);
  if (const auto& head = found.object.head) {
    answer["tier"] = name_of(found.tier);
    answer["status"] = head->head.status;
    answer["varies"] = head->head.fields.has("Vary");
    answer["lifetime_seconds"] = head->freshness.lifetime.count();
    answer["fresh_seconds"] = head->freshness.remaining(WallClock::now()).count();
    constexpr std::array sources{"unrecorded", "origin", "keyed-link", "clear", "digest"};
    answer["source"] = sources.at(static_cast<std::size_t>(head->provenance.source));
    answer["lifetime_reason"] = reason_for_lifetime(*head, rule);
  }
  return answer;
}

Task<LookUp> find_head(const ActionTargets& cache, std::string key) {
  return look_up(cache.store, std::move(key), Waiter::make(cache.executor),
                 {.need = LookUpDepth::head, .is_use = false});
}

/// Those that may have something under `key`, and are not asked just now.
json::array tiers_out_of_reach(const Store& store, const std::string& key) {
  json::array tiers;
  for (const DiskStore* disk : store.disks().holders_of(hash_of(key))) {
    if (!disk->answers())
      tiers.emplace_back(printable(fmt::format("the disk {} is {}", disk->directory(), name_of(disk->state()))));
  }
  if (store.bucket() != nullptr && !store.bucket()->connection().is_up()) tiers.emplace_back("the bucket is down");
  return tiers;
}

/// The public copy, or else the private one under `url`, if that is not empty.
Task<json::object> describe_object(const ActionTargets& cache, Digest digest, std::string url) {
  LookUp found = co_await find_head(cache, digest.to_string());
  const bool is_public = static_cast<bool>(found.object);
  if (!is_public && !url.empty()) found = co_await find_head(cache, private_key(url));
  json::object answer = describe(found, nullptr);
  answer["digest"] = digest.to_string();
  if (found.object) answer["is_public"] = is_public;
  if (found.object) answer["fetched_as"] = printable(found.object.head->provenance.url);
  const LookUp partial = co_await find_head(cache, partial_key(digest.to_string()));
  answer["has_partial"] = static_cast<bool>(partial.object);
  co_return answer;
}

/// For a URL that has no public copy and no slices. Only an index or a name has secondary keys of any other kind.
Task<> add_private_copies(const ActionTargets& cache, const http::Url& url, json::object& answer) {
  const std::string place = private_url_of(url);
  const formats::KnownShape* const shape = place == url.to_string() ? shape_of(url, cache.client) : nullptr;
  if (shape != nullptr &&
      ((is_index(*shape) && !shape->shape.is_file) || shape->format.protocol != formats::Protocol::plain))
    co_return;
  const auto waiter = Waiter::make(cache.executor);
  const auto keys = cache.store.count_keys(place, waiter);
  const std::size_t* const count = co_await waiter->wait_for(*keys, Clock::now() + disk_timeout);
  if (count == nullptr || *count == 0) co_return;
  answer["stored"] = true;
  answer["is_public"] = false;
  answer["private_copies"] = *count;
}

void add_reason(const ActionTargets& cache, const http::Url& url, const std::optional<Digest>& digest,
                json::object& answer) {
  RecentUrls& recent = cache.counters.recent;
  auto outcome = digest ? recent.find(digest->to_string()) : std::nullopt;
  if (!outcome) outcome = recent.find(url.to_string());
  if (!outcome && url.secure) {
    outcome = recent.find(url.origin());
    constexpr std::array of_whole_origins{NotStored::tunnelled, NotStored::host_not_named,
                                          NotStored::links_past_mirror};
    if (outcome && std::ranges::count(of_whole_origins, outcome->reason) == 0) return;
  }
  if (!outcome) return;
  const NotStored reason = outcome->reason == NotStored::none ? NotStored::evicted : outcome->reason;
  const Advice advice = advice_on(reason, url.host, url.to_string(), cache.store);
  answer["not_stored"] = json::object{{"name", name_of(reason)},
                                      {"reason", advice.reason},
                                      {"setting", advice.setting},
                                      {"age_seconds", (Clock::now() - outcome->time) / 1s}};
}

json::object describe_mesh(const std::vector<Endpoint>& in_rank, bool is_self) {
  json::array members;
  for (const Endpoint& member : in_rank) members.emplace_back(member.to_string());
  return {{"owner", in_rank.front().to_string()}, {"is_self", is_self}, {"members", members}};
}

void add_mesh(const Placement& placement, json::object& answer) {
  if (placement.owner() == nullptr || placement.members.size() < 2) return;
  std::vector<Endpoint> in_rank;
  for (const icp::Member& member : placement.members) {
    if (is_active(member)) in_rank.push_back(http_of(member, placement.prefers_v4));
  }
  answer["mesh"] = describe_mesh(in_rank, placement.owner()->id == placement.self);
}

json::array describe_routes(const std::vector<Route>& routes) {
  json::array described;
  for (const Route& route : routes)
    described.push_back(json::object{{"way", route.way}, {"server", route.proxy.to_string()}});
  return described;
}

Task<> add_routes(const ActionTargets& cache, const http::Url& url, std::string key, json::object& answer) {
  const bool is_denied = !cache.client.destinations.may_admit(url.host);
  answer["denied"] = is_denied;
  json::array routes;
  if (!is_denied) {
    const bool is_confidential = cache.client.never_stores(url) || private_url_of(url) != url.to_string();
    RoutePreview ahead;
    if (!is_confidential) {
      ahead = co_await preview_routes(cache.router, cache.resolver, url, key, 0);
      const Miss miss{.url = url, .key = key};
      const Placement placement = co_await cache.router.mesh().place(miss);
      add_mesh(placement, answer);
    }
    if (!ahead.next_mesh.empty()) answer["next_mesh"] = describe_mesh(ahead.next_mesh, false);
    answer["passed_over"] = describe_routes(ahead.passed_over);
    answer["stand_ins"] = describe_routes(ahead.stand_ins);
    answer["lacks_peer_key"] = ahead.key_lack == icp::KeyLack{};
    const bool goes_direct = !cache.router.forbids_direct(url);
    for (const auto& method : cache.router.methods()) {
      if (!goes_direct && ahead.routes.empty()) ahead.routes = co_await method->gateways_to(url, 0);
    }
    routes = describe_routes(ahead.routes);
    answer["is_offline"] = cache.upstream.is_offline;
    if (cache.outages.has(url, Clock::now())) answer["is_in_outage"] = true;
    if (goes_direct && !cache.upstream.is_offline)
      routes.push_back(json::object{{"way", direct_way}, {"server", url.authority()}});
  }
  answer["routes"] = routes;
}

}  // namespace

Task<json::object> explain(const ActionTargets& cache, Digest digest) {
  json::object answer = co_await describe_object(cache, digest, "");
  const std::string key = digest.to_string();
  if (cache.store.pins().has(key)) answer["is_pinned"] = true;
  const http::Url no_url;
  const Miss miss{.url = no_url, .key = key};
  if (!cache.router.mesh().settings().is_by_site) add_mesh(cache.router.mesh().place_at_once(&miss), answer);
  co_return answer;
}

Task<json::object> explain(const ActionTargets& cache, http::Url url) {
  const std::string text = url.to_string();
  const std::string key = plain_key_of(url, cache.client);
  const LookUp found = co_await find_head(cache, key);
  json::object answer = describe(found, cache.caching.rule_for(url, shape_of(url, cache.client)));
  std::optional<Digest> digest;
  if (!found.object && cache.client.knows_formats) digest = co_await known_digest_of(cache.executor, cache.store, url);
  if (digest) answer = co_await describe_object(cache, *digest, text);
  if (digest && answer["stored"] == true && !ContentName::of(url).value().digest)
    answer["lifetime_reason"] = "its digest names it, but each request asks the origin which digest this URL has";
  answer["url"] = printable(private_url_of(url));
  const std::string stored_as = digest ? digest->to_string() : key;
  if (cache.store.pins().has(stored_as)) answer["is_pinned"] = true;
  if (answer["stored"] == false) answer["unasked"] = tiers_out_of_reach(cache.store, stored_as);
  if (key != text) answer["key"] = printable(key);
  if (answer["stored"] == false) {
    const auto waiter = Waiter::make(cache.executor);
    const auto held = cache.store.slices_held(key, 0, max_slices_to_count, waiter);
    const auto* slices = co_await waiter->wait_for(*held, Clock::now() + disk_timeout);
    if (slices != nullptr && !slices->empty()) answer["slices"] = slices->size();
    if (!answer.contains("slices")) co_await add_private_copies(cache, url, answer);
    if (!answer.contains("slices") && answer["stored"] == false) add_reason(cache, url, digest, answer);
  }
  co_await add_routes(cache, url, stored_as, answer);
  co_return answer;
}

}  // namespace translucent::cache
