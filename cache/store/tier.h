// What memory, each disk and the bucket have in common. tests/cache/store_contract.cpp holds them all to it.
#pragma once

#include <functional>

#include "cache/store/catalogue.h"
#include "cache/store/key.h"
#include "cache/store/object.h"
#include "cache/store/replacement.h"
#include "common/clock.h"
#include "common/result.h"

namespace translucent::cache {

/// It is called once, on any thread, and perhaps before the call that was given it has returned.
template <class Value>
using Answer = std::function<void(Value)>;

/// Whether there was anything to remove, once no crash can bring it back.
using Erased = Result<bool>;

/// An answer that takes `count` parts, and then tells `done` whether any had something, or else the first error.
Answer<Erased> after_parts(std::size_t count, Answer<Erased> done);

/// A place where responses are stored. All of it may be called from any thread, and none of it waits.
///
/// A tier may lose or refuse anything. It never gives a wrong byte, nor what has been replaced or removed through it.
class Tier {
 public:
  virtual ~Tier() = default;

  virtual TierKind kind() const = 0;
  /// How long a request should wait for a look-up of `key`. With 0 it should not ask.
  virtual Duration patience(std::string_view key) const = 0;

  /// The latest response under `key` whose variant suits `request`. A small body has been checked already.
  virtual void find(const std::string& key, const http::Fields& request, LookUpDepth need, Answer<Found> done) = 0;
  /// The hashes of the keys under which anything is stored for `url`.
  virtual void keys_of(const std::string& url, Answer<std::vector<std::uint64_t>> done) = 0;
  /// The first page is 0, and none is beyond `CataloguePage::last`.
  virtual void list_objects(std::int64_t page, Answer<CataloguePage> done) = 0;
  /// For a URL whose query `list_objects` has concealed.
  virtual std::optional<std::uint64_t> url_hash_in(std::string_view listed_url) const = 0;

  /// Null if it will not take the response. `waker` hears when the write makes progress, or fails.
  virtual std::unique_ptr<StoreWrite> begin(const std::string& key, std::shared_ptr<const Head> head,
                                            std::optional<std::uint64_t> length, Waker waker) = 0;
  /// Gives a stored body a new head, which has its `body_id`.
  virtual void update(const std::string& key, const Object& object) = 0;

  /// For a response that this tier has not taken. One that is far behind hears of it only if it `is_certain` to outdate
  /// something.
  virtual void remove_outdated_by(const Replacement& response, bool is_certain) = 0;
  /// Removes what is under one secondary key.
  virtual void forget(const std::string& key) = 0;
  /// Removes every variant and secondary key of a URL. After an error they are not served either, and it tries again.
  virtual void erase(std::uint64_t url_hash, Answer<Erased> done) = 0;
};

}  // namespace translucent::cache
