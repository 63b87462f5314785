#include "cache/admin/actions.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include <future>

#include "cache/admin/explanation.h"
#include "cache/admin/pinning.h"
#include "cache/message/reply.h"
#include "cache/store/disk/disk_store.h"
#include "cache/store/key.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

namespace json = boost::json;
using Action = Task<ActionResult> (*)(const ActionTargets&, AdminQuery);

json::object describe_item(const CataloguePage::Item& item) {
  const std::string_view owner = url_in(item.key);
  const bool is_public_object = Digest::parse(owner).has_value();
  // JSON has no way to carry bytes that are not UTF-8, and a purge needs them exactly.
  json::object described{{"url", percent_encoded(is_public_object ? item.url : owner)},
                         {"status", item.status},
                         {"bytes", item.size},
                         {"is_slice", is_slice_key(item.key)},
                         {"fresh_seconds", item.freshness.remaining(WallClock::now()).count()}};
  if (item.key == name_key(owner)) described["is_name"] = true;
  if (is_private_key(item.key)) described["is_private"] = true;
  if (item.url.empty()) return described;
  described["digest"] = is_public_object ? owner : cut(owner.substr(owner.rfind('/') + 1), '?').first;
  described["is_public"] = is_public_object;
  described["is_partial"] = is_partial_key(item.key);
  return described;
}

Task<ActionResult> list(const ActionTargets& cache, AdminQuery query) {
  const auto pattern = StorePattern::parse(query["pattern"]);
  if (!pattern) co_return pattern.error();
  const auto waiter = Waiter::make(cache.executor);
  const auto future =
      cache.store.list_objects(parse_number<std::uint64_t>(query["page"]).value_or(0) % INT64_MAX,
                               query.contains("bucket") ? Reach::bucket_too : Reach::this_cache, waiter);
  const CataloguePage* page = co_await waiter->wait_for(*future, Clock::now() + catalogue_timeout);
  if (page == nullptr) co_return error("the store does not answer; try again");

  json::array objects;
  std::size_t concealed = 0;
  for (const CataloguePage::Item& item : page->items) {
    const auto concealed_hash = cache.store.url_hash_in(url_in(item.key));
    concealed += concealed_hash ? 1 : 0;
    if (query.contains("pin") &&
        !cache.store.pins().is_in(query["pin"], concealed_hash.value_or(hash_of(url_in(item.key)))))
      continue;
    if (pattern->is_found_in(item) && !is_rewritten_key(item.key)) objects.push_back(describe_item(item));
  }
  json::object answer{{"objects", objects}, {"concealed", concealed}, {"tier", name_of(page->tier)}};
  if (!page->failure.empty()) answer["failure"] = printable(page->failure);
  if (page->next) answer["next_page"] = *page->next;
  co_return answer;
}

Task<ActionResult> purge_elsewhere(const ActionTargets& cache, std::string pattern) {
  if (const auto checked = StorePattern::parse(pattern); !checked) co_return checked.error();
  const Purged purged = co_await cache.purger.purge_elsewhere(std::move(pattern));
  if (purged.failure) co_return Error{purged.failure->detail};
  json::object answer;
  answer["purged"] = purged.count;
  co_return answer;
}

Task<ActionResult> purge_url(const ActionTargets& cache, AdminQuery query) {
  if (query.contains("pattern")) co_return co_await purge_elsewhere(cache, query["pattern"]);
  const auto digest = Digest::parse(query["url"]);
  const auto url = url_in_query(cache, query);
  if (!digest && !url) co_return url.error();
  auto purging = digest ? cache.purger.purge(*digest) : cache.purger.purge(*url);
  const Result<bool, Problem> was_stored = co_await std::move(purging);
  if (!was_stored) co_return Error{was_stored.error().detail};
  json::object answer;
  answer["was_stored"] = *was_stored;
  co_return answer;
}

Task<ActionResult> explain_url(const ActionTargets& cache, AdminQuery query) {
  const auto digest = Digest::parse(query["url"]);
  const auto url = url_in_query(cache, query);
  if (!digest && !url) co_return url.error();
  auto explaining = digest ? explain(cache, *digest) : explain(cache, *url);
  co_return co_await std::move(explaining);
}

Task<ActionResult> tail(const ActionTargets& cache, AdminQuery query) {
  const LiveRequests::Page page = cache.counters.live.read(parse_number<std::uint64_t>(query["from"]), Clock::now());
  json::array lines;
  for (const auto& [text, reason] : page.lines) {
    lines.push_back(json::object{{"line", text}, {"not_stored", reason == NotStored::none ? "" : name_of(reason)}});
  }
  json::object answer{{"missed", page.missed}, {"next", page.next}};
  answer["requests"] = std::move(lines);
  co_return answer;
}

Task<> run(Action action, ActionTargets cache, AdminQuery query, std::shared_ptr<std::promise<ActionResult>> promise) {
  ActionResult answer = co_await action(cache, std::move(query));
  promise->set_value(std::move(answer));
}

Result<std::string> run_and_wait(Action action, const ActionTargets& cache, const AdminQuery& query) {
  auto promise = std::make_shared<std::promise<ActionResult>>();
  auto future = promise->get_future();
  spawn(cache.executor, run(action, cache, query, std::move(promise)));
  try {
    for (const Instant deadline = Clock::now() + 1min; future.wait_for(100ms) != std::future_status::ready;) {
      if (cache.executor.context().stopped()) return error("the cache is stopping");
      if (Clock::now() >= deadline) return error("the cache does not answer");
    }
    const ActionResult answer = future.get();
    if (!answer) return answer.error();
    return serialize(*answer);
  } catch (const std::future_error&) {
    return error("the cache is stopping");
  }
}

}  // namespace

Result<http::Url> url_in_query(const ActionTargets& cache, AdminQuery& query) {
  auto url = http::Url::parse(query["url"]);
  if (!url) return error("'{}' is refused because {}", query["url"], url.error().message);
  cache.client.upgrade(*url);
  return std::move(*url);
}

AdminActions admin_actions(const ActionTargets& cache) {
  const auto on_worker = [&](Action action) { return std::bind_front(run_and_wait, action, cache); };
  return {{"/list", on_worker(list)},      {"/purge", on_worker(purge_url)}, {"/explain", on_worker(explain_url)},
          {"/tail", on_worker(tail)},      {"/hold", on_worker(hold)},       {"/pin", on_worker(pin)},
          {"/pins", on_worker(list_pins)}, {"/unpin", on_worker(unpin)}};
}

}  // namespace translucent::cache
