#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace translucent {

/// Why a response is not in the store.
enum class NotStored : std::uint8_t {
  none,  ///< It went there.
  tunnelled,
  method,
  never_store,
  client_says_no_store,
  credentials,
  status,
  protocol_answer,
  redirect,
  range,
  block_page,
  origin_says_no_store,
  origin_says_private,
  origin_says_no_cache,
  varies_by_anything,
  sets_cookie,
  no_lifetime,
  over_size_limit,
  too_large,
  kept_by_mesh,
  wrong_digest,
  cut_short,
  unreachable,
  unknown_issuer,
  certificate,
  evicted,
  purged,
  host_not_named,
  links_past_mirror,
  xet,
  offline,
  no_version,
  git,
  bad_pack,
  store_private,
};

inline std::string_view name_of(NotStored reason) {
  constexpr std::array names{
      "stored",      "tunnelled",  "method",       "never-store",    "client-no-store",   "credentials",
      "status",      "registry",   "redirect",     "range",          "block-page",        "no-store",
      "private",     "no-cache",   "vary",         "cookie",         "no-lifetime",       "max-object-size",
      "too-large",   "mesh",       "wrong-digest", "cut-short",      "unreachable",       "unknown-issuer",
      "certificate", "evicted",    "purged",       "host-not-named", "links-past-mirror", "xet",
      "offline",     "no-version", "git",          "bad-pack",       "store-private"};
  return names.at(static_cast<std::size_t>(reason));
}

}  // namespace translucent
