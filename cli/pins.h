#pragma once

#include <mutex>
#include <set>

#include "cli/admin.h"
#include "common/formats/format.h"

namespace translucent::cli {

/// Adds to one pin of a cache what `prefill` fetches through it. Safe on any thread.
class Pinner {
 public:
  /// Throws if the cache cannot pin.
  Pinner(const Admin& cache, std::string name);

  /// Before `item`, a URL or a digest, is fetched.
  Result<> hold(const std::string& item) const { return ask("/hold", {{"url", item}}); }
  /// After that.
  Result<> add(const std::string& item, std::uint64_t bytes);

  /// Adds the stored indexes that lead to its files, and has the cache save the pin. Returns how many those are.
  /// Throws.
  std::size_t finish();
  /// Whether it has files that clients find through an index. Only once nothing is being added.
  bool has_packages() const { return !projects_.empty(); }

 private:
  Result<> ask(std::string_view path, AdminQuery query) const;
  bool leads_to_a_file(std::string_view url) const;

  const Admin& cache_;
  const std::string name_;
  std::mutex mutex_;
  std::map<const formats::Format*, std::set<std::string>> projects_;
};

}  // namespace translucent::cli
