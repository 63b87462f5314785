//   client, a, b ──┬── s3       the server
//                  ├── front    passes requests on to it, and does with its answers what a test says
//                  └── origin, index.test, store.test
#pragma once

#include "tests/e2e/https_site.h"
#include "tests/registry/mock_registry.h"
#include "tests/s3/s3_server.h"

namespace translucent::testbed {

struct BucketSite : testing::TestWithParam<S3Kind> {
  /// It may change the answer. False if it has sent one itself.
  using Meddler = std::function<bool(const ServedRequest&, HttpMessage& answer, HttpStream&)>;

  BucketSite();

  /// With an empty disk, as after a rollout.
  void start_anew(std::string_view cache, std::string_view options = "", std::string_view host = "s3");
  /// For the caches that were started with the host "front".
  void meddle(Meddler meddler);

  HttpMessage fetch(std::string_view cache, std::string_view path, std::string_view fields = "") const;
  /// Fetches them, and waits until the bucket has them.
  void store(std::string_view cache, const Words& paths) const;
  void wait_for_uploads(std::string_view cache) const;
  double count(std::string_view cache, std::string_view name) const;
  std::size_t fetches_of(std::string_view path) { return net.origin().requests_for(path).size(); }
  std::string status(std::string_view cache) const { return net.shell(cache, "translucent status"); }
  /// Names and contents.
  std::string all_in_bucket() const;

  static inline const std::string small = "/small";
  static inline const std::string large = "/size=20M/large";

  MockRegistry registry{"https://index.test", "https://store.test"};
  std::mutex mutex;
  Meddler current_meddler;
  Testbed net;
  S3Server server;
};

/// As it goes on the wire.
std::string text_of(const HttpMessage& answer);

inline std::string name_of_server(const testing::TestParamInfo<S3Kind>& test) {
  return std::string{name_of(test.param)};
}

}  // namespace translucent::testbed
