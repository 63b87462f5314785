#pragma once

#include <sys/socket.h>

#include <utility>

namespace translucent {

/// For a socket that talks to many neighbours. Packets for dead ones wait for ARP in its buffer, and must leave room
/// for those to the living, whose answers then come all at once.
inline void enlarge_buffers(int socket) {
  const int size = 4 << 20;
  for (const auto& [forced, ordinary] : {std::pair{SO_SNDBUFFORCE, SO_SNDBUF}, {SO_RCVBUFFORCE, SO_RCVBUF}}) {
    // The forced size is refused in a user namespace, where the ordinary limit has to do.
    if (setsockopt(socket, SOL_SOCKET, forced, &size, sizeof size) < 0) {
      setsockopt(socket, SOL_SOCKET, ordinary, &size, sizeof size);
    }
  }
}

}  // namespace translucent
