// What follows from its format for one request.
#pragma once

#include "cache/http/message.h"
#include "cache/policy/url_rules.h"
#include "common/formats/shapes.h"

namespace translucent::formats {

/// For how long such a file stays fresh.
const policy::UrlRule& rule_of(const KnownShape& known);

inline bool is_index(const KnownShape& known) {
  return known.shape.kind == FileKind::index || known.shape.kind == FileKind::signed_index ||
         known.shape.kind == FileKind::signed_part;
}

inline bool is_from_own_client(const KnownShape& known, const http::Fields& request) {
  return is_client_of(known, request.get("User-Agent").value_or(""));
}

/// The freshness rules of apt, dnf, pacman and apk.
std::vector<policy::UrlRule> distribution_rules();

/// How far a request may use the store, given its credentials.
enum class Privacy {
  as_origin_says,
  may_use_public_copy,  ///< A released file is the same for all who may have it. What it fetches is private.
  bypasses_store,
};

/// For a distribution, an asset or an archive, a login counts only if the cache `stores_private_files`, and a cookie
/// never does.
Privacy privacy_of(const KnownShape& found, const http::Fields& request, bool stores_private_files = false);

/// Takes out what would keep a GET or HEAD from sharing a response with other clients, for no reason. An index
/// is validated for its format's own clients.
void tidy_request(const KnownShape& found, http::Fields& request);

}  // namespace translucent::formats
