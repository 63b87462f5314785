// What the agent does with one forwarded packet. Whatever is not plainly a discovery query passes untouched.
#pragma once

#include <variant>

#include "common/bytes.h"
#include "common/wire/keyring.h"
#include "icp/message.h"
#include "router-agent/ipsec_policy.h"
#include "router-agent/rate_limiter.h"
#include "router-agent/rotation.h"

namespace translucent::agent {

enum class PassReason {
  fragment,
  malformed_udp,
  wrong_checksum,
  malformed_icp,
  not_a_query,
  not_unicast,
  peer_traffic,
  from_own_cache,
  to_own_cache,
  exempt,
  not_a_client,
  over_rate_limit,
  no_live_cache,
  bridged,
  reply_failed,
};

std::string_view name_of(PassReason reason);

struct Pass {
  PassReason reason;
};

/// Only at the edge, which no query may leave.
struct Drop {
  PassReason reason;
};

/// One ICP message, in somebody else's name.
template <class Message>
struct Outgoing {
  Endpoint from;
  Endpoint to;
  Message message;
};

/// Send this, and drop the query.
struct Answer : Outgoing<icp::NextHop> {
  /// Null for "no cache ahead", and for a list of members.
  const Cache* named = nullptr;
  std::optional<Outgoing<icp::NoInterceptQuery>> forwarded;
};

using Verdict = std::variant<Pass, Drop, Answer>;

/// What the operator has chosen, and what the router is set up to do.
struct Rules {
  std::vector<Prefix> clients = private_ranges();
  std::vector<Prefix> exempt;
  unsigned rate_limit = 0;
  bool is_edge = false;
  bool forwards = false;
  std::optional<Keyring> keyring;

  // From the kernel.
  std::vector<IpsecPolicy> ipsec;
  unsigned vrf_index = 0;  ///< That of --vrf, or 0.
};

struct Context {
  const Rules& rules;
  const Rotation& rotation;
  Selector& selector;
  RateLimiter& limiter;
  /// The address by which an answer names this router.
  IpAddress router;
  Instant now;
  /// The packet is the router's own.
  bool is_local = false;
  bool is_bridged = false;
};

/// An answer points into `packet`, the rotation and the selector.
Verdict decide(Bytes packet, const Context& context);

/// As an IP packet at the start of `buffer`, signed if there are keys. Nothing if it does not fit.
std::optional<Bytes> write_packet(Outgoing<icp::NextHop> answer, const std::optional<Keyring>& keyring,
                                  MutableBytes buffer);
std::optional<Bytes> write_packet(const Outgoing<icp::NoInterceptQuery>& query, MutableBytes buffer);

}  // namespace translucent::agent
