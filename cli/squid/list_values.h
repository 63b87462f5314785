#pragma once

#include "cli/squid/lists.h"
#include "cli/squid/patterns.h"

namespace translucent::cli::squid {

/// Gathers the values of one list.
class Lists::Reader {
 public:
  Reader(List& list, const Files& files, const Result<Logins>& logins) : list_{list}, files_{files}, logins_{logins} {}

  /// What follows the type on a line.
  Result<> add_line(Words words);
  /// `group` is a name for its clients.
  void finish(const std::string& group);

 private:
  Result<> add(const std::string& value);
  Result<> add_addresses(const std::string& value);
  Result<> add_domain(const std::string& value);
  Result<> add_user(const std::string& value);
  Result<> add_pattern(std::string_view value, UrlPart part);

  List& list_;
  const Files& files_;
  const Result<Logins>& logins_;
  std::size_t values_on_line_ = 0;
  bool ignores_case_ = false;
  bool has_users_in_any_case_ = false;
  bool tests_reverse_name_ = false;
  std::vector<std::string> names_;
  std::vector<PortRange> ports_;
  std::vector<Prefix> ranges_;
  std::vector<Prefix> overlapping_;
  /// The last address of each range, by its first.
  std::map<IpAddress, IpAddress> taken_;
  /// Joined while RE2 has room.
  std::vector<std::string> patterns_;
  int cost_of_last_ = 0;
};

}  // namespace translucent::cli::squid
