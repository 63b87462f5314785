// All of the cache's options. Each folder declares the settings that it needs, and is given only those.
#pragma once

#include "cache/admin/group_settings.h"
#include "cache/client/settings.h"
#include "cache/fetch/settings.h"
#include "cache/peering/announce_settings.h"
#include "cache/peering/icp_answer.h"
#include "cache/routing/settings.h"
#include "cache/store/store.h"
#include "cache/upstream/settings.h"
#include "common/config/options.h"

namespace translucent::cache {

std::string host_name();
Result<Duration> parse_timeout(std::string_view text);
Result<http::Url> parse_url(std::string_view text);

/// What a reload cannot change.
struct FixedConfig : Ports {
  std::optional<Peer> sidecar_of;
  std::optional<Endpoint> admin;
  std::string admin_token;
  std::string name;
  unsigned threads = 0;
  std::uint64_t memory_size = 0;
  std::vector<std::string> directories;
  /// What all disks have in common, which is all but their directory.
  DiskSettings disk;
  s3::Settings bucket;

  StoreSettings store() const;
  /// By the names of their options.
  std::vector<std::string_view> differences_from(const FixedConfig& other) const;
};

/// What the https options name, before it is read.
struct HttpsFiles {
  std::vector<std::string> ca_files;
  std::vector<std::string> decrypted_hosts;
  std::string authority;
  std::string certificate;
  std::string key;
};

struct Config {
  FixedConfig fixed;
  ClientSettings client;
  GroupSettings groups;
  CachingSettings caching;
  UpstreamSettings upstream;
  RoutingSettings routing;
  AnnounceSettings announce;

  std::string access_log;  ///< Empty for none.
  HttpsFiles https;
  Duration drain_timeout{};
  bool has_listen_option = false;

  Options options();
  /// Checks the options together, and gives each folder's settings what follows from the others'.
  Result<> finish();
  std::vector<std::string> warnings() const;
  /// For --check-config: whether the directories that it writes to are there.
  Result<> check_files() const;
  /// For a reload.
  void keep_fixed(const FixedConfig& running);

  IcpSettings icp() const { return {client, fixed, fixed.sidecar_of, routing}; }
};

}  // namespace translucent::cache
