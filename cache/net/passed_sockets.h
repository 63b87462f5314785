// The listening sockets that systemd has passed to this process (see sd_listen_fds(3)). They come from a socket unit,
// or from the last run, which has left them in the service's store. Either way they stay open during a restart, so a
// client waits and is not refused.
#pragma once

#include <sys/socket.h>

#include <span>

#include "cache/net/listening.h"

namespace translucent::cache {

struct PassedSocket {
  int descriptor = -1;
  int type = SOCK_STREAM;
  /// It has no address if it takes both families.
  ListenAddress place;
  std::string name;

  /// By the last run.
  bool is_stored() const;
};

std::span<const PassedSocket> passed_sockets();

/// Closes the stored sockets that are for none of `wanted`, and has systemd close its own copies.
void drop_stored_sockets(std::span<const ListenAddress> wanted);

/// Those for `where`, if there are any. Ask once for each place.
std::vector<Descriptor> take_passed_sockets(const ListenAddress& where, int type);

/// Leaves a copy with systemd, for the next run.
void store_socket(const Descriptor& socket, const ListenAddress& where);

}  // namespace translucent::cache
