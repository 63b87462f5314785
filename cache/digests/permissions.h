// The origin's yes to one client for one private object. It is proved by a GET of one byte with the client's own
// credentials, since some logins may ask what is there and not have it. A manifest is proved by HEAD, since registries
// count its GETs. Anything but a yes fails closed.
#pragma once

#include "cache/fetch/subrequests.h"
#include "cache/sync/expiring_table.h"

namespace translucent::cache {

/// For how long a yes counts, from when the origin was asked.
inline constexpr Duration permission_lifetime = 30s;

/// Safe on any thread.
class Permissions {
 public:
  explicit Permissions(std::function<Instant()> now = Clock::now) : now_{std::move(now)} {}

  /// The size of the object that the origin offers this client, or nothing if it offers none. A request that says
  /// only-if-cached needs a yes that is still remembered.
  Task<Result<std::optional<std::uint64_t>, Problem>> prove(std::shared_ptr<const Request> request,
                                                            Subrequests& origin);

 private:
  const std::function<Instant()> now_;
  /// By a hash of the client's credentials, the URL and the digest.
  ExpiringTable<std::string, std::uint64_t> sizes_{65'536};
};

/// Asks by HEAD whether the origin has the object, or by a GET of one byte if it takes no HEAD.
Task<Reply> ask_by_head(std::shared_ptr<const Request> request, FetchPlan plan, Subrequests& origin);

}  // namespace translucent::cache
