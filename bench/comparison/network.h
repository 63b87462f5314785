// One method's caches at work, with an origin server that stands for every site.
#pragma once

#include <boost/json/value.hpp>

#include "bench/comparison/method.h"
#include "common/http/client.h"
#include "netns-testbed/testbed.h"

namespace translucent::comparison {

/// Options for every cache, with their values.
using Settings = std::vector<std::pair<std::string, std::string>>;

/// The origin copies this field of a request into its response, which so names the request that fetched it.
inline constexpr std::string_view fetcher_field = "Fetched-For";

/// It is set aside for benchmarks.
inline constexpr std::string_view site_range = "198.18.0.0/15";

/// In `site_range`. Next hops are remembered by address, so sites that shared one would flatter translucent mode.
IpAddress address_of_site(std::uint32_t site);

class Network {
 public:
  struct OriginLoad {
    std::uint64_t requests = 0;
    std::uint64_t bytes = 0;
  };

  struct Stored {
    std::uint64_t objects = 0;
    std::uint64_t copies = 0;
  };

  /// Returns once the caches have found each other.
  Network(const Layout& layout, std::uint64_t storage, const Settings& settings);

  const Layout& layout() const { return layout_; }
  testbed::Testbed& testbed() { return net_; }

  /// It stands in for distance, since not every kernel can delay packets.
  void delay_origin(Duration delay) { origin_delay_ = delay; }
  /// Since the last call.
  OriginLoad take_origin_load() { return {origin_requests_.exchange(0), origin_bytes_.exchange(0)}; }

  /// Of bodies, so far.
  std::uint64_t bytes_between_caches();
  Stored stored();

 private:
  void route_sites_to_origin();
  void respond(const testbed::ServedRequest& request, testbed::HttpStream& stream);
  bool is_in_touch(const std::string& cache);
  boost::json::value ask_admin(const std::string& cache, const HttpClient::Request& request);

  Layout layout_;
  std::atomic<Duration> origin_delay_{};
  std::atomic<std::uint64_t> origin_requests_ = 0;
  std::atomic<std::uint64_t> origin_bytes_ = 0;
  testbed::Testbed net_;
  std::optional<testbed::HttpServer> origin_;  ///< Last, since its threads use the rest.
};

}  // namespace translucent::comparison
