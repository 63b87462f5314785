// All formats, and what follows from them for one request.
#pragma once

#include "cache/formats/format.h"
#include "cache/http/message.h"
#include "cache/policy/url_rules.h"

namespace translucent::formats {

/// What a URL is, in some format.
struct Match {
  const Format& format;
  const UrlShape& shape;
  const policy::UrlRule& rule;
};

std::optional<Match> match(std::string_view url, const http::Fields& request);

/// The freshness rules of apt, dnf, pacman and apk.
std::vector<policy::UrlRule> distribution_rules();

/// How far a request may use the store, given its credentials.
enum class Privacy {
  as_origin_says,
  may_use_public_copy,  ///< A released file is the same for all who may have it. What it fetches is not stored.
  bypasses_store,
};

Privacy privacy_of(const Match& found, std::string_view url, const http::Fields& request);

/// Takes out what would keep a GET or HEAD from sharing a response with other clients, for no reason.
void tidy_request(const Match& found, http::Fields& request);

/// `url` with any credential in its path replaced by stars.
std::string without_secret(std::string_view url);

}  // namespace translucent::formats
