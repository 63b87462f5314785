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
  // A tag's digest may be known only here, and its object may lie elsewhere.
  const std::optional<Digest> digest = co_await known_digest_of(executor_, store_, url);
  const Result<bool> here = co_await purge_here(url);
  const Result<bool, Problem> all = co_await pass_on(here, url.to_string(), url);
  if (!all || !digest || ContentName::of(url).value().digest) co_return all;
  co_return co_await pass_on(*all, digest->to_string(), url);
}

Task<Result<bool, Problem>> UrlPurger::purge(Digest digest) {
  const Result<bool> here = co_await purger_.purge(digest.to_string());
  co_return co_await pass_on(here, digest.to_string(), std::nullopt);
}

Task<Result<bool, Problem>> UrlPurger::pass_on(Result<bool> here, std::string text, std::optional<http::Url> url) {
  const PurgeOrder order{PurgeOrder::Kind::url, std::move(text)};
  const Result<std::size_t> elsewhere = co_await purge_other_members(upstream_, order, std::move(url));
  if (!here) co_return Problem{Problem::Kind::disk_failed, here.error().message};
  if (!elsewhere) co_return Problem{Problem::Kind::cannot_connect, elsewhere.error().message};
  co_return *here || *elsewhere > 0;
}

Task<Result<std::size_t>> UrlPurger::purge_elsewhere(std::string pattern) {
  return purge_other_members(upstream_, {PurgeOrder::Kind::pattern, std::move(pattern)}, std::nullopt);
}

Task<Result<std::size_t, Problem>> UrlPurger::obey(std::string sealed_order) {
  const auto order = PurgeOrder::open(sealed_order, purge_keys(upstream_.router.settings()), WallClock::now());
  if (!order)
    co_return Problem{Problem::Kind::client_denied, "The purge is not sealed with a key of this cache's, or is old."};
  Result<std::size_t> count = 0;
  if (order->kind == PurgeOrder::Kind::pattern) {
    count = co_await purge_matching(order->text);
  } else {
    const auto url = http::Url::parse(order->text);
    auto purging = url ? purge_here(*url) : purger_.purge(order->text);
    const Result<bool> was_stored = co_await std::move(purging);
    count = was_stored ? Result<std::size_t>{*was_stored ? 1U : 0U} : was_stored.error();
  }
  if (!count) co_return Problem{Problem::Kind::disk_failed, count.error().message};
  co_return *count;
}

Task<Result<std::size_t>> UrlPurger::purge_matching(std::string text) {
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
  co_return count;
}

Task<Result<bool>> UrlPurger::purge_here(http::Url url) {
  std::set keys{url.to_string(), plain_key_of(url, settings_)};
  const std::optional<Digest> digest = co_await known_digest_of(executor_, store_, url);
  if (digest) keys.insert(digest->to_string());
  Result<bool> all = false;
  for (const std::string& key : keys) {
    const Result<bool> one = co_await purger_.purge(key);
    if (all && (!one || *one)) all = one;
  }
  co_return all;
}

}  // namespace translucent::cache
