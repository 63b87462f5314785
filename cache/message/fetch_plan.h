#pragma once

#include "cache/policy/not_stored.h"
#include "cache/store/key.h"
#include "common/formats/digest.h"

namespace translucent::cache {

/// What the cache does with a redirect (upstream/redirects.h).
enum class Redirects : std::uint8_t {
  pass_on,
  follow_each_time,   ///< And validate the copy at the new link.
  follow_once,        ///< The URL names one file, wherever that is.
  follow_out_of_tls,  ///< The same, and a digest makes up for TLS.
};

/// How a request is to be answered: what may be stored, who may be asked, and which credentials go along. Each
/// constructor names a purpose, and the modifiers only take away, so a plan cannot be half right.
class FetchPlan {
 public:
  /// Nothing is stored or shared.
  FetchPlan() = default;

  /// By HTTP's own rules.
  static FetchPlan ordinary(std::string url) { return {std::move(url), Storage::own_key, Peers::any}; }
  /// The same, under a key that the URLs of other mirrors have too.
  static FetchPlan same_content(std::string key) { return {std::move(key), Storage::shared_key, Peers::any}; }
  /// For a client with credentials: a copy that anyone may have will do, and what it fetches is its own.
  static FetchPlan public_copy_or_own(std::string url) { return {std::move(url), Storage::read_only, Peers::none}; }
  /// Neither the store nor any other cache hears of it. Nor do they of any request that is made on its behalf, if the
  /// reason is --never-store.
  static FetchPlan confidential(std::string url, NotStored reason = NotStored::credentials) {
    FetchPlan plan{std::move(url), Storage::none, Peers::none_may_hear};
    plan.why_not_stored_ = reason;
    return plan;
  }
  /// An object that anyone may have. Any cache may supply it, and no credential goes along. `size` if the origin has
  /// just offered it to anyone, or `is_offered` with no size.
  static FetchPlan checked_public(const Digest& digest, bool is_offered = false,
                                  std::optional<std::uint64_t> size = {}) {
    FetchPlan plan = checked(digest.to_string(), Peers::any, size).anonymous();
    plan.is_offered_ = is_offered;
    return plan;
  }
  /// The same for one that the origin has just offered to anyone. If the origin has to send it, the request's upstream
  /// login pays for that.
  static FetchPlan checked_public_by_login(const Digest& digest, std::optional<std::uint64_t> size) {
    return checked_public(digest, true, size).with(&FetchPlan::spends_login_, true);
  }

  /// An object that the origin has just offered to this client, as `size` bytes. It is stored under `url`.
  static FetchPlan checked_private(std::string_view url, std::optional<std::uint64_t> size) {
    return checked(private_key(url), Peers::none_may_hear, size);
  }

  /// A file that the origin has just offered to this client, or a pack. All who have proved that much share `key`. What
  /// is fetched has to have this `version` (private_copies.h) and `size`, where those are known.
  static FetchPlan proved(std::string key, std::string version = {}, std::optional<std::uint64_t> size = {}) {
    FetchPlan plan{std::move(key), Storage::own_key, Peers::none_may_hear};
    plan.is_proved_ = true;
    plan.version_ = std::move(version);
    plan.size_ = size;
    return plan;
  }

