// The origin's yes to one client for one version of a private object: a layer, a model, a package, or what a signed
// link leads to. It is proved by a GET of one byte with the client's own credentials or link, since some logins may ask
// what is there and not have it. A manifest is proved by HEAD, since registries count its GETs. Anything but a yes
// fails closed.
#pragma once

#include "cache/fetch/subrequests.h"
#include "cache/sync/expiring_table.h"

namespace translucent::cache {

/// For how long a yes counts, from when the origin was asked.
inline constexpr Duration permission_lifetime = 30s;

/// What the origin has offered.
struct Permit {
  std::optional<std::uint64_t> size;
  /// As `version_of` gives it, so it may be empty.
  std::string version;
  /// That is an ETag which other users' own bytes would not have. A date is never such.
  bool has_tag = false;
  bool serves_ranges = false;
  bool forbids_storing = false;

  bool has_tag_of(const Head& copy) const {
    return has_tag && copy.head.fields.has("ETag") && version.starts_with(copy.head.fields.joined("ETag") + " ");
  }
};

struct Proof {
  std::optional<Permit> permit;
  /// The origin's, if it has just been asked.
  std::optional<Reply> answer;
};

enum class ProofBy { one_byte, head };

/// A hash of all by which the origin could know the client, apart from the URL. It differs with each run of the cache,
/// so a key may hold it and give no password away.
std::string client_identity(const Request& request);

/// Safe on any thread.
class Permissions {
 public:
  explicit Permissions(std::function<Instant()> now = Clock::now) : now_{std::move(now)} {}

  /// A request that says only-if-cached needs a yes that is still remembered.
  Task<Proof> prove(std::shared_ptr<const Request> request, ProofBy method, Subrequests& origin);

 private:
  /// The last from an origin that ignores ranges. With its condition, a proof costs no body.
  struct Offer {
    Permit permit;
    http::Field condition;
    std::uint64_t link_id = 0;
  };

  Task<Proof> ask_for_one_byte(std::shared_ptr<const Request> request, FetchPlan plan, Subrequests& origin);

  const std::function<Instant()> now_;
  /// By a hash of the client's credentials, the URL and any digest.
  ExpiringTable<std::string, Permit> permits_{65'536};
  ExpiringTable<std::string, Offer> offers_;
};

/// Asks by HEAD whether the origin has the object, or by a GET of one byte if it takes no HEAD.
Task<Reply> ask_by_head(std::shared_ptr<const Request> request, FetchPlan plan, Subrequests& origin);

}  // namespace translucent::cache
