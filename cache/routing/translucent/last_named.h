// The caches that routers named last. When there is no route, no DNS or no origin, no router can be asked, and these
// are. They outlast a reload, and as text a restart. No I/O, clock or lock.
#pragma once

#include "cache/routing/translucent/next_hop_table.h"
#include "cache/routing/translucent/settings.h"

namespace translucent::cache {

class LastNamed {
 public:
  /// Each may cost a request in an outage one wait. The members of a mesh count as one.
  static constexpr std::size_t capacity = 4;

  struct Entry {
    NextHop next_hop;
    WallTime named;
    bool was_signed = false;
  };

  void note(Entry entry);
  /// The latest first.
  const std::vector<Entry>& all() const { return entries_; }
  /// Those that `settings` trust, and that were named within their `stale_if_offline`.
  std::vector<NextHop> usable(const DiscoverySettings& settings, WallTime now) const;

  /// JSON, and nothing unless there has been a change worth saving since the last call.
  std::optional<std::string> take_text();
  static Result<LastNamed> parse(std::string_view text);

 private:
  std::vector<Entry> entries_;
  bool has_changed_ = false;
  WallTime saved_;
};

}  // namespace translucent::cache