  /// With none of the client's credentials. The origin may get a token that anyone could.
  FetchPlan anonymous() const { return with(&FetchPlan::is_anonymous_, true); }
  FetchPlan following(Redirects redirects) const { return with(&FetchPlan::redirects_, redirects); }
  /// For one that stores nothing: what `explain` says, unless that is --never-store.
  FetchPlan not_stored_because(NotStored reason) const {
    return is_never_stored() ? *this : with(&FetchPlan::why_not_stored_, reason);
  }
  /// No other cache may answer it, though a parent may carry it.
  FetchPlan from_origin() const {
    return with(&FetchPlan::peers_, is_by_digest_ || is_confidential() ? Peers::none_may_hear : Peers::none);
  }
  /// For a checked object: it never goes on to the origin. Caches with no key are asked only if it `is_shown_public`.
  FetchPlan from_caches(bool is_shown_public) const {
    return following(Redirects::pass_on).with(&FetchPlan::peers_, is_shown_public ? Peers::only : Peers::only_keyed);
  }
  /// The origin is down, so the caches that routers named last are asked, and it is not.
  FetchPlan in_outage(bool is_shown_public) const {
    return from_caches(is_shown_public).with(&FetchPlan::is_in_outage_, true);
  }
  /// For where a redirect or a challenge has led. The access rules have yet to judge that.
  FetchPlan follow_up(std::string url, bool may_be_signed) const {
    FetchPlan plan = with(&FetchPlan::key_, std::move(url)).with(&FetchPlan::is_follow_up_, true);

    return may_be_signed ? plan.with(&FetchPlan::peers_, Peers::none_may_hear) : plan;
  }
  /// For a request that is made on behalf of one with the plan `outer`.
  FetchPlan within(const FetchPlan& outer) const {
    if (!outer.is_never_stored()) return *this;
    return with(&FetchPlan::storage_, Storage::none)
        .with(&FetchPlan::peers_, Peers::none_may_hear)
        .with(&FetchPlan::why_not_stored_, NotStored::never_store);
  }

  /// Its place in the store, and its name among other caches.
  const std::string& key() const { return key_; }
  bool reads_store() const { return storage_ != Storage::none; }
  bool writes_store() const { return reads_store() && storage_ != Storage::read_only; }
  NotStored why_not_stored() const { return why_not_stored_; }
  bool is_never_stored() const { return why_not_stored_ == NotStored::never_store; }
  bool shares_key() const { return storage_ == Storage::shared_key; }

  bool asks_caches() const { return peers_ != Peers::none && !is_confidential(); }
  bool asks_origin() const { return peers_ != Peers::only && peers_ != Peers::only_keyed; }
  /// Whether a cache with no key may be asked for it, although it is https.
  bool asks_keyless_caches() const { return peers_ == Peers::only; }
  bool is_confidential() const { return peers_ == Peers::none_may_hear; }
  bool is_anonymous() const { return is_anonymous_; }
  bool spends_login() const { return spends_login_; }
  bool is_follow_up() const { return is_follow_up_; }

  bool is_in_outage() const { return is_in_outage_; }
  Redirects redirects() const { return redirects_; }

  /// It is for all the bytes of an object, whatever the request's headers say, and only a digest vouches for them.
  bool is_by_digest() const { return is_by_digest_; }
  /// Its key names its bytes, and only the origin's yes leads there. So HTTP's rules on sharing have no say.
  bool is_proved() const { return is_proved_; }
  const std::string& version() const { return version_; }
  bool is_offered() const { return is_offered_; }
  std::optional<std::uint64_t> size() const { return size_; }

 private:
  enum class Storage : std::uint8_t { none, read_only, own_key, shared_key };
  /// Which other caches are asked.
  enum class Peers : std::uint8_t {
    none_may_hear,  ///< A parent carries an https URL only in a tunnel.
    none,
    any,         ///< And then the origin.
    only_keyed,  ///< These two never go on to the origin.
    only,
  };

  FetchPlan(std::string key, Storage storage, Peers peers) : key_{std::move(key)}, storage_{storage}, peers_{peers} {}

  static FetchPlan checked(std::string key, Peers peers, std::optional<std::uint64_t> size) {
    FetchPlan plan{std::move(key), Storage::own_key, peers};
    plan.redirects_ = Redirects::follow_out_of_tls;
    plan.is_by_digest_ = true;
    plan.size_ = size;
    return plan;
  }

  template <class Value>
  FetchPlan with(Value FetchPlan::*member, Value value) const {
    FetchPlan plan = *this;
    plan.*member = std::move(value);
    return plan;
  }

  std::string key_;
  std::string version_;
  std::optional<std::uint64_t> size_;
  Storage storage_ = Storage::none;
  Peers peers_ = Peers::none_may_hear;
  Redirects redirects_ = Redirects::pass_on;
  NotStored why_not_stored_ = NotStored::credentials;
  bool is_anonymous_ = false;
  bool is_by_digest_ = false;
  bool spends_login_ = false;
  bool is_proved_ = false;
  bool is_offered_ = false;
  bool is_follow_up_ = false;

  bool is_in_outage_ = false;
};

}  // namespace translucent::cache
