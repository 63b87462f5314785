#pragma once

#include "common/daemon/log.h"
#include "common/net/udp_port.h"
#include "router-agent/directory.h"

namespace translucent::agent {

/// Sends the directory's probes, and takes their replies.
///
/// Connection tracking keeps to its first decision about a flow for as long as packets come, so a port that is
/// published by DNAT later would never be reached. While a cache is dead, probes therefore keep moving to a new source
/// port.
class Prober {
 public:
  /// `vrf` is where the caches are, or empty. Throws if there is no port.
  explicit Prober(std::string vrf);

  std::array<int, 2> descriptors() const { return {port_.descriptor(), last_port_ ? last_port_->descriptor() : -1}; }

  void send(const Directory& directory, const Directory::Actions& actions, Instant now);
  void receive(Directory& directory, Instant now) const;

 private:
  Result<UdpPort> open() const;

  std::string vrf_;
  UdpPort port_;
  std::optional<UdpPort> last_port_;  ///< Open until `next_move_`, for replies that are on their way.
  Instant next_move_;
  log::Throttle failure_log_;
};

/// It does nothing for an empty name, or while there is no such VRF.
void bind_to_vrf(const UdpPort& port, const std::string& vrf);

}  // namespace translucent::agent
