// What the agent does with one forwarded packet. Whatever is not plainly a discovery query passes untouched.
#pragma once

#include <span>
#include <variant>

#include "common/address.h"
#include "common/bytes.h"
#include "common/keyring.h"
#include "icp/message.h"
#include "router-agent/cache_database.h"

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
  no_live_cache,
  reply_failed,
};

std::string_view name_of(PassReason reason);

struct Pass {
  PassReason reason;
};

/// Send this, and drop the query.
struct Answer {
  Endpoint from;
  Endpoint to;
  icp::NextHop message;
};

using Verdict = std::variant<Pass, Answer>;

/// `router` is the address by which the answer names this router. The answer points into `packet`.
Verdict decide(Bytes packet, const IpAddress& router, CacheDatabase& caches, std::span<const Prefix> exempt);

/// The answer as an IP packet at the start of `buffer`, signed if there are keys. Nothing if it does not fit.
std::optional<Bytes> write_packet(Answer answer, const std::optional<Keyring>& keyring, MutableBytes buffer);

}  // namespace translucent::agent
