// asker ── r ── far        r runs the agent, with the fast path on eth0, which faces the asker
//          └─ near         asker is 10.0.1.1, far is 10.0.2.2 with 198.51.100.0/24 behind it, near is 10.0.3.2
//
// The kernel loads a program only for the machine's own root. In an unprivileged testbed these tests are skipped, or
// with CI set, they fail.
#pragma once

#include "tests/e2e/frame.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {

/// What came of one packet.
struct Effect {
  /// "kernel" or "queue" if one of them answered, or else "forwarded" or "nothing".
  std::string way = "nothing";
  std::string named;
  /// Each UDP packet that reached a host, in hexadecimal from its IP header on.
  Words packets;
};

/// Sends frames to the agent, and sees what comes of each.
struct FastPathFixture : testing::Test {
  FastPathFixture();
  void SetUp() override;

  void run_with(const std::string& arguments) { restart(net, "r", arguments + " --probe-interval 0 --fast-path eth0"); }

  void send(const Frame& frame);
  /// The marker starts like a query, so it goes through the queue behind all that came before, and then passes.
  void wait_for_marker();
  Effect effect_of(const std::function<void()>& action);
  Effect effect_of(const Frame& frame);
  /// Such as "kernel 10.0.3.2".
  std::string fate(const Frame& frame = Frame{});

  /// How many packets the queue has had.
  std::uint64_t queued();
  bool has_logged(std::string_view text) { return net.log("r").find(text) != std::string::npos; }
  double metric(const std::string& name) { return net.metric("r", "translucent_agent_" + name); }

  Testbed net{topology(R"(
      ipv6
      host asker
      agent r --cache {near} --probe-interval 0 --fast-path eth0
      host far
      cache near
      link asker r
      link r far
      link r near)")};
  Descriptor cable;
  UdpSocket marker = net.udp_socket("asker", 4999);
  UdpSocket far = net.udp_socket("far", 3130);
  Capture capture{net.site(), {"asker", "far"}, "udp and not portrange 4998-4999 and not src host 10.0.3.2"};

 private:
  void meet_neighbours();
};

}  // namespace translucent::testbed
