#include "cache/client/url_purger.h"

#include <re2/re2.h>

#include <set>

#include "cache/client/url_rules.h"
#include "cache/digests/names.h"
#include "common/error.h"

namespace translucent::cache {

Result<StorePattern> StorePattern::parse(const std::string& text) {
  RE2::Options options{RE2::Latin1};
  options.set_log_errors(false);
  StorePattern parsed;
  parsed.pattern_ = std::make_shared<const RE2>(text, options);
  if (!parsed.pattern_->ok()) return error("'{}' is not a regular expression: {}", text, parsed.pattern_->error());
  return parsed;
}

bool StorePattern::is_found_in(const CataloguePage::Item& item) const {
  const std::string owner{url_in(item.key)};
  if (RE2::PartialMatch(owner, *pattern_)) return true;
  if (Digest::parse(owner)) return RE2::PartialMatch(item.url, *pattern_);
  const std::string digest{cut(std::string_view{owner}.substr(owner.rfind('/') + 1), '?').first};
  return !item.url.empty() && RE2::PartialMatch(digest, *pattern_);
}

Task<Result<bool, Problem>> UrlPurger::purge(http::Url url) {
  const Result<Purged, Problem> purged = co_await purge_everywhere(url.to_string(), url);
  if (!purged) co_return purged.error();
  std::size_t count = purged->count;
  for (const std::string& digest : purged->digests) {
    const Result<Purged, Problem> named = co_await purge_everywhere(digest, url);
    if (!named) co_return named.error();
    count += named->count;
  }
  co_return count > 0;
}

Task<Result<bool, Problem>> UrlPurger::purge(Digest digest) {
  const Result<Purged, Problem> purged = co_await purge_everywhere(digest.to_string(), std::nullopt);
  if (!purged) co_return purged.error();
  co_return purged->count > 0;
}

Task<Result<Purged, Problem>> UrlPurger::purge_everywhere(std::string text, std::optional<http::Url> url) {
  Result<Purged> here = co_await purge_here(text);
  const PurgeOrder order{PurgeOrder::Kind::url, std::move(text)};
  Result<Purged> elsewhere = co_await purge_other_members(upstream_, order, std::move(url));
  if (!here) co_return Problem{Problem::Kind::disk_failed, here.error().message};
  if (!elsewhere) co_return Problem{Problem::Kind::cannot_connect, elsewhere.error().message};
  here->count += elsewhere->count;
  here->digests.merge(elsewhere->digests);
  co_return *here;
}

Task<Result<Purged>> UrlPurger::purge_elsewhere(std::string pattern) {
  return purge_other_members(upstream_, {PurgeOrder::Kind::pattern, std::move(pattern)}, std::nullopt);
}

Task<Result<Purged, Problem>> UrlPurger::obey(std::string sealed_order) {
  const auto order = PurgeOrder::open(sealed_order, purge_keys(upstream_.router.settings()), WallClock::now());
  if (!order)
    co_return Problem{Problem::Kind::client_denied, "The purge is not sealed with a key of this cache's, or is old."};
  auto purging = order->kind == PurgeOrder::Kind::pattern ? purge_matching(order->text) : purge_here(order->text);
  const Result<Purged> purged = co_await std::move(purging);
  if (!purged) co_return Problem{Problem::Kind::disk_failed, purged.error().message};
  co_return *purged;
}

Task<Result<Purged>> UrlPurger::purge_matching(std::string text) {
  const auto pattern = StorePattern::parse(text);
  if (!pattern) co_return pattern.error();
  std::size_t count = 0;
  for (std::optional<std::int64_t> next = 0; next;) {
    const auto waiter = Waiter::make(executor_);
    const auto future = store_.list_objects(*next, waiter);
    const CataloguePage* page = co_await waiter->wait_for(*future, Clock::now() + disk_timeout);
    if (page == nullptr || page->has_failed) co_return error("the disk does not answer; try again");
    for (const CataloguePage::Item& item : page->items) {
      if (!pattern->is_found_in(item)) continue;
      const Result<bool> was_stored = co_await purger_.purge(std::string{url_in(item.key)});
      if (!was_stored) co_return was_stored.error();
      count += *was_stored ? 1 : 0;
    }
    next = page->next;
  }
  co_return Purged{count};
}

Task<Result<Purged>> UrlPurger::purge_here(std::string text) {
  Purged purged;
  std::set keys{text};
  if (const auto url = http::Url::parse(text)) {
    keys.insert(plain_key_of(*url, settings_));
    const std::optional<Digest> digest = co_await known_digest_of(executor_, store_, *url);
    if (digest) keys.insert(digest->to_string());
    if (digest && !ContentName::of(*url).value().digest) purged.digests.insert(digest->to_string());
  }
  std::optional<Error> failure;
  for (const std::string& key : keys) {
    const Result<bool> was_stored = co_await purger_.purge(key);
    if (!was_stored && !failure) failure = was_stored.error();
    if (was_stored && *was_stored) purged.count = 1;
  }
  co_return failure ? Result<Purged>{*failure} : purged;
}

}  // namespace translucent::cache
