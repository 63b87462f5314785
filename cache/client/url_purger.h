#pragma once

#include "cache/client/mesh_purge.h"
#include "cache/client/settings.h"
#include "cache/fetch/purge.h"

namespace re2 {
class RE2;
}

namespace translucent::cache {

/// An operator's purge, which takes all that could answer for a URL, here and at every other member of the mesh. One
/// for each worker.
class UrlPurger {
 public:
  UrlPurger(Executor executor, const ClientSettings& settings, Store& store, Purger& purger, UpstreamClient& upstream)
      : executor_{std::move(executor)}, settings_{settings}, store_{store}, purger_{purger}, upstream_{upstream} {}

  /// Whether anything was stored. A problem's detail is a clause.
  Task<Result<bool, Problem>> purge(http::Url url);
  Task<Result<bool, Problem>> purge(Digest digest);
  /// How many URLs the other members had in which `pattern` is found.
  Task<Purged> purge_elsewhere(std::string pattern);
  /// For another member, and here alone.
  Task<Purged> obey(std::string sealed_order);

 private:
  /// `text` is a URL or a digest.
  Task<Purged> purge_here(std::string text);
  Task<Purged> purge_keys_here(std::set<std::string> keys);
  Task<Purged> purge_matching(std::string pattern);
  Task<Purged> purge_everywhere(std::string text, std::optional<http::Url> url);

  Executor executor_;
  const ClientSettings& settings_;
  Store& store_;
  Purger& purger_;
  UpstreamClient& upstream_;
};

/// An operator's pattern for what is stored.
class StorePattern {
 public:
  static Result<StorePattern> parse(const std::string& text);
  /// In its URL or its digest.
  bool is_found_in(const CataloguePage::Item& item) const;

 private:
  std::shared_ptr<const re2::RE2> pattern_;
};

}  // namespace translucent::cache
