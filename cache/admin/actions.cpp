#include "cache/admin/actions.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <re2/re2.h>

#include <future>

#include "cache/fetch/look_up.h"
#include "cache/message/reply.h"
#include "cache/routing/preview.h"
#include "cache/store/key.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

namespace json = boost::json;
using Answer = Result<json::object>;
using Action = Task<Answer> (*)(const ActionTargets&, AdminQuery);

Result<http::Url> url_in_query(const ActionTargets& cache, AdminQuery& query) {
  auto url = http::Url::parse(query["url"]);
  if (!url) return error("'{}' is refused because {}", query["url"], url.error().message);
  return cache.client.upgraded(std::move(*url));
}

Task<Answer> list(const ActionTargets& cache, AdminQuery query) {
  RE2::Options options{RE2::Latin1};
  options.set_log_errors(false);
  const RE2 pattern{query["pattern"], options};
  if (!pattern.ok()) co_return error("'{}' is not a regular expression: {}", query["pattern"], pattern.error());
  const auto waiter = Waiter::make(cache.executor);
  const auto future =
      cache.store.list_objects(parse_number<std::uint64_t>(query["page"]).value_or(0) % INT64_MAX, waiter);
  const CataloguePage* page = co_await waiter->wait_for(*future, Clock::now() + disk_timeout);
  if (page == nullptr || page->has_failed) co_return error("the disk does not answer; try again");

  json::array objects;
  for (const auto& [key, status, size, freshness] : page->items) {
    const std::string url{url_in(key)};
    if (!RE2::PartialMatch(url, pattern)) continue;
    // JSON has no way to carry bytes that are not UTF-8, and a purge needs them exactly.
    objects.push_back(json::object{{"url", percent_encoded(url)},
                                   {"status", status},
                                   {"bytes", size},
                                   {"is_slice", is_slice_key(key)},
                                   {"fresh_seconds", freshness.remaining(WallClock::now()).count()}});
  }
  json::object answer{{"objects", objects}, {"tier", page->is_on_disk ? "disk" : "memory"}};
  if (page->next) answer["next_page"] = *page->next;
  co_return answer;
}

Task<Answer> purge_url(const ActionTargets& cache, AdminQuery query) {
  const auto url = url_in_query(cache, query);
  if (!url) co_return url.error();
  const Result<bool> was_stored = co_await cache.purger.purge(url->to_string());
  if (!was_stored) co_return was_stored.error();
  json::object answer;
  answer["was_stored"] = *was_stored;
  co_return answer;
}

std::string reason_for_lifetime(const Head& head, const policy::UrlRule* rule) {
  const auto given = policy::explicit_lifetime(head.head, head.directives, head.freshness.born);
  if (head.directives.is_per_client) return "its request may have had credentials, so each client's is validated";
  if (given && (rule == nullptr || !rule->rule.overrides)) return "the origin gave it";
  if (head.head.status >= 400 && !head.head.fields.has("Last-Modified")) return "--negative-ttl";
  if (rule != nullptr) return "the freshness rule";
  return head.head.fields.has("Last-Modified") ? "a tenth of the time since it was last modified"
                                               : "nothing gives it one";
}

json::object describe(const Found& found, std::string_view tier, const policy::UrlRule* rule) {
  json::object answer{{"stored", found.object || found.has_other_variants}, {"varies", found.has_other_variants}};
  if (rule != nullptr) answer["rule"] = printable(rule->text);
  if (const auto& head = found.object.head) {
    answer["tier"] = tier;
    answer["status"] = head->head.status;
    answer["varies"] = head->head.fields.has("Vary");
    answer["lifetime_seconds"] = head->freshness.lifetime.count();
    answer["fresh_seconds"] = head->freshness.remaining(WallClock::now()).count();
    constexpr std::array sources{"unrecorded", "origin", "keyed-link", "clear"};
    answer["source"] = sources.at(static_cast<std::size_t>(head->provenance.source));
    answer["lifetime_reason"] = reason_for_lifetime(*head, rule);
  }
  return answer;
}

Task<Answer> explain(const ActionTargets& cache, AdminQuery query) {
  const auto url = url_in_query(cache, query);
  if (!url) co_return url.error();
  const std::string key = url->to_string();
  const http::Fields no_fields;
  const LookUpOptions head_alone{.need = LookUpDepth::head, .is_use = false};
  const LookUp found = co_await look_up(cache.store, key, no_fields, Waiter::make(cache.executor), head_alone);

  json::object answer = describe(found, found.is_from_disk ? "disk" : "memory", cache.caching.rule_for(key, no_fields));
  answer["url"] = printable(key);
  const bool is_denied = !cache.client.destinations.may_admit(url->host);
  answer["denied"] = is_denied;
  json::array routes;
  if (!is_denied) {
    RoutePreview ahead = co_await preview_routes(cache.router, cache.resolver, *url, 0);
    json::array passed_over;
    for (const Route& route : ahead.passed_over)
      passed_over.push_back(json::object{{"way", route.way}, {"server", route.proxy.to_string()}});
    answer["passed_over"] = passed_over;
    answer["lacks_peer_key"] = ahead.key_lack == icp::KeyLack{};
    const bool goes_direct = !cache.router.forbids_direct(*url);
    for (const auto& method : cache.router.methods()) {
      if (!goes_direct && ahead.routes.empty()) ahead.routes = co_await method->gateways_to(*url, 0);
    }
    for (const Route& route : ahead.routes) {
      routes.push_back(json::object{{"way", route.way}, {"server", route.proxy.to_string()}});
    }
    if (goes_direct) routes.push_back(json::object{{"way", direct_way}, {"server", url->authority()}});
  }
  answer["routes"] = routes;
  co_return answer;
}

Task<> run(Action action, ActionTargets cache, AdminQuery query, std::shared_ptr<std::promise<Answer>> promise) {
  Answer answer = co_await action(cache, std::move(query));
  promise->set_value(std::move(answer));
}

Result<std::string> run_and_wait(Action action, const ActionTargets& cache, const AdminQuery& query) {
  auto promise = std::make_shared<std::promise<Answer>>();
  auto future = promise->get_future();
  spawn(cache.executor, run(action, cache, query, std::move(promise)));
  try {
    for (const Instant deadline = Clock::now() + 1min; future.wait_for(100ms) != std::future_status::ready;) {
      if (cache.executor.context().stopped()) return error("the cache is stopping");
      if (Clock::now() >= deadline) return error("the cache does not answer");
    }
    const Answer answer = future.get();
    if (!answer) return answer.error();
    return serialize(*answer);
  } catch (const std::future_error&) {
    return error("the cache is stopping");
  }
}

}  // namespace

AdminActions admin_actions(const ActionTargets& cache) {
  const auto on_worker = [&](Action action) { return std::bind_front(run_and_wait, action, cache); };
  return {{"/list", on_worker(list)}, {"/purge", on_worker(purge_url)}, {"/explain", on_worker(explain)}};
}

}  // namespace translucent::cache
