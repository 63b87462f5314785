#pragma once

#include <vector>

#include "netns-testbed/http_server.h"
#include "netns-testbed/site.h"
#include "tests/soak/objects.h"
#include "tests/soak/record.h"

namespace translucent::soak {

/// The web servers, which never fail.
class Origins {
 public:
  /// Unless `spoil_every` is 0, one in so many bodies has a wrong bit.
  Origins(const testbed::Site& site, unsigned spoil_every, Record& record);

  std::uint64_t requests() const { return requests_; }

 private:
  void serve(const testbed::ServedRequest& request, testbed::HttpStream& stream);
  /// Nothing for an upload that is not what its client meant to send.
  std::optional<std::uint64_t> version_for(const Object& object, const testbed::ServedRequest& request);

  Record& record_;
  unsigned spoil_every_;
  std::atomic<std::uint64_t> requests_ = 0;
  std::vector<std::atomic<std::uint64_t>> posted_versions_;
  std::list<testbed::HttpServer> servers_;
};

}  // namespace translucent::soak
