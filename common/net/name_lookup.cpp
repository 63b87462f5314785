#include "common/net/name_lookup.h"

#include <netdb.h>

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "common/error.h"

namespace translucent {
namespace {

using Endpoints = Result<std::vector<Endpoint>>;

/// How long IPv4 addresses wait for the rest of the answer (RFC 8305 section 3).
constexpr Duration resolution_delay = 50ms;

Endpoints ask_the_system(const HostPort& name, int family, int& code) {
  const addrinfo hints{.ai_family = family, .ai_socktype = SOCK_DGRAM};
  addrinfo* first = nullptr;
  code = getaddrinfo(name.host.c_str(), nullptr, &hints, &first);
  if (code != 0) return error("cannot resolve {}: {}", name.host, gai_strerror(code));
  std::vector<Endpoint> found;
  for (const addrinfo* entry = first; entry != nullptr; entry = entry->ai_next) {
    found.push_back({Endpoint::from(*entry->ai_addr).address, name.port});
  }
  freeaddrinfo(first);
  // The lowest of a family is the one that a cache would ask toward.
  std::ranges::sort(found, {}, [](const Endpoint& one) { return std::pair{!one.address.is_v4(), one}; });
  return found;
}

}  // namespace

struct NameLookup::State {
  std::mutex mutex;
  std::condition_variable changed;
  std::optional<Endpoints> all;
  /// Asked for apart, since some name servers never answer a question for IPv6.
  std::optional<Endpoints> ipv4;
  bool is_name_unknown = false;

  bool has_ipv4() const { return ipv4 && *ipv4; }
};

NameLookup::NameLookup(HostPort name) : name_{std::move(name)}, state_{std::make_shared<State>()} {
  if (const auto literal = IpAddress::parse(name_.host)) {
    state_->all = std::vector<Endpoint>{{*literal, name_.port}};
    return;
  }
  for (const int family : {AF_UNSPEC, AF_INET}) {
    std::thread{[state = state_, name = name_, family] {
      int code = 0;
      Endpoints found = ask_the_system(name, family, code);
      const std::scoped_lock lock{state->mutex};
      (family == AF_INET ? state->ipv4 : state->all) = std::move(found);
      if (family == AF_UNSPEC) state->is_name_unknown = code == EAI_NONAME || code == EAI_NODATA;
      state->changed.notify_all();
    }}.detach();
  }
}

Endpoints NameLookup::wait(Instant deadline) const {
  State& state = *state_;
  std::unique_lock lock{state.mutex};
  state.changed.wait_until(lock, deadline, [&] { return state.all || state.has_ipv4(); });
  state.changed.wait_until(lock, std::min(deadline, Clock::now() + resolution_delay),
                           [&] { return state.all.has_value(); });
  if (state.all) return *state.all;
  return state.has_ipv4() ? *state.ipv4 : error("cannot resolve {}: no name server answers in time", name_.host);
}

bool NameLookup::is_name_unknown() const {
  const std::scoped_lock lock{state_->mutex};
  return state_->is_name_unknown;
}

bool NameLookup::is_finished() const {
  const std::scoped_lock lock{state_->mutex};
  return state_->all.has_value();
}

}  // namespace translucent
