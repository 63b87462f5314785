// The servers that are compared, each with the configuration that suits it best on one core.
#pragma once

#include "bench/proxies/client.h"
#include "netns-testbed/testbed.h"

namespace translucent::bench {

enum class Product { translucent, nginx, traffic_server, varnish, squid, docker_registry, bare_loop };

std::string_view name_of(Product product);

inline constexpr int server_core = 0;
inline constexpr int load_core = 1;
inline constexpr std::uint16_t tls_port = 3129;

struct Setup {
  /// For ours.
  std::string program = "translucent-cache";
  /// For ours too. For the bare loop, its work.
  std::string options;
  /// Where responses are stored, with no memory tier. Empty for memory alone.
  std::filesystem::path disk;
  /// For a chain, of ours or of Squids: the node of the next cache.
  std::string parent;
  Way way = Way::proxy;
  /// For nginx, which is faster with it for some sizes and without it for others.
  bool uses_sendfile = false;
  /// For nginx, whose default buffers are too small for these.
  bool has_large_bodies = false;
  /// What the bare loop sends.
  std::filesystem::path body_file;
  bool uses_both_cores = false;
};

/// A running program, with any processes that it has started. Those end with the testbed.
class Server {
 public:
  /// On port 3128 of `node`, and on `tls_port` if its way needs that, with no access log. Returns when it serves.
  static Server proxy(testbed::Testbed& net, const std::string& node, Product product, const Setup& setup);
  /// nginx on the load's core, for http and https. "/NAME/ANYTHING" is the file NAME in `files`, and "/v2/" is a
  /// registry whose blobs and manifests are the files that their last segment names.
  static Server origin(testbed::Testbed& net, const std::filesystem::path& files);

  Duration processor_time() const;
  /// In bytes, with shared pages counted in proportion.
  std::uint64_t memory() const;
  /// The most that its first process has had resident, in bytes.
  std::uint64_t peak_memory() const;

 private:
  explicit Server(testbed::Process process) : process_{std::move(process)} {}

  static Server start(testbed::Testbed& net, const std::string& node, std::string_view cores, const std::string& script,
                      const std::function<bool()>& is_ready);

  testbed::Process process_;
};

/// How many requests the origin has had.
std::uint64_t origin_requests(const testbed::Testbed& net);

}  // namespace translucent::bench
