#include "cache/net/resolver.h"

#include <ares.h>
#include <fcntl.h>

#include "cache/net/waiter.h"
#include "common/error.h"

namespace translucent::cache {
namespace {

constexpr std::size_t max_lookups = 1024;
constexpr std::size_t max_addresses = 16;
constexpr Duration shortest_memory = 5s;
constexpr Duration longest_memory = 1h;

}  // namespace

Resolver::Resolver(const Executor& executor) : executor_{executor}, timer_{executor} {
  ares_options options{};
  options.timeout = 2000;
  options.tries = 3;
  options.sock_state_cb_data = this;
  options.sock_state_cb = [](void* self, ares_socket_t number, int read, int write) {
    static_cast<Resolver*>(self)->on_socket_state(number, read != 0, write != 0);
  };
  const int status =
      ares_init_options(&channel_, &options, ARES_OPT_SOCK_STATE_CB | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES);
  if (status != ARES_SUCCESS) fail("cannot start the resolver: {}; check /etc/resolv.conf", ares_strerror(status));
}

Resolver::~Resolver() {
  ares_destroy(channel_);
}

Task<Result<Addresses>> Resolver::resolve(std::string host) {
  if (const auto literal = IpAddress::parse(host)) co_return Addresses{*literal};
  if (const auto* known = remembered_.find(host); known != nullptr && Clock::now() < known->expires) {
    co_return known->addresses;
  }
  if (!lookups_.contains(host) && lookups_.size() == max_lookups) co_return error("too many look-ups are under way");

  const auto [place, is_new] = lookups_.try_emplace(host, std::make_shared<Lookup>(Lookup{this, host}));
  const std::shared_ptr<Lookup> lookup = place->second;
  if (is_new) {
    const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT, .ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
    const auto on_answer = [](void* context, int status, int /*timeouts*/, ares_addrinfo* answer) {
      auto& answered = *static_cast<Lookup*>(context);
      if (status != ARES_EDESTRUCTION) answered.resolver->finish(answered, status, answer);
      if (answer != nullptr) ares_freeaddrinfo(answer);
    };
    ares_getaddrinfo(channel_, host.c_str(), nullptr, &hints, on_answer, lookup.get());
    schedule_timeouts();
  }

  const auto waiter = Waiter::make(executor_);
  while (!lookup->result) {
    lookup->waiting.add(waiter);
    co_await waiter->wait();
  }
  co_return *lookup->result;
}

void Resolver::finish(Lookup& lookup, int status, const ares_addrinfo* answer) {
  Addresses addresses;
  Duration memory = longest_memory;
  for (const auto* node = answer != nullptr ? answer->nodes : nullptr; node != nullptr; node = node->ai_next) {
    addresses.push_back(Endpoint::from(*node->ai_addr).address);
    memory = std::clamp<Duration>(std::chrono::seconds{node->ai_ttl}, shortest_memory, memory);
  }
  std::stable_partition(addresses.begin(), addresses.end(), std::mem_fn(&IpAddress::is_v4));
  addresses.resize(std::min(addresses.size(), max_addresses));

  if (addresses.empty()) {
    lookup.result = error("{}", ares_strerror(status == ARES_SUCCESS ? ARES_ENODATA : status));
  } else {
    remembered_[lookup.host] = {addresses, Clock::now() + memory};
    lookup.result = std::move(addresses);
  }
  lookup.waiting.wake_all();
  lookups_.extract(lookup.host);
}

void Resolver::on_socket_state(int number, bool read, bool write) {
  if (!read && !write) {
    if (const auto closed = watches_.extract(number)) closed.mapped()->socket.close();
    return;
  }
  if (!watches_.contains(number)) {
    // A copy, since c-ares closes its own. Without one, the look-up ends by its time-out.
    Descriptor copy{fcntl(number, F_DUPFD_CLOEXEC, 0)};
    if (!copy) return;
    watches_.emplace(number, std::make_shared<Watch>(Watch{Socket{executor_, std::move(copy)}, number}));
  }
  const std::shared_ptr<Watch>& state = watches_.at(number);
  state->wanted = {read, write};
  for (const Readiness readiness : {Readiness::readable, Readiness::writable}) {
    const auto index = static_cast<std::size_t>(readiness);
    if (state->wanted[index] && !std::exchange(state->watched[index], true)) spawn(executor_, watch(state, readiness));
  }
}

Task<> Resolver::watch(std::shared_ptr<Watch> watch, Readiness readiness) {
  const auto index = static_cast<std::size_t>(readiness);
  while (watch->wanted[index]) {
    if (const ErrorCode failure = co_await watch->socket.wait(readiness)) break;
    const bool reading = readiness == Readiness::readable;
    ares_process_fd(channel_, reading ? watch->number : ARES_SOCKET_BAD, reading ? ARES_SOCKET_BAD : watch->number);
    schedule_timeouts();
  }
  watch->watched[index] = false;
}

void Resolver::schedule_timeouts() {
  timeval until_next{};
  if (ares_timeout(channel_, nullptr, &until_next) == nullptr) return;
  timer_.expires_after(std::chrono::seconds{until_next.tv_sec} + std::chrono::microseconds{until_next.tv_usec} + 1ms);
  timer_.async_wait([this](ErrorCode cancelled) {
    if (cancelled) return;
    ares_process_fd(channel_, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    schedule_timeouts();
  });
}

}  // namespace translucent::cache
