// What a fetch under a proved plan stores and shares: only the version that the origin has said yes to, and only the
// headers that are the same for all who may have it. These are functions of values.
#pragma once

#include "cache/fetch/fetched_head.h"
#include "cache/message/request.h"

namespace translucent::cache {

struct Validator {
  enum class Kind {
    date,
    tag,
    hash,  ///< An ETag that no other file has, wherever it lies.
  };

  Kind kind;
  std::string_view text;
};

/// Nothing unless it is a strong one.
std::optional<Validator> validator_of(const http::ResponseHead& response);

/// What tells these bytes from any others at their URL. Empty if the response has no strong validator.
std::string version_of(const Head& response);

/// For a request under a proved plan. Only a validator vouches for a part, and parts could add up to a body that has
/// not been checked against its digest.
bool may_store_parts(const Request& request);

/// `fetched` as a private copy, if it may be one.
FetchedHead as_private_copy(FetchedHead fetched, const Request& request, const http::Identity& identity);

}  // namespace translucent::cache
