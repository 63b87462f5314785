#include "router-agent/prober.h"

#include "common/error.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::agent {
namespace {

constexpr Duration time_on_one_port = 2s;

UdpPort first_port(Result<UdpPort> opened) {
  if (!opened) fail("{}", opened.error().message);
  return std::move(*opened);
}

}  // namespace

Prober::Prober(std::string vrf) : vrf_{std::move(vrf)}, port_{first_port(open())} {}

Result<UdpPort> Prober::open() const {
  auto opened = UdpPort::open(0, "--probe-interval");
  if (opened) bind_to_vrf(*opened, vrf_);
  return opened;
}

// Opcode 13 passes other agents, and with this hop count no cache would look for a next hop.
void Prober::send(const Directory& directory, const Directory::Actions& actions, Instant now) {
  if (now >= next_move_) last_port_.reset();
  if (now >= next_move_ && actions.probes_dead_cache) {
    if (auto opened = open()) last_port_ = std::exchange(port_, std::move(*opened));
    next_move_ = now + time_on_one_port;
  }
  for (const Probe& probe : actions.probes) {
    const icp::NoInterceptQuery query{{.request_number = probe.request_number, .option_data = UINT8_MAX},
                                      {},
                                      icp::probe_url,
                                      {.identity = icp::Identity{}, .list_version = actions.list_version}};
    const int code = port_.send(probe.cache, icp::encode(query).value());
    // A router may well have no route to a cache's address in the other family.
    if (code != 0 && directory.has_entry(probe.cache)) {
      failure_log_.warning("cannot probe {}: {}", probe.cache,
                           code == EPERM ? "the OUTPUT chain refuses it" : errno_text(code));
    }
  }
}

void Prober::receive(Directory& directory, Instant now) const {
  const auto take = [&](const Endpoint& source, Bytes datagram) {
    const auto message = icp::parse(datagram);
    if (const auto* reply = message ? std::get_if<icp::Reply>(&*message) : nullptr) {
      directory.receive_probe_reply(source, *reply, now);
    }
  };
  port_.receive(take);
  if (last_port_) last_port_->receive(take);
}

void bind_to_vrf(const UdpPort& port, const std::string& vrf) {
  if (!vrf.empty()) setsockopt(port.descriptor(), SOL_SOCKET, SO_BINDTODEVICE, vrf.data(), vrf.size());
}

}  // namespace translucent::agent
