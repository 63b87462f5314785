// The proxies that are compared, each with the configuration that suits it best on one core.
#pragma once

#include "netns-testbed/testbed.h"

namespace translucent::bench {

enum class Product { translucent, nginx, traffic_server, varnish, squid };

std::string_view name_of(Product product);

inline constexpr int server_core = 0;
inline constexpr int load_core = 1;

struct Setup {
  /// For ours.
  std::string program = "translucent-cache";
  /// Where responses are stored, with no memory tier. Empty for memory alone.
  std::filesystem::path disk;
  /// For a chain, of ours or of Squids: the node of the next cache.
  std::string parent;
  /// nginx is faster with sendfile for these, and without it for small ones.
  bool has_large_bodies = false;
  bool discovers = false;
  bool uses_both_cores = false;
};

/// A running program, with any processes that it has started. Those end with the testbed.
class Server {
 public:
  /// A proxy on port 3128 of `node`, with no access log. Returns when it serves.
  static Server proxy(testbed::Testbed& net, const std::string& node, Product product, const Setup& setup);
  /// nginx on the load's core. "/size=N/ANYTHING" has the body of the testbed's "/size=N", for the sizes given.
  static Server origin(testbed::Testbed& net, const testbed::Words& sizes);

  Duration processor_time() const;
  /// In bytes, with shared pages counted in proportion.
  std::uint64_t memory() const;

 private:
  explicit Server(testbed::Process process) : process_{std::move(process)} {}

  static Server start(testbed::Testbed& net, const std::string& node, std::string_view cores, const std::string& script,
                      const std::function<bool()>& is_ready);

  testbed::Process process_;
};

/// How many requests the origin has had.
std::uint64_t origin_requests(const testbed::Testbed& net);

}  // namespace translucent::bench
