#pragma once

#include "common/descriptor.h"
#include "common/wire/cfp_ping.h"

namespace translucent::cfp {

/// Begins the payload of an echo request to a witness.
inline constexpr std::uint32_t witness_magic = 0x43465057;  // "CFPW"

/// ICMP or ICMPv6 echo, from this member's own address. A filter in the kernel lets only members' requests and
/// witnesses' replies in, so no flood of ordinary pings can crowd them out.
class EchoSocket {
 public:
  struct Received {
    Echo echo;
    bool is_reply = false;
    unsigned interface = 0;
  };

  explicit EchoSocket(const IpAddress& self);

  int descriptor() const { return socket_.get(); }

  /// 0, or an errno.
  int send(const IpAddress& to, unsigned interface, Bytes payload);
  /// Nothing if no packet is waiting. The payload lasts until the next call, and is empty for a damaged packet.
  std::optional<Received> receive();

 private:
  IpAddress self_;
  Descriptor socket_;
  std::uint16_t sequence_ = 0;
  std::array<std::uint8_t, 512> inbox_{};
};

}  // namespace translucent::cfp
