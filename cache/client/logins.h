#pragma once

#include <algorithm>

#include "cache/message/request.h"
#include "cache/net/connection_pool.h"
#include "cache/policy/privacy.h"

namespace translucent::cache {

/// NTLM and Negotiate log a connection in, not a request. So from then on, a client's requests to that origin use
/// connections that no other client gets.
class ConnectionLogins {
 public:
  bool has_any() const { return connections_ != nullptr; }

  /// Gives the request those connections, if it needs them.
  void attach_to(Request& request, const Executor& executor) {
    const auto is_its_origin = [&](const http::Url& url) { return url.has_origin_of(request.url); };
    if (origins_.size() < max_origins && std::ranges::none_of(origins_, is_its_origin)) {
      if (!policy::logs_connection_in(request.head.fields)) return;
      origins_.push_back({request.url.secure, request.url.host, request.url.port});
    }
    if (!connections_) connections_ = std::make_shared<ConnectionPool>(executor);
    request.own_connections = connections_;
  }

 private:
  /// Beyond this many, all of the client's requests use connections of its own.
  static constexpr std::size_t max_origins = 16;

  std::vector<http::Url> origins_;
  std::shared_ptr<ConnectionPool> connections_;
};

}  // namespace translucent::cache
