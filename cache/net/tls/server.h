// TLS from clients: on --tls-listen with the operator's certificate, and in an opened tunnel with one of the
// authority's.
#pragma once

#include <mutex>

#include "cache/net/tls/endpoint.h"
#include "common/lru_map.h"
#include "common/tls/authority.h"

namespace translucent::cache {

/// Both files are PEM. The first has the server's certificate, and then its chain.
Result<TlsContext> make_listener_context(const std::string& certificate_file, const std::string& key_file);

WallTime certificate_expiry_of(const TlsContext& listener);

TlsStart tls_from_client(const TlsContext& listener);

/// The certificates that an authority has issued for opened tunnels. Safe on any thread.
class CertificateTable {
 public:
  static constexpr std::size_t capacity = 1024;

  explicit CertificateTable(Authority authority);

  const Authority& authority() const { return authority_; }
  const std::string& root_fingerprint() const { return root_fingerprint_; }
  WallTime expiry() const { return expiry_; }
  std::size_t size() const;

  /// Whether the host's certificate would come from an intermediate that has constraints on subjects.
  bool has_subject_constraints_for(const std::string& host, WallTime now) const;
  /// The one that is kept, or a new one if half of its time has gone.
  Certificate certificate_for(const std::string& host, WallTime now);
  /// It refuses a client that names any other host.
  TlsStart tls_as(const std::string& host, WallTime now);

 private:
  struct Issued {
    Certificate certificate;
    WallTime time;
  };

  const Authority authority_;
  const std::string root_fingerprint_ = fingerprint_of(authority_.root());
  const WallTime expiry_ = authority_.expiry();
  /// One for all hosts. It is never written anywhere.
  const PrivateKey key_ = new_private_key();
  const TlsContext context_;
  mutable std::mutex mutex_;
  LruMap<std::string, Issued> issued_{capacity};
};

}  // namespace translucent::cache
