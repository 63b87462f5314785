// Blocking sockets for scripted peers. No call waits longer than `patience`, unless it says so.
#pragma once

#include <optional>
#include <string>

#include "common/address.h"
#include "common/bytes.h"
#include "common/descriptor.h"
#include "netns-testbed/wait.h"

namespace translucent::testbed {

/// These open the socket in the calling thread's network; see `Site::inside`.
Descriptor connect_tcp(const Endpoint& server);
Descriptor listen_tcp(const Endpoint& local);

/// To listen on both families, where the kernel has them.
IpAddress every_address();

/// Makes every later read and write give up after `patience`.
void limit_waits(const Descriptor& socket);

class UdpSocket {
 public:
  struct Received {
    Endpoint source;
    std::vector<std::uint8_t> payload;
  };

  explicit UdpSocket(const Endpoint& local);

  void send(const Endpoint& destination, Bytes payload) const;
  /// Throws if nothing comes.
  Received receive() const;
  std::optional<Received> try_receive(Duration limit) const;

  const Descriptor& descriptor() const { return socket_; }

 private:
  Descriptor socket_;
};

}  // namespace translucent::testbed
