#include "cache/store/store.h"

#include <unordered_set>

#include "cache/store/tiered_write.h"

namespace translucent::cache {
namespace {

template <class Value>
Answer<Value> delivery_to(SharedFuture<Value> future) {
  return [future = std::move(future)](Value value) { future->deliver(std::move(value)); };
}

}  // namespace

Store::Store(const StoreSettings& settings, const http::Identity& identity, Metrics& metrics)
    : memory_{settings.memory_size},
      largest_in_both_{settings.memory_size / 16},
      disks_{std::make_unique<DiskSet>(settings.disks, identity, memory_, metrics)},
      tiers_{&memory_} {
  tiers_.insert(tiers_.end(), disks_->all().begin(), disks_->all().end());
}

Store::~Store() = default;

bool Store::has_disks() const {
  return !disks_->all().empty();
}

std::uint32_t Store::version(std::string_view key) {
  const auto [url_hash, key_hash] = hashes_of(key);
  return changes_of(key_hash) + (url_hash != key_hash ? changes_of(url_hash).load() : 0);
}

void Store::change(KeyHashes key, const std::function<void()>& work) {
  const std::scoped_lock lock{mutex_of(key.url_hash)};
  work();
  ++changes_of(key.key_hash);
}

Found Store::find(const std::string& key, const http::Fields& request) {
  Found found = memory_.find(key, request);
  if (found.object && has_disks()) disks_->note_use(hashes_of(key));
  return found;
}

Store::Tiers Store::tiers_for(std::string_view key) const {
  Tiers tiers;
  if (!has_disks()) return tiers;
  for (DiskStore* disk : disks_->holders_of(hashes_of(key).url_hash)) tiers.push_back(disk);
  return tiers;
}

SharedFuture<Found> Store::find_in(Tier& tier, const std::string& key, const http::Fields& request, LookUpDepth need,
                                   const Waker& waker) {
  auto result = std::make_shared<Future<Found>>(waker);
  const std::uint32_t version_seen = version(key);
  tier.find(key, request, need, [this, key, result, version_seen](Found found) {
    promote(key, found.object, version_seen);
    result->deliver(std::move(found));
  });
  return result;
}

void Store::promote(const std::string& key, const Object& object, std::uint32_t version_seen) {
  if (!MemoryStore::can_hold(object) || object.body->size() > largest_in_both_) return;
  const std::scoped_lock lock{mutex_of(hashes_of(key).url_hash)};
  if (version(key) == version_seen) memory_.put(key, object);
}

SharedFuture<std::vector<std::uint64_t>> Store::slices_held(const std::string& url, std::uint64_t first,
                                                            std::uint64_t end, const Waker& waker) {
  Tiers asked{&memory_};
  for (Tier* tier : tiers_for(url)) {
    if (tier->patience(url) >= 1s) asked.push_back(tier);
  }
  auto result = std::make_shared<Future<std::vector<std::uint64_t>>>(waker);
  const auto keys = std::make_shared<std::vector<std::vector<std::uint64_t>>>(asked.size());
  const Answer<Erased> part = after_parts(asked.size(), [=](const Erased&) {
    std::unordered_set<std::uint64_t> hashes;
    for (const auto& of_tier : *keys) hashes.insert(of_tier.begin(), of_tier.end());
    std::vector<std::uint64_t> held;
    for (std::uint64_t slice = first; slice < end && held.size() < hashes.size(); ++slice) {
      if (hashes.contains(hash_of(slice_key(url, slice)))) held.push_back(slice);
    }
    result->deliver(std::move(held));
  });
  for (std::size_t number = 0; number < asked.size(); ++number) {
    asked[number]->keys_of(url, [keys, number, part](std::vector<std::uint64_t> found) {
      (*keys)[number] = std::move(found);
      part(false);
    });
  }
  return result;
}

std::unique_ptr<StoreWrite> Store::begin(const std::string& key, const std::shared_ptr<const Head>& head,
                                         std::optional<std::uint64_t> length, const Waker& waker) {
  auto store_write = std::make_unique<TieredWrite>(*this, key, head, length, waker);
  return store_write->has_begun() ? std::move(store_write) : nullptr;
}

void Store::update(const std::string& key, const Object& object) {
  change(hashes_of(key), [&] {
    memory_.update(key, object);
    for (Tier* tier : tiers_for(key)) tier->update(key, object);
  });
}

void Store::forget(const std::string& key) {
  change(hashes_of(key), [&] {
    memory_.forget(key);
    disks_->forget(key);
  });
}

SharedFuture<Erased> Store::erase(const std::string& url, const Waker& waker) {
  auto result = std::make_shared<Future<Erased>>(waker);
  const std::uint64_t url_hash = url_hash_in(url).value_or(hash_of(url));
  const Answer<Erased> part = after_parts(2, delivery_to(result));
  change({url_hash, url_hash}, [&] {
    memory_.erase(url_hash, part);
    disks_->erase(url_hash, part);
  });
  return result;
}

void Store::maintain() {
  disks_->maintain();
}

// A page's number is that of its tier, and then the tier's own.
SharedFuture<CataloguePage> Store::list_objects(std::int64_t page, const Waker& waker) {
  constexpr std::int64_t pages_per_tier = CataloguePage::last + 1;
  auto result = std::make_shared<Future<CataloguePage>>(waker);
  const std::int64_t number = page / pages_per_tier;
  const std::int64_t count = std::ssize(tiers_);
  const auto finish = [=](CataloguePage found) {
    if (!found.next && number + 1 < count) found.next = pages_per_tier;
    if (found.next) *found.next += number * pages_per_tier;
    result->deliver(std::move(found));
  };
  number < count ? tiers_[number]->list_objects(page % pages_per_tier, finish) : finish({});
  return result;
}

std::optional<std::uint64_t> Store::url_hash_in(std::string_view listed_url) const {
  if (!Concealer::may_be_listed_form(listed_url)) return std::nullopt;
  for (const Tier* tier : tiers_) {
    if (const auto url_hash = tier->url_hash_in(listed_url)) return url_hash;
  }
  return std::nullopt;
}

Journal& Store::journal() {
  return has_disks() ? disks_->journal() : memory_.journal();
}

SharedFuture<Listing> Store::list(std::int64_t from, const Waker& waker) {
  auto result = std::make_shared<Future<Listing>>(waker);
  has_disks() ? disks_->list(from, delivery_to(result)) : result->deliver(memory_.list(from));
  return result;
}

}  // namespace translucent::cache
