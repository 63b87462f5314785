// What the end-to-end tests share.
#pragma once

#include <gmock/gmock.h>

#include <atomic>
#include <future>

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"
#include "netns-testbed/transcript.h"

namespace translucent {

inline void PrintTo(const IpAddress& address, std::ostream* out) {
  *out << address.to_string();
}

}  // namespace translucent

namespace translucent::testbed {

inline void PrintTo(const ServedRequest& request, std::ostream* out) {
  *out << request.method << ' ' << request.target << " from " << request.client.to_string();
}

using testing::Contains;
using testing::Each;
using testing::ElementsAre;
using testing::EndsWith;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::SizeIs;
using testing::StartsWith;

Topology topology(std::string_view text);
/// A shipped topology whose caches wait for discoveries for longer than the 100 ms that a busy machine may miss.
Topology patient(std::string_view name);

/// One that scripts/install-peers has unpacked, by its path under /usr.
std::string peer_program(std::string_view path);

/// client, cache and origin on one link.
Topology lone_cache(std::string_view cache_options = "");

/// Sends `request` on a new connection from the node "client" to the node "cache", or to another cache from its own
/// node, and returns that connection.
HttpStream ask(const Testbed& net, std::string_view request, std::string_view cache = "cache");

/// How many requests wait at the node "cache" for a response from upstream.
int waiting_requests(const Testbed& net);

/// The ICP messages in a capture, such as "cc > origin: QUERY (1) hops 0".
Words icp_messages(Capture& capture, Testbed& net);

inline const Words figure5_messages{
    "cc > origin: QUERY (1) hops 0",     "r1 > cc: NEXT_HOP (12) hops 0, try c1",
    "cc > c1: NO_INTERCEPT (13) hops 1", "c1 > cc: MISS (3)",
    "c1 > origin: QUERY (1) hops 1",     "r2 > c1: NEXT_HOP (12) hops 1, try c2",
    "c1 > c2: NO_INTERCEPT (13) hops 2", "c2 > c1: MISS (3)",
};

/// A GET for a proxy. Each of `fields` ends with "\r\n".
std::string get(std::string_view path, std::string_view fields = "");

/// This cache's own member of Cache-Status.
std::string cache_status(const HttpMessage& response);

/// The way that a miss took from this cache, or "hit".
std::string way_of(const HttpMessage& response);

/// Stops a node's daemon, and starts it with these arguments, which are split at spaces outside double quotes.
void restart(Testbed& net, std::string_view node, std::string_view arguments);

/// What `nft list ruleset` and the legacy iptables would save of a node's firewall, without counters or empty chains.
std::string firewall_of(const Testbed& net, std::string_view node);
/// How many of its rules fill a netfilter queue.
int queue_rules(const Testbed& net, std::string_view node);

/// The block of a page under docs/ that begins with `start`.
std::string documented(std::string_view page, std::string_view start);

/// Whether `response` is a whole 200 with the body that the origin makes for `path`.
testing::AssertionResult is_whole(const HttpMessage& response, std::string_view path);

/// Holds an origin's handler until the test lets it go on.
class Gate {
 public:
  void open() const { state_->is_open = true; }
  /// For the handler.
  void pass() const;
  /// For the test: until so many handlers have come to the gate.
  void wait_for_arrivals(int count = 1) const;

 private:
  struct State {
    std::atomic<bool> is_open = false;
    std::atomic<int> arrivals = 0;
  };

  std::shared_ptr<State> state_ = std::make_shared<State>();
};

/// The origin's usual response, once the gate opens.
Handler held_by(const Gate& gate);

/// The origin's usual response, of which the first request gets only `sent` bytes until the gate opens.
Handler pausing_after(std::size_t sent, const Gate& gate);

}  // namespace translucent::testbed
