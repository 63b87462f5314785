// The lowest tier: an S3-compatible bucket that any number of caches share, with no lock and no database.
//
// Look-ups, reads and changes each have threads of their own. A change waits in the outbox, and until it has been made,
// what it replaces is not served. Nothing is evicted from here: that is the bucket's own lifecycle rule.
#pragma once

#include "cache/store/bucket/outbox.h"

namespace translucent::cache {

class BucketStore final : public Tier {
 public:
  /// It waits a moment for the bucket's first answer, and starts without one.
  BucketStore(const s3::Settings& settings, bool shares_cookies, http::Identity identity, MemoryStore& memory,
              Metrics& metrics);
  ~BucketStore() override;

  /// Whether other caches may have the response, and it may be written down at all.
  static bool may_hold(std::string_view key, const Head& head, std::optional<std::uint64_t> length);

  TierKind kind() const override { return TierKind::bucket; }
  Duration patience(std::string_view key) const override;
  void find(const std::string& key, const http::Fields& request, LookUpDepth need, Answer<Found> done) override;
  void keys_of(const std::string& url, Answer<std::vector<std::uint64_t>> done) override;
  /// It has to read the record of every object.
  void list_objects(std::int64_t page, Answer<CataloguePage> done) override;
  std::optional<std::uint64_t> url_hash_in(std::string_view listed_url) const override;
  /// As in direct_write.h.
  std::unique_ptr<StoreWrite> begin(const std::string& key, std::shared_ptr<const Head> head,
                                    std::optional<std::uint64_t> length, Waker waker) override;
  void update(const std::string& key, const Object& object) override;
  void remove_outdated_by(const Replacement& response, bool is_certain) override;
  void forget(const std::string& key) override;
  void erase(std::uint64_t url_hash, Answer<Erased> done) override;

  /// Uploads a response from the body that another tier keeps, in the background.
  void copy(const Replacement& response, std::shared_ptr<const Body> body);
  /// Call it every second or so.
  void maintain();

  const bucket::Connection& connection() const { return connection_; }
  const bucket::Outbox& outbox() const { return outbox_; }
  std::uint64_t hits() const { return hits_.value(); }

 private:
  struct Query;

  s3::Outcome<Found> look_up(const Query& query);
  s3::Outcome<std::optional<bucket::Stored>> read(const Query& query, const std::string& name, std::uint64_t size);
  s3::Outcome<Found> object_in(const Query& query, bucket::Stored stored);
  CataloguePage unlisted(std::string_view why) const;
  void describe(const s3::Client::Names& listed, Answer<CataloguePage> done);

  const bool shares_cookies_;
  const http::Identity identity_;
  bucket::Connection connection_;
  Counter& hits_;
  Counter& misses_;
  /// One request may look for a key several times. By the key's hash.
  ExpiringTable<std::uint64_t> just_missed_;
  std::atomic<std::size_t> large_direct_writes_ = 0;
  std::atomic<bool> is_probe_queued_ = false;

  JobQueue prober_{1};
  JobQueue readers_{64};
  JobQueue finders_{64};
  JobQueue listers_{16};
  bucket::Outbox outbox_;
};

}  // namespace translucent::cache
