#include "cache/store/store.h"

#include <unordered_set>

#include "cache/store/promotion.h"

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
      bucket_{settings.bucket.location
                  ? std::make_unique<BucketStore>(settings.bucket, settings.shares_cookies, identity, memory_, metrics)
                  : nullptr},
      tiers_{&memory_} {
  tiers_.insert(tiers_.end(), disks_->all().begin(), disks_->all().end());
  if (bucket_) tiers_.push_back(bucket_.get());
}

Store::~Store() = default;

Pins& Store::pins() const {
  return disks_->pins();
}

bool Store::has_disks() const {
  return !disks_->all().empty();
}

std::uint32_t Store::version(std::string_view key) {
  const auto [url_hash, key_hash] = hashes_of(key);
  return changes_of(key_hash) + (url_hash != key_hash ? changes_of(url_hash).load() : 0);
}

void Store::change(KeyHashes key, const std::function<void()>& work) {
  const std::scoped_lock lock{stripe_of(key.url_hash).mutex};
  work();
  note_change(key);
}

void Store::note_change(KeyHashes key) {
  ++changes_of(key.key_hash);
  std::erase_if(stripe_of(key.url_hash).promotions, [&](const PromotionRight& right) {
    return right.key.key_hash == key.key_hash || right.key.url_hash == key.key_hash;
  });
}

Found Store::find(const std::string& key, const http::Fields& request) {
  Found found = memory_.find(key, request);
  if (found.object && has_disks()) disks_->note_use(hashes_of(key));
  return found;
}

Store::Tiers Store::tiers_for(std::string_view key, Reach reach) const {
  Tiers tiers;
  for (DiskStore* disk : disks_->holders_of(hashes_of(key).url_hash)) tiers.push_back(disk);
  if (bucket_ && reach == Reach::bucket_too) tiers.push_back(bucket_.get());
  return tiers;
}

SharedFuture<Found> Store::find_in(Tier& tier, const std::string& key, const http::Fields& request, LookUpDepth need,
                                   const Waker& waker) {
  auto result = std::make_shared<Future<Found>>(waker);
  const std::uint32_t version_seen = version(key);
  tier.find(key, request, need, [this, key, result, version_seen, kind = tier.kind()](Found found) {
    (kind == TierKind::bucket) ? promote_from_bucket(key, found.object, version_seen)
                               : promote_from_disk(key, found.object, version_seen);
    result->deliver(std::move(found));
  });
  return result;
}

void Store::promote_from_disk(const std::string& key, const Object& object, std::uint32_t version_seen) {
  if (!MemoryStore::can_hold(object) || object.body->size() > largest_in_both_) return;
  const std::scoped_lock lock{stripe_of(hashes_of(key).url_hash).mutex};
  if (version(key) == version_seen) memory_.put(key, object);
}

void Store::promote_from_bucket(const std::string& key, Object& object, std::uint32_t version_seen) {
  if (!object.body) return;
  const KeyHashes hashes = hashes_of(key);
  Stripe& stripe = stripe_of(hashes.url_hash);
  if (MemoryStore::can_hold(object)) {
    if (version(key) != version_seen) return;
    TieredWrite store_write{*this, key, object.head, object.body->size(), nobody(), Reach::this_cache};
    if (!store_write.has_begun()) return;
    std::vector<std::string_view> pieces;
    const auto stream = object.body->open({0, object.body->size()});
    while (stream->poll(pieces, nobody()) == Flow::more) continue;
    for (const std::string_view piece : pieces) store_write.append({object.body, piece});
    const std::scoped_lock lock{stripe.mutex};
    if (version(key) == version_seen && !store_write.has_failed()) store_write.commit_under_lock();
    return;
  }

  const std::uint64_t body_id = object.head->provenance.body_id;
  const std::scoped_lock lock{stripe.mutex};
  std::erase_if(stripe.promotions, [](const PromotionRight& right) { return right.promotion.expired(); });
  const auto same = std::ranges::find(stripe.promotions, body_id, &PromotionRight::body_id);
  auto promotion = same != stripe.promotions.end() ? same->promotion.lock() : nullptr;
  if (!promotion && version(key) == version_seen) {
    promotion = std::make_shared<Promotion>(*this, key, object);
    stripe.promotions.push_back({hashes, body_id, promotion});
  }
  if (promotion) object.body = std::move(promotion);
}

