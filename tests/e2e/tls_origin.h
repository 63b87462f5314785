#pragma once

#include <list>
#include <thread>

#include "tests/e2e/support.h"

struct ssl_ctx_st;
struct ssl_st;

namespace translucent::testbed {

/// Writes ca.pem, and cert.pem and key.pem for the name "mirror", into the testbed's files.
void make_certificates(const Testbed& net);

/// An https server on port 443 with those, whose test scripts each connection once its handshake is done.
class TlsOrigin {
 public:
  using Script = std::function<void(ssl_st&)>;

  /// `highest_version` is one of OpenSSL's numbers, or 0.
  TlsOrigin(const Testbed& net, std::string_view node, Script script, int highest_version = 0);
  ~TlsOrigin();

  /// Empty if the connection ends first.
  static std::string read_head(ssl_st& connection);
  static void send(ssl_st& connection, std::string_view text);
  /// It answers every request on a connection with this.
  static Script replying(std::string_view head, std::string_view body);

 private:
  void serve();

  std::shared_ptr<ssl_ctx_st> context_;
  Script script_;
  Descriptor listener_;
  std::list<Descriptor> sockets_;
  std::list<std::jthread> connections_;
  std::jthread acceptor_;
};

}  // namespace translucent::testbed
