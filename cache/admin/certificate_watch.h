#pragma once

#include <atomic>

#include "cache/client/settings.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

/// Tells the operator of certificates that are near their end, and shows them in the metrics.
class CertificateWatch {
 public:
  static constexpr Duration notice_for_authority = std::chrono::days{30};
  /// Automatic renewal may leave it until a month before.
  static constexpr Duration notice_for_certificate = std::chrono::days{5};

  explicit CertificateWatch(Metrics& metrics);

  /// Call it every second or so, from one thread. It repeats a warning once a day.
  void check(const TlsSettings& tls, WallTime now);
  /// After a reload, each warning is due again.
  void reset() { warned_.clear(); }

 private:
  void check_one(std::string_view option, WallTime expiry, Duration notice, std::string_view consequence, WallTime now);

  std::atomic<double> authority_expiry_ = 0;
  std::atomic<std::size_t> issued_ = 0;
  std::map<std::pair<std::string_view, bool>, WallTime> warned_;
};

}  // namespace translucent::cache
