// The soak's container images: a registry with public and private layers, a cache on the way to it that gives wrong
// bytes, and clients that check what they get.
#pragma once

#include <thread>

#include "netns-testbed/site.h"
#include "tests/registry/mock_registry.h"
#include "tests/soak/record.h"

namespace translucent::soak {

class Registry {
 public:
  explicit Registry(const testbed::Site& site);

  struct Layer {
    std::string path;
    std::string bytes;
    bool is_private = false;
  };

  const std::vector<Layer>& layers() const { return layers_; }
  std::uint64_t lies() const { return lies_; }
  /// Requests for private layers that have reached the corrupt cache.
  std::uint64_t leaks() const { return leaks_; }

 private:
  void lie(const testbed::ServedRequest& request, testbed::HttpStream& stream);

  testbed::MockRegistry registry_{"http://registry", "http://registry"};
  std::vector<Layer> layers_;
  std::atomic<std::uint64_t> lies_ = 0;
  std::atomic<std::uint64_t> leaks_ = 0;
  std::list<testbed::HttpServer> servers_;
};

/// They pull for as long as this lives.
class Pullers {
 public:
  Pullers(const testbed::Site& site, const Endpoint& proxy, const Registry& registry, std::uint64_t seed,
          Record& record);

 private:
  std::vector<std::jthread> threads_;
};

}  // namespace translucent::soak
