#include "cache/store/bucket/bucket_store.h"

#include <future>

#include "cache/policy/privacy.h"
#include "cache/store/bucket/direct_write.h"
#include "cache/store/bucket/remote_body.h"
#include "common/error.h"

namespace translucent::cache {
namespace {

using bucket::Change;

constexpr std::size_t max_waiting_look_ups = 4096;
/// Each holds one of the outbox's threads, at its client's pace.
constexpr std::size_t max_large_direct_writes = 4;
constexpr std::uint64_t size_for_small_object =
    BodyLayout::file_size_for(bucket::largest_small_body) + bucket::usual_preamble;
constexpr std::size_t objects_per_page = 256;
/// A page of the catalogue is numbered by the first bits of the URL hashes on it.
constexpr int page_shift = 64 - std::bit_width(static_cast<std::uint64_t>(CataloguePage::last));

}  // namespace

struct BucketStore::Query {
  std::string key;
  http::Fields request;
  LookUpDepth need;
  Instant asked = Clock::now();
};

BucketStore::BucketStore(const s3::Settings& settings, bool shares_cookies, http::Identity identity,
                         MemoryStore& memory, Metrics& metrics)
    : shares_cookies_{shares_cookies},
      identity_{std::move(identity)},
      connection_{settings, memory, metrics},
      hits_{metrics.counter("cache_bucket_lookups_total", "Look-ups that the bucket answered.", "result", "hit")},
      misses_{metrics.counter("cache_bucket_lookups_total", "Look-ups that the bucket answered.", "result", "miss")},
      outbox_{connection_, metrics} {
  const auto probed = std::make_shared<std::promise<void>>();
  const std::future<void> first_answer = probed->get_future();
  prober_.post([this, probed](std::size_t) {
    connection_.probe();
    probed->set_value();
  });
  first_answer.wait_for(bucket::look_up_timeout + 500ms);
}

BucketStore::~BucketStore() {
  connection_.stop();
  for (JobQueue* threads : {&prober_, &finders_, &listers_, &readers_}) threads->finish();
}

void BucketStore::maintain() {
  outbox_.maintain();
  if (is_probe_queued_.exchange(true)) return;
  prober_.post([this](std::size_t) {
    connection_.probe();
    is_probe_queued_ = false;
  });
}

bool BucketStore::may_hold(std::string_view key, const Head& head, std::optional<std::uint64_t> length) {
  const Provenance& provenance = head.provenance;
  return !provenance.is_local && !provenance.stays_in_this_cache && provenance.source != Source::clear &&
         !is_partial_key(key) && !head.variant.suits_none() && Concealer::can_conceal(head, length);
}

Duration BucketStore::patience(std::string_view /*key*/) const {
  // A little longer than the look-up's own limit, so that the request's next look-up knows of the failure.
  return connection_.is_up() ? bucket::look_up_timeout + 100ms : 0s;
}

void BucketStore::find(const std::string& key, const http::Fields& request, LookUpDepth need, Answer<Found> done) {
  const KeyHashes hashes = hashes_of(key);
  if (!connection_.is_up() || is_partial_key(key) || finders_.backlog() > max_waiting_look_ups ||
      outbox_.hides(hashes) || just_missed_.has(hashes.key_hash, Clock::now()))
    return done({});

  finders_.post([this, hashes, query = Query{key, request, need}, done = std::move(done)](std::size_t) {
    if (!connection_.is_up()) return done({});
    s3::Outcome<Found> found = look_up(query);
    if (!found) {
      connection_.note_failure(query.asked, found.error().message);
      return done({});
    }
    (found->object ? hits_ : misses_).add();
    if (!found->object && !found->has_other_variants) just_missed_.add(hashes.key_hash, Clock::now() + 500ms);
    const bool is_worth_its_time = found->object || Clock::now() < query.asked + bucket::slowest_answer;
    is_worth_its_time ? connection_.note_answer() : connection_.note_failure(query.asked, "it is slow to answer");
    done(outbox_.hides(hashes) ? Found{} : std::move(*found));
  });
}

/// Nothing unless the object is for the query's key.
s3::Outcome<std::optional<bucket::Stored>> BucketStore::read(const Query& query, const std::string& name,
                                                             std::uint64_t size) {
  const Duration left = query.asked + bucket::look_up_timeout - Clock::now();
  auto stored = connection_.read_start(name, size, connection_.limits(left, left));
  if (!stored || !*stored) return stored;
  Record& record = (*stored)->record;
  const bool is_right = connection_.concealer().reveal(record, url_in(query.key)) && record.key == query.key &&
                        !connection_.is_avoided(record.provenance.body_id);
  // The latest variant may be of no use, and the others still good.
  const bool leads_to_variants = name == bucket::entry_name(hashes_of(query.key)) && record.key == query.key &&
                                 !record.response.variant.key().empty();
  if (!is_right && !leads_to_variants) stored->reset();
  return stored;
}

s3::Outcome<Found> BucketStore::look_up(const Query& query) {
  const KeyHashes key = hashes_of(query.key);
  const std::uint64_t size = query.need == LookUpDepth::body ? size_for_small_object : bucket::usual_preamble;
  auto stored = read(query, bucket::entry_name(key), size);
  if (!stored) return stored.error();
  if (!*stored) return Found{};

  const policy::Variant latest = (*stored)->record.response.variant;
  const Found only_others{.has_other_variants = true};
  if (query.need == LookUpDepth::any_head && !latest.is_anonymous()) return only_others;
  if (query.need != LookUpDepth::any_head && !latest.key().empty()) {
    const Concealer concealer = connection_.concealer();
    stored = read(query, bucket::response_name(key, latest.for_request(query.request), concealer), size);
    if (!stored) return stored.error();
    if (!*stored || !concealer.reveal_if_suited((*stored)->record.response.variant, query.request)) return only_others;
  }
  return object_in(query, std::move(**stored));
}

s3::Outcome<Found> BucketStore::object_in(const Query& query, bucket::Stored stored) {
  Record record = stored.record;
  if (record.body_size > bucket::largest_small_body && record.provenance.source != Source::digest) {
    auto renewal = read(query, bucket::renewal_name(stored.name), bucket::usual_preamble);
    if (!renewal) return renewal.error();
    if (*renewal && (*renewal)->record.provenance.body_id == record.provenance.body_id) {
      (*renewal)->record.response.variant = std::move(record.response.variant);
      record = std::move((*renewal)->record);
    }
  }
  if (!shares_cookies_) policy::take_personal_fields(record.response.head.fields);
  const bool needs_body = query.need == LookUpDepth::body;
  auto body = needs_body ? bucket::body_of(std::move(stored), connection_, readers_) : nullptr;
  if (needs_body && !body) return Found{};
  return Found{{Head::make(std::move(record.response), identity_, std::move(record.provenance)), std::move(body)}};
}

void BucketStore::keys_of(const std::string& url, Answer<std::vector<std::uint64_t>> done) {
  const KeyHashes whole = hashes_of(url);
  if (!connection_.is_up() || finders_.backlog() > max_waiting_look_ups || outbox_.hides(whole)) return done({});
  finders_.post([this, whole, asked = Clock::now(), done = std::move(done)](std::size_t) {
    std::vector<std::uint64_t> hashes;
    // What does not come in time is only fetched again.
    for (std::string after; connection_.is_up() && Clock::now() < asked + bucket::slowest_answer;) {
      const auto page = connection_.client().list(bucket::folder_of(whole.url_hash), after, bucket::names_per_page,
                                                  connection_.limits(bucket::slowest_answer, bucket::slowest_answer));
      if (!page) break;
      for (const std::string& name : page->names) {
        if (const auto key = bucket::key_named(name)) hashes.push_back(key->key_hash);
      }
      if (!page->has_more) break;
      after = page->names.back();
    }
    done(std::move(hashes));
  });
}

void BucketStore::list_objects(std::int64_t page, Answer<CataloguePage> done) {
  if (!connection_.is_up()) return done(unlisted(connection_.reason()));
  if (listers_.backlog() > max_waiting_look_ups) return done(unlisted("too many lists are being made"));
  listers_.post([this, page, done = std::move(done)](std::size_t) {
    const std::string first = bucket::folder_of(static_cast<std::uint64_t>(page) << page_shift);
    const auto listed = connection_.client().list(bucket::all_objects, page == 0 ? "" : first + "-", objects_per_page,
                                                  connection_.limits(10s, 5s));
    listed ? describe(*listed, done) : done(unlisted(listed.error().message));
  });
}

CataloguePage BucketStore::unlisted(std::string_view why) const {
  return {.tier = TierKind::bucket,
          .failure = fmt::format("the bucket {} cannot be listed: {}", connection_.url(), why)};
}

// A page ends between two URLs. Of one that has more objects than fit a page, the rest is left out.
void BucketStore::describe(const s3::Client::Names& listed, Answer<CataloguePage> done) {
  std::vector<std::string> names = listed.names;
  std::erase_if(names, [](const std::string& name) { return !bucket::key_named(name); });
  const auto page_of = [](const std::string& name) {
    return static_cast<std::int64_t>(bucket::key_named(name).value().url_hash >> page_shift);
  };
  const auto page = std::make_shared<CataloguePage>(CataloguePage{.tier = TierKind::bucket});
  if (listed.has_more && !names.empty()) {
    const std::int64_t next = std::max(page_of(names.back()), page_of(names.front()) + 1);
    std::erase_if(names, [&](const std::string& name) { return page_of(name) >= next; });
    if (next <= CataloguePage::last) page->next = next;
  }
  std::erase_if(names, bucket::is_renewal_name);

  page->items.resize(names.size());
  const Answer<Erased> part = after_parts(names.size() + 1, [this, page, done = std::move(done)](const Erased& all) {
    if (!all) return done(unlisted(all.error().message));
    std::erase_if(page->items, [](const CataloguePage::Item& item) { return item.key.empty(); });
    done(std::move(*page));
  });
  for (std::size_t number = 0; number < names.size(); ++number) {
    listers_.post([this, &item = page->items[number], name = names[number], part](std::size_t) {
      if (!connection_.is_up()) return part(Error{connection_.reason()});
      const auto stored = connection_.read_start(name, bucket::usual_preamble, connection_.limits(10s, 5s));
      if (!stored || !*stored) return part(stored ? Erased{false} : Error{stored.error().message});
      const Record& record = (*stored)->record;
      const KeyHashes key = bucket::key_named(name).value();
      // An entry only repeats its latest variant.
      if (record.response.variant.key().empty() || name != bucket::entry_name(key)) {
        item = {connection_.concealer().listed(record.key, key.url_hash), record.response.head.status, record.body_size,
                record.response.freshness, record.provenance.url};
      }
      part(false);
    });
  }
  part(false);
}

std::optional<std::uint64_t> BucketStore::url_hash_in(std::string_view listed_url) const {
  return connection_.is_up() ? connection_.concealer().url_hash_in(listed_url) : std::nullopt;
}

std::unique_ptr<StoreWrite> BucketStore::begin(const std::string& key, std::shared_ptr<const Head> head,
                                               std::optional<std::uint64_t> length, Waker waker) {
  if (!connection_.is_up() || !may_hold(key, *head, length) || length > bucket::largest_body) return nullptr;
  // Downloads of one large body that kept calling off each other's uploads would never complete one.
  const bool is_large = length > bucket::largest_small_body;
  if (is_large && (outbox_.hides(hashes_of(key)) || large_direct_writes_ >= max_large_direct_writes)) return nullptr;
  just_missed_.remove(hash_of(key));
  return bucket::direct_write({key, std::move(head)}, length, std::move(waker), connection_, outbox_,
                              large_direct_writes_);
}

void BucketStore::copy(const Replacement& response, std::shared_ptr<const Body> body) {
  if (!may_hold(response.key, *response.head, response.size) || response.size > bucket::largest_body)
    return remove_outdated_by(response, false);
  just_missed_.remove(hash_of(response.key));
  outbox_.add(std::make_shared<Change>(Change::Kind::store, hashes_of(response.key), response, std::move(body)));
}

void BucketStore::update(const std::string& key, const Object& object) {
  const auto& [head, body] = object;
  // One with no lifetime is validated for every request, and a new head would spare no other cache that.
  if (!body || head->freshness.lifetime == 0s || !may_hold(key, *head, body->size())) return;
  outbox_.add(
      std::make_shared<Change>(Change::Kind::renew, hashes_of(key), Replacement{key, head, body->size()}, body));
}

void BucketStore::remove_outdated_by(const Replacement& response, bool /*is_certain*/) {
  // What only this cache may have says nothing of what others have stored under the same URL.
  const Provenance& provenance = response.head->provenance;
  if (provenance.is_local || provenance.stays_in_this_cache || is_partial_key(response.key)) return;
  outbox_.add(std::make_shared<Change>(Change::Kind::outdate, hashes_of(response.key), response));
}

void BucketStore::forget(const std::string& key) {
  if (!is_partial_key(key)) outbox_.add(std::make_shared<Change>(Change::Kind::remove, hashes_of(key)));
}

void BucketStore::erase(std::uint64_t url_hash, Answer<Erased> done) {
  const auto with_name = [done = std::move(done), url = connection_.url()](const Erased& erased) {
    done(erased ? erased
                : error("the bucket {} may still have it, so purge it again when that is mended: {}", url,
                        erased.error().message));
  };
  outbox_.add(std::make_shared<Change>(Change::Kind::remove, KeyHashes{url_hash, url_hash}), with_name);
}

}  // namespace translucent::cache
