// The load: many connections on one thread, with as little work for each byte as there can be.
//
// It has the kernel discard bodies unread, so it is not the limit even for a server that copies nothing. The bytes that
// come with a response's headers are compared all the same, and with `compares_all`, every byte is.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "common/address.h"
#include "common/clock.h"

namespace translucent::bench {

/// How a connection reaches the origin through the server.
enum class Way { proxy, tunnel, tls_port, opened_tunnel };

struct Download {
  std::string target;
  std::string_view body;
};

struct Traffic {
  Endpoint server;
  Way way = Way::proxy;
  unsigned connections = 1;
  /// Without it, a body under TLS is counted and not decrypted.
  bool keeps_alive = true;
  bool compares_all = false;
  /// What the connection of that number asks for next. With nothing, it is done.
  std::function<std::optional<Download>(unsigned connection)> next;
};

struct Tally {
  Duration time{};
  /// Of each download: until its first body byte, and until its last.
  std::vector<Duration> waits;
  std::vector<Duration> latencies;
};

/// In the calling thread's network. Connections that are kept alive are opened before `on_start`, and do not count.
/// Throws if a response is wrong.
Tally download_all(const Traffic& traffic, const std::function<void()>& on_start);

}  // namespace translucent::bench
