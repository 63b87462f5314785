#pragma once

#include <functional>

#include "common/address.h"
#include "common/bytes.h"
#include "common/descriptor.h"

namespace translucent {

/// One UDP port on every address of both families. Nothing here waits.
class UdpPort {
 public:
  /// Port 0 is any free one. `option` is the one to name in an error.
  static Result<UdpPort> open(std::uint16_t port, std::string_view option);

  int descriptor() const { return socket_.get(); }

  /// 0, or an errno.
  int send(const Endpoint& destination, Bytes payload) const;
  /// Takes what is waiting, up to a limit that keeps a flood from holding the caller.
  void receive(const std::function<void(const Endpoint& source, Bytes payload)>& take) const;

  /// The same, and what `answer` returns goes back from the address that was asked, unless it is empty.
  void serve(const std::function<std::vector<std::uint8_t>(const Endpoint& source, Bytes payload)>& answer) const;

 private:
  explicit UdpPort(Descriptor socket) : socket_{std::move(socket)} {}

  Descriptor socket_;
};

}  // namespace translucent
