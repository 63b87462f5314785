#include "cache/client/url_purger.h"

#include <re2/re2.h>

#include <set>

#include "cache/client/url_rules.h"
#include "cache/digests/names.h"
#include "common/error.h"

namespace translucent::cache {
namespace {

Purged failed(Problem::Kind kind, std::string detail) {
  return {.failure = Problem{kind, std::move(detail)}};
}

}  // namespace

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
  Purged purged = co_await purge_everywhere(url.to_string(), url);
  for (const std::string& digest : std::exchange(purged.digests, {})) {
    Purged named = co_await purge_everywhere(digest, url);
    purged.add(std::move(named));
  }
  if (purged.failure) co_return *purged.failure;
  co_return purged.count > 0;
}

Task<Result<bool, Problem>> UrlPurger::purge(Digest digest) {
  const Purged purged = co_await purge_everywhere(digest.to_string(), std::nullopt);
  if (purged.failure) co_return *purged.failure;
  co_return purged.count > 0;
}

Task<Purged> UrlPurger::purge_everywhere(std::string text, std::optional<http::Url> url) {
  Purged purged = co_await purge_here(text);
  const PurgeOrder order{PurgeOrder::Kind::url, std::move(text)};
  Purged elsewhere = co_await purge_other_members(upstream_, order, std::move(url));
  purged.add(std::move(elsewhere));
  co_return purged;
}

Task<Purged> UrlPurger::purge_elsewhere(std::string pattern) {
  return purge_other_members(upstream_, {PurgeOrder::Kind::pattern, std::move(pattern)}, std::nullopt);
}

Task<Purged> UrlPurger::obey(std::string sealed_order) {
  const auto order = PurgeOrder::open(sealed_order, purge_keys(upstream_.router.settings()), WallClock::now());
  if (!order)
    co_return failed(Problem::Kind::client_denied, "The purge is not sealed with a key of this cache's, or is old.");
  auto purging = order->kind == PurgeOrder::Kind::pattern ? purge_matching(order->text) : purge_here(order->text);
  co_return co_await std::move(purging);
}

Task<Purged> UrlPurger::purge_matching(std::string text) {
  const auto pattern = StorePattern::parse(text);
  if (!pattern) co_return failed(Problem::Kind::bad_request, pattern.error().message);
  Purged purged;
  for (std::optional<std::int64_t> next = 0; next;) {
    const auto waiter = Waiter::make(executor_);
    const auto future = store_.list_objects(*next, Reach::bucket_too, waiter);
    const CataloguePage* page = co_await waiter->wait_for(*future, Clock::now() + catalogue_timeout);
    if (page == nullptr) co_return failed(Problem::Kind::disk_failed, "the store does not answer; try again");
    if (!page->failure.empty()) purged.add(failed(Problem::Kind::disk_failed, page->failure));
    std::set<std::string> keys;
    for (const CataloguePage::Item& item : page->items) {
      if (pattern->is_found_in(item)) keys.emplace(url_in(item.key));
    }
    Purged of_page = co_await purge_keys_here(std::move(keys));
    next = of_page.failure ? std::nullopt : page->next;
    purged.add(std::move(of_page));
  }
  co_return purged;
}

Task<Purged> UrlPurger::purge_here(std::string text) {
  std::set keys{text};
  std::set<std::string> named;
  if (const auto url = http::Url::parse(text)) {
    keys.insert({plain_key_of(*url, settings_), private_url_of(*url)});
    const std::optional<Digest> digest = co_await known_digest_of(executor_, store_, *url);
    if (digest) keys.insert(digest->to_string());
    if (digest && !ContentName::of(*url).value().digest) named.insert(digest->to_string());
  }
  Purged purged = co_await purge_keys_here(std::move(keys));
  co_return Purged{std::min<std::size_t>(purged.count, 1), std::move(named), std::move(purged.failure)};
}

Task<Purged> UrlPurger::purge_keys_here(std::set<std::string> keys) {
  const Result<std::size_t> count = co_await purger_.purge(std::move(keys), Reach::bucket_too);
  co_return count ? Purged{*count} : failed(Problem::Kind::disk_failed, count.error().message);
}

}  // namespace translucent::cache