void Store::finish_promotion(const Promotion& promotion, KeyHashes key, TieredWrite& store_write) {
  Stripe& stripe = stripe_of(key.url_hash);
  const std::scoped_lock lock{stripe.mutex};
  const auto is_own = [&](const PromotionRight& right) { return right.promotion.lock().get() == &promotion; };
  if (std::ranges::any_of(stripe.promotions, is_own)) store_write.commit_under_lock();
}

void Store::keys_under(const std::string& url, Answer<std::unordered_set<std::uint64_t>> done) {
  Tiers asked{&memory_};
  for (Tier* tier : tiers_for(url, Reach::bucket_too)) {
    if (tier->patience(url) >= 1s) asked.push_back(tier);
  }
  const auto keys = std::make_shared<std::vector<std::vector<std::uint64_t>>>(asked.size());
  const Answer<Erased> part = after_parts(asked.size(), [keys, done = std::move(done)](const Erased&) {
    std::unordered_set<std::uint64_t> hashes;
    for (const auto& of_tier : *keys) hashes.insert(of_tier.begin(), of_tier.end());
    done(std::move(hashes));
  });
  for (std::size_t number = 0; number < asked.size(); ++number) {
    asked[number]->keys_of(url, [keys, number, part](std::vector<std::uint64_t> found) {
      (*keys)[number] = std::move(found);
      part(false);
    });
  }
}

SharedFuture<std::size_t> Store::count_keys(const std::string& url, const Waker& waker) {
  auto result = std::make_shared<Future<std::size_t>>(waker);
  keys_under(url, [result](const std::unordered_set<std::uint64_t>& hashes) { result->deliver(hashes.size()); });
  return result;
}

SharedFuture<std::vector<std::uint64_t>> Store::slices_held(const std::string& key, std::uint64_t first,
                                                            std::uint64_t end, const Waker& waker) {
  auto result = std::make_shared<Future<std::vector<std::uint64_t>>>(waker);
  keys_under(std::string{url_in(key)}, [=](const std::unordered_set<std::uint64_t>& hashes) {
    std::vector<std::uint64_t> held;
    for (std::uint64_t slice = first; slice < end && held.size() < hashes.size(); ++slice) {
      if (hashes.contains(hash_of(slice_key(key, slice)))) held.push_back(slice);
    }
    result->deliver(std::move(held));
  });
  return result;
}

std::unique_ptr<StoreWrite> Store::begin(const std::string& key, const std::shared_ptr<const Head>& head,
                                         std::optional<std::uint64_t> length, const Waker& waker) {
  auto store_write = std::make_unique<TieredWrite>(*this, key, head, length, waker, Reach::bucket_too);
  return store_write->has_begun() ? std::move(store_write) : nullptr;
}

// A promotion goes on: its body is still the right one, and its older head only makes for another validation.
void Store::update(const std::string& key, const Object& object) {
  const auto [url_hash, key_hash] = hashes_of(key);
  const std::scoped_lock lock{stripe_of(url_hash).mutex};
  memory_.update(key, object);
  for (Tier* tier : tiers_for(key, Reach::bucket_too)) tier->update(key, object);
  ++changes_of(key_hash);
}

void Store::forget(const std::string& key) {
  change(hashes_of(key), [&] {
    memory_.forget(key);
    disks_->forget(key);
    if (bucket_) bucket_->forget(key);
  });
}

SharedFuture<Erased> Store::erase(const std::string& url, const Waker& waker, Reach awaited) {
  auto result = std::make_shared<Future<Erased>>(waker);
  const std::uint64_t url_hash = url_hash_in(url).value_or(hash_of(url));
  const bool awaits_bucket = bucket_ && awaited == Reach::bucket_too;
  const Answer<Erased> part = after_parts(awaits_bucket ? 3 : 2, delivery_to(result));
  change({url_hash, url_hash}, [&] {
    memory_.erase(url_hash, part);
    disks_->erase(url_hash, part);
    if (bucket_)
      bucket_->erase(
          url_hash, awaits_bucket ? part : [](const Erased&) {});
  });
  return result;
}

void Store::maintain() {
  disks_->maintain();
  if (bucket_) bucket_->maintain();
}

// A page's number is that of its tier, and then the tier's own.
SharedFuture<CataloguePage> Store::list_objects(std::int64_t page, Reach reach, const Waker& waker) {
  constexpr std::int64_t pages_per_tier = CataloguePage::last + 1;
  auto result = std::make_shared<Future<CataloguePage>>(waker);
  const std::int64_t number = page / pages_per_tier;
  const std::int64_t count = std::ssize(tiers_) - (bucket_ && reach == Reach::this_cache ? 1 : 0);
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
