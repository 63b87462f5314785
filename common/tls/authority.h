// A certificate authority that can vouch for some listed hosts, and for nothing else. It is a directory:
//
//   root.pem           what clients trust. Its key signs the next two, and is never written anywhere.
//   hosts.pem          a certificate for each year, for the listed hosts and the names right under a listed domain
//   intermediate.pem   signs a certificate for any other host of a listed domain
//   intermediate.key   its key, and then that of hosts.pem
//
// The root and the intermediate have name constraints (RFC 5280 section 4.2.1.10), which also exclude every IP address.
// There are two since Java ignores the constraints of a root.
//
// Many clients take a host's name from the subject if there is no other, and do not hold a wildcard there against the
// constraints. So the intermediate may sign only what has no subject. GnuTLS and rustls refuse all that is signed
// under such a constraint, which is why hosts.pem does without the intermediate.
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
  /// The one in hosts.pem that lasts for at least as long. Null if that does not name `host`.
  Certificate listed_certificate(std::string_view host, WallTime now) const;
  const PrivateKey& listed_key() const { return listed_key_; }

  /// False for one of an earlier release, whose key can vouch for any host by a certificate's subject.
  bool forbids_subjects() const;
  /// Whether the constraints allow a certificate for this host, or with a leading dot, for all of its domain.
  bool covers(std::string_view host) const;

  const Certificate& root() const { return root_; }
  const Certificate& intermediate() const { return intermediate_; }
  WallTime expiry() const { return std::min(expiry_of(root_), expiry_of(intermediate_)); }

 private:
  Certificate root_;
  Certificate intermediate_;
  PrivateKey key_;
  std::vector<Certificate> listed_;
  PrivateKey listed_key_;
};

/// A host name that a certificate can hold, or a leading dot and a domain. It comes back in lower case.
Result<std::string> parse_certified_name(std::string_view text);

}  // namespace translucent
