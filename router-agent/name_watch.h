// Host names in the cache database. Each is either being looked up, or waits for its next turn, and keeps its last
// addresses meanwhile.
#pragma once

#include "common/net/name_lookup.h"
#include "router-agent/host_names.h"

namespace translucent::agent {

/// Looks the database's names up again and again. It never waits for an answer.
class NameWatch {
 public:
  /// What is known of names that stay is kept. All are looked up anew at once.
  void configure(const std::set<std::string>& names, Duration interval);
  /// Returns when it is next due.
  Instant update(Instant now);

  const NameTable& table() const { return table_; }
  /// Whether any addresses have changed since the last call.
  bool take_change() { return std::exchange(has_changed_, false); }

 private:
  struct Running {
    NameLookup lookup;
    Instant start;
  };

  void collect(Instant now);
  void note(const std::string& name, const NameLookup& lookup, Instant now);

  Duration interval_{};
  NameTable table_;
  std::multimap<Instant, std::string> schedule_;
  std::map<std::string, Running> running_;
  bool has_changed_ = false;
};

}  // namespace translucent::agent
