// Who asks for what, in which order. Clients, sites and objects are numbered as they first appear.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "common/result.h"

namespace translucent::comparison {

struct Workload {
  /// Each needs an address of its own.
  static constexpr unsigned max_sites = 130'000;

  struct Object {
    std::uint32_t site = 0;
    std::uint64_t size = 0;
  };

  struct Request {
    std::uint32_t client = 0;
    std::uint32_t object = 0;
  };

  std::string description;
  std::vector<Object> objects;
  std::vector<Request> requests;
  std::size_t clients = 0;
  std::size_t sites = 0;

  std::span<const Request> warm_up() const { return std::span{requests}.first(requests.size() / 2); }
  std::span<const Request> measured() const { return std::span{requests}.subspan(requests.size() / 2); }
  std::uint64_t distinct_bytes() const;
};

struct ZipfShape {
  unsigned seed = 0;
  unsigned objects = 0;
  unsigned sites = 0;
};

Workload zipf_workload(const ZipfShape& shape, unsigned requests);

/// The first GETs that a log in Squid's native format shows with status 200.
Result<Workload> read_access_log(const std::string& file, unsigned most_requests, std::uint64_t largest_object);

}  // namespace translucent::comparison
