#include "cli/resolve.h"

#include <netdb.h>

#include <algorithm>

#include "common/error.h"

namespace translucent::cli {

Result<std::vector<Endpoint>> resolve(const HostPort& name) {
  const addrinfo hints{.ai_socktype = SOCK_DGRAM};
  addrinfo* first = nullptr;
  if (const int code = getaddrinfo(name.host.c_str(), nullptr, &hints, &first); code != 0) {
    return error("cannot resolve {}: {}", name.host, gai_strerror(code));
  }
  std::vector<Endpoint> found;
  for (const addrinfo* entry = first; entry != nullptr; entry = entry->ai_next) {
    found.push_back({Endpoint::from(*entry->ai_addr).address, name.port});
  }
  freeaddrinfo(first);
  // The lowest of a family is the one that a cache would ask toward.
  std::ranges::sort(found, {}, [](const Endpoint& one) { return std::pair{!one.address.is_v4(), one}; });
  return found;
}

}  // namespace translucent::cli
