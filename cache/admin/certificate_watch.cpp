#include "cache/admin/certificate_watch.h"

#include "common/daemon/log.h"

namespace translucent::cache {

CertificateWatch::CertificateWatch(Metrics& metrics) {
  metrics.gauge("cache_authority_expiry_seconds", "When --authority ends, since 1970; 0 if there is none.",
                [this] { return authority_expiry_.load(); });
  metrics.gauge("cache_certificates", "Certificates kept for opened tunnels.", [this] { return issued_.load(); });
}

void CertificateWatch::check(const TlsSettings& tls, WallTime now) {
  authority_expiry_ = tls.certificates ? static_cast<double>(tls.certificates->expiry().time_since_epoch() / 1s) : 0;
  issued_ = tls.certificates ? tls.certificates->size() : 0;
  if (tls.certificates) {
    check_one("--authority", tls.certificates->expiry(), notice_for_authority,
              "tunnels are not opened, and nothing in them is cached; make a new one with 'translucent authority'",
              now);
  }
  if (tls.listener)
    check_one("--tls-certificate", certificate_expiry_of(tls.listener), notice_for_certificate,
              "clients refuse it; renew it, and reload", now);
}

void CertificateWatch::check_one(std::string_view option, WallTime expiry, Duration notice,
                                 std::string_view consequence, WallTime now) {
  const bool has_ended = now >= expiry;
  WallTime& warned = warned_[{option, has_ended}];
  if (now + notice < expiry || now < warned + std::chrono::days{1}) return;
  warned = now;
  if (has_ended) {
    log::warning("{} has expired, so {}", option, consequence);
  } else {
    log::warning("{} expires within {} days, and then {}", option,
                 std::chrono::ceil<std::chrono::days>(expiry - now).count(), consequence);
  }
}

}  // namespace translucent::cache
