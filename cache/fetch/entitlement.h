// Who may have a response that is stored, or that another request has fetched. These are functions of values.
//
// An object is public if the origin gives it to a request that has no credentials, or only a token that this cache got
// without any. It is then stored under its digest, for every URL that has that digest. Any other is stored under its
// own URL, which only a plan with the origin's yes to this client leads to (digests/permissions.h). So no origin's word
// ever opens what another has sent.
#pragma once

#include "cache/access/destinations.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// A response that was fetched from a loopback address is only for clients on loopback.
bool may_see(const Request& request, const Head& stored);

/// Whether the rules would let the request's client ask for `url` too.
bool may_ask(const Request& request, const std::string& url, const DestinationAccess& access);

enum class Entitlement {
  granted,
  denied,
  /// The client may not ask where it came from. So the host that it has asked has to send those bytes too: any host
  /// could say that it has them.
  needs_proof,
};

/// For a request with a checked plan, and the head and size of what lies under that plan's key.
Entitlement judge_object(const Request& request, const Head& object, std::optional<std::uint64_t> size,
                         const DestinationAccess& access);

/// It stands for the request's URL together with its digest.
std::string proof_key(const Request& request);

}  // namespace translucent::cache
