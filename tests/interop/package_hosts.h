// The origins of a real client's job. They serve what make.py has written, and an image, until they are in trouble.
//
//   index.test  npm.test  store.test  registry.test     the hosts that an operator would list
//   auth.test   cdn.test                                a token server, and the host of signed links
#pragma once

#include "netns-testbed/testbed.h"
#include "tests/registry/mock_registry.h"

namespace translucent::testbed {

enum class Trouble { none, unavailable, limiting, silent, refusing };

/// Safe on any thread. It has to outlast the testbed that it serves.
class PackageHosts {
 public:
  static inline const Words listed{"index", "npm", "store", "registry"};
  static inline const Words all{"index", "npm", "store", "registry", "auth", "cdn"};

  /// Writes the files of a format of make.py, and starts to serve them.
  /// If they are private, all lie at index.test, which wants Alice's or Bob's password, "SECRET".
  void serve(Testbed& net, std::string_view format, bool is_private = false);
  /// Adds registry.test/library/open:1, for these users alone if there are any.
  void add_image(const Testbed& net, const std::set<std::string>& users = {});
  /// After `refusing`, the servers are gone for good.
  void get_into(Trouble trouble, Testbed& net);

  /// Of layers, and of the files that hold the payload.
  std::uint64_t package_bytes() const { return package_bytes_ + registry_.bytes_sent(); }
  /// How many requests have met the present trouble.
  unsigned troubled_requests() const { return troubled_requests_; }

 private:
  void respond(const std::filesystem::path& directory, const ServedRequest& request, HttpStream& stream);
  void send_file(const std::filesystem::path& file, const ServedRequest& request, HttpStream& stream);

  MockRegistry registry_{"https://auth.test", "https://cdn.test"};
  std::atomic<bool> is_private_ = false;
  std::atomic<bool> has_image_ = false;
  std::atomic<Trouble> trouble_ = Trouble::none;
  std::atomic<unsigned> troubled_requests_ = 0;
  std::atomic<unsigned> signatures_ = 0;
  std::atomic<std::uint64_t> package_bytes_ = 0;
};

}  // namespace translucent::testbed
