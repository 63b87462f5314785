// Talking to a daemon's admin port.
#pragma once

#include "cli/invocation.h"
#include "cli/output.h"
#include "common/address.h"
#include "common/daemon/admin_ports.h"
#include "common/daemon/admin_server.h"
#include "common/host_port.h"
#include "common/net/name_lookup.h"

namespace translucent::cli {

Result<json::value> status_at(const HostPort& admin);

/// The daemon that a command is about. Its methods throw.
class Admin {
 public:
  /// Declares `--admin` and `--token-file`.
  Admin(Invocation& call, std::string_view program, std::uint16_t default_port);
  Admin(const Admin&) = delete;

  /// Without `--admin`, it is on the same host as that port.
  const Admin& on_host_of(const HostPort& port);

  json::value status() const;
  std::string act(std::string_view path, const AdminQuery& query = {}) const;
  json::value ask(std::string_view path, const AdminQuery& query) const;
  /// As `ask`, but if the daemon has tried and failed, its reason is returned.
  Result<json::value> attempt(std::string_view path, const AdminQuery& query) const;

 private:
  Result<std::string> post(std::string_view path, const AdminQuery& query) const;

  std::string_view program_;
  HostPort place_;
  bool is_given_ = false;
  bool is_elsewhere_ = false;
  std::string token_;
};

}  // namespace translucent::cli
