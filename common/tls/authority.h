// A certificate authority that can vouch for some listed hosts, and for nothing else. It is a directory:
//
//   root.pem           what clients trust. Its key signs the intermediate, and is never written anywhere.
//   intermediate.pem   signs a certificate for each host
//   intermediate.key
//
// Both have critical name constraints (RFC 5280 section 4.2.1.10), which also exclude every IP address. There are two
// since Java ignores the constraints of a root.
#pragma once

#include <span>

#include "common/tls/certificate.h"

namespace translucent {

class Authority {
 public:
  static constexpr std::size_t max_hosts = 256;
  static constexpr Duration leaf_lifetime = std::chrono::days{7};

  /// A host with a leading dot takes in its domain. It refuses a directory that has an authority already.
  static Result<> create(const std::filesystem::path& directory, std::span<const std::string> hosts, Duration lifetime,
                         WallTime now);
  static Result<Authority> load(const std::filesystem::path& directory);

  /// For `host`, whether or not a client would take it. It ends after `leaf_lifetime`, or with the authority.
  Certificate issue(std::string_view host, const PrivateKey& key, WallTime now) const;
  /// Whether the constraints allow a certificate for this host, or with a leading dot, for all of its domain.
  bool covers(std::string_view host) const;

  const Certificate& root() const { return root_; }
  const Certificate& intermediate() const { return intermediate_; }
  WallTime expiry() const { return std::min(expiry_of(root_), expiry_of(intermediate_)); }

 private:
  Certificate root_;
  Certificate intermediate_;
  PrivateKey key_;
};

/// A host name that a certificate can hold, or a leading dot and a domain. It comes back in lower case.
Result<std::string> parse_certified_name(std::string_view text);

}  // namespace translucent
