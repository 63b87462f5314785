// What the origins of the topology `sites` offer: images, wheels and npm packages, each with bytes of its own.
#pragma once

#include "netns-testbed/testbed.h"
#include "tests/registry/mock_registry.h"

namespace translucent::bench {

struct Download {
  /// What a client asks of its site's cache.
  std::string target;
  std::shared_ptr<const std::string> body;
};

using Downloads = std::vector<Download>;
using Sizes = std::vector<std::size_t>;

double bytes_of(const Downloads& downloads);

/// Keeps the storage host from finishing the next body that is asked for, until it is released or goes.
class HeldBody {
 public:
  /// With 0 for `sent_first`, not even the headers are sent.
  HeldBody(testbed::MockRegistry& registry, std::size_t sent_first);
  HeldBody(const HeldBody&) = delete;
  ~HeldBody() { release(); }

  void wait_until_asked() const;
  void release() const;

 private:
  struct State {
    std::atomic<bool> is_asked = false;
    std::atomic<bool> is_released = false;
  };

  std::shared_ptr<State> state_ = std::make_shared<State>();
};

class Content {
 public:
  explicit Content(testbed::Testbed& net);

  /// Makes registry.test a new and empty registry, which redirects to the origin `storage` for its blobs.
  void open_registry(std::string_view storage);
  testbed::MockRegistry& registry() { return *registry_; }

  Downloads add_layers(const Sizes& sizes);
  /// As registry.test/library/app:1. The manifest comes first, by that tag, and then the config and the layers.
  Downloads add_image(const Sizes& sizes);
  Downloads add_wheels(const Sizes& sizes);
  Downloads add_npm_packages(const Sizes& sizes);
  /// One with no digest, by http.
  Download add_plain_file(std::size_t size);

  /// It has a directory of files for each origin but the registry.
  std::filesystem::path root() const { return net_.file("content"); }

 private:
  Download add_blob(std::string bytes);
  Download add_file(std::string_view origin, std::string_view path, std::string bytes) const;
  std::string new_bytes(std::size_t size) { return testbed::noise(++serial_, size); }

  testbed::Testbed& net_;
  /// Shared with the origins' handlers, which outlive this.
  std::shared_ptr<testbed::MockRegistry> registry_;
  std::uint64_t serial_ = 0;
};

}  // namespace translucent::bench
