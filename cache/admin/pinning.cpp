#include "cache/admin/pinning.h"

#include "cache/admin/explanation.h"
#include "cache/client/url_rules.h"
#include "cache/net/waiter.h"
#include "cache/store/disk/disk_set.h"

namespace translucent::cache {
namespace {

struct Pinnable {
  /// Nothing for a digest.
  std::optional<http::Url> url;
  std::string key;
  bool is_name = false;
};

Result<> check_pin(const ActionTargets& cache, std::string_view name) {
  return cache.store.disks().all().empty() ? error("pins need a disk; give the cache --cache-dir")
                                           : Pins::check_name(name);
}

Result<Pinnable> pinnable_in(const ActionTargets& cache, AdminQuery& query) {
  if (auto checked = check_pin(cache, query["name"]); !checked) return checked.error();
  if (Digest::parse(query["url"])) return Pinnable{.key = query["url"]};
  const auto url = url_in_query(cache, query);
  if (!url) return url.error();
  const auto content = cache.client.knows_formats ? ContentName::of(*url) : std::nullopt;
  return Pinnable{*url, public_key_of(*url, cache.client), content && content->kind == ContentName::Kind::name};
}

Task<bool> is_on_disk(const ActionTargets& cache, std::string key) {
  const auto waiter = Waiter::make(cache.executor);
  const http::Fields no_fields;
  for (Tier* disk : cache.store.tiers_for(key)) {
    // The look-up waits behind the object's own write.
    const auto future = cache.store.find_in(*disk, key, no_fields, LookUpDepth::any_head, waiter);
    const Found* const found = co_await waiter->wait_for(*future, Clock::now() + catalogue_timeout);
    if (found != nullptr && found->object) co_return true;
  }
  co_return false;
}

Task<Error> why_not_on_disk(const ActionTargets& cache, Pinnable item) {
  boost::json::object facts;
  if (item.url) facts = co_await explain(cache, *item.url);
  const boost::json::object* const why = facts["not_stored"].if_object();
  const std::string_view reason =
      why != nullptr ? std::string_view{why->at("reason").as_string()} : "no disk has taken it";
  co_return error("it is not stored here, so it cannot be pinned: {}", reason);
}

Task<Result<>> save_pins(const ActionTargets& cache) {
  const auto waiter = Waiter::make(cache.executor);
  const auto future = std::make_shared<Future<Erased>>(waiter);
  cache.store.disks().save_pins([future](Erased saved) { future->deliver(std::move(saved)); });
  const Erased* const saved = co_await waiter->wait_for(*future, Clock::now() + catalogue_timeout);
  if (saved != nullptr && *saved) co_return Result<>{};
  co_return error("a restart would forget the change to the pins: {}",
                  saved != nullptr ? saved->error().message : "no disk answers");
}

boost::json::object describe_pin(const Pins::Summary& summary) {
  return {{"name", summary.name}, {"objects", summary.objects}, {"bytes", summary.bytes}};
}

}  // namespace

Task<ActionResult> hold(const ActionTargets& cache, AdminQuery query) {
  if (!query.contains("url") && check_pin(cache, query["name"])) co_return boost::json::object{};
  const auto item = pinnable_in(cache, query);
  if (!item) co_return item.error();
  // A pinned name moves only to a pinned object, and this one's is not known yet.
  if (!item->is_name) cache.store.pins().hold(hash_of(item->key));
  for (const std::string& key : {item->key, name_key(item->key)}) {
    const bool is_there = co_await is_on_disk(cache, key);
    // Or the fetch would be a hit, and reach no disk.
    if (!is_there) cache.store.memory().forget(key);
  }
  co_return boost::json::object{};
}

Task<ActionResult> pin(const ActionTargets& cache, AdminQuery query) {
  auto item = pinnable_in(cache, query);
  if (!item) co_return item.error();
  const std::uint64_t held = hash_of(item->key);
  const auto concealed = query.contains("listed") ? cache.store.url_hash_in(query["url"]) : std::nullopt;
  bool is_there = query.contains("listed");
  if (!is_there) is_there = co_await is_on_disk(cache, item->key);
  if (!is_there && item->is_name) is_there = co_await is_on_disk(cache, name_key(item->key));
  // Its URL only looks like a digest, or an earlier release has stored it.
  if (!is_there && item->url && Digest::parse(item->key)) {
    item->key = plain_key_of(*item->url, cache.client);
    is_there = co_await is_on_disk(cache, item->key);
  }

  Pins& pins = cache.store.pins();
  Result<> added;
  if (is_there) {
    added = pins.add(query["name"], concealed.value_or(hash_of(item->key)),
                     parse_number<std::uint64_t>(query["bytes"]).value_or(0), cache.store.disks().room_for_pins());
  } else {
    added = co_await why_not_on_disk(cache, *item);
  }
  pins.release(held);
  if (!added) co_return added.error();
  co_return boost::json::object{};
}

Task<ActionResult> list_pins(const ActionTargets& cache, AdminQuery query) {
  Result<> saved;
  if (query.contains("save")) saved = co_await save_pins(cache);
  if (!saved) co_return saved.error();
  boost::json::array all;
  for (const Pins::Summary& summary : cache.store.pins().list()) all.push_back(describe_pin(summary));
  boost::json::object answer;
  answer["pins"] = std::move(all);
  answer["bytes"] = cache.store.pins().bytes();
  answer["room"] = cache.store.disks().room_for_pins();
  co_return answer;
}

Task<ActionResult> unpin(const ActionTargets& cache, AdminQuery query) {
  const auto removed = cache.store.pins().remove(query["name"]);
  if (!removed) co_return boost::json::object{};
  const Result<> saved = co_await save_pins(cache);
  if (!saved) co_return saved.error();
  co_return describe_pin(*removed);
}

}  // namespace translucent::cache
