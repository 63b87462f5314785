#pragma once

#include <optional>

#include "cfp/settings.h"
#include "common/config/options.h"
#include "common/http/client.h"
#include "common/wire/keyring.h"

namespace translucent::cfp {

/// An address as an interface has it.
struct ClusterAddress {
  IpAddress address;
  unsigned prefix_length = 0;

  /// "ADDR/LEN"
  static Result<ClusterAddress> parse(std::string_view text);

  std::string to_string() const { return fmt::format("{}/{}", address, prefix_length); }
  bool operator==(const ClusterAddress&) const = default;
};

/// The report's form of a cluster of two.
enum class Role { representative, backup };

struct HealthTarget {
  std::optional<HttpUrl> url;
  Duration interval{};
  Duration timeout{};
};

struct Config {
  std::optional<ClusterAddress> cluster;
  std::string interface;
  std::vector<IpAddress> members;
  std::optional<Role> role;
  std::optional<IpAddress> peer;
  Settings timing;
  std::optional<Duration> announce_interval;
  bool no_preempt = false;
  bool no_conflict_check = false;
  HealthTarget check;
  std::vector<IpAddress> witnesses;
  std::optional<Keyring> keyring;
  std::vector<std::string> notify;
  std::optional<Endpoint> admin;
  std::string admin_token;

  Options options();
  Result<> finish();

  /// Whether an address of the interface could be the one that the other members know this one by.
  bool may_be_self(const IpAddress& own) const;
  /// For the host whose interface has `own_addresses`.
  Result<Settings> settings_for(std::span<const IpAddress> own_addresses) const;
};

}  // namespace translucent::cfp
