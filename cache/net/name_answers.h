#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "common/address.h"
#include "common/clock.h"

namespace translucent::cache {

/// Never empty, and IPv4 first.
using Addresses = std::vector<IpAddress>;

struct LookupFailure {
  std::string message;
  bool is_timeout = false;
};

/// What DNS has said of one name. Its two families are asked for apart, and each answer has its own lifetime, so that
/// one that is slow or fails costs the other nothing (RFC 8305 section 3).
///
/// `since` is when the caller began to wait. What came after that counts even with a TTL of 0.
class NameAnswers {
 public:
  enum class Family { ipv4, ipv6 };

  /// How long one family's addresses wait for the other's.
  static constexpr Duration resolution_delay = 50ms;
  /// How long one family's addresses are used before the other, which failed, is asked for again.
  static constexpr Duration time_for_half_answer = 2s;

  /// With `wants_whole`, a failure is not rested on.
  bool needs_question(Family family, bool wants_whole, Instant now) const;
  void note_question(Family family, Instant now);
  /// No `addresses` means that the name has none of this family.
  void note_answer(Family family, Addresses addresses, Duration ttl, Instant now);
  void note_failure(Family family, LookupFailure failure, Instant now);

  /// Until when a caller should wait for more; `Instant::min()` if not at all.
  Instant worth_waiting_until(bool wants_whole, Instant since) const;
  /// When the oldest question that is still open was asked.
  std::optional<Instant> asking_since() const;
  /// Whether a family has not been heard from, or has failed.
  bool is_half() const;
  Result<Addresses, LookupFailure> result(Instant since) const;

 private:
  struct Half {
    Addresses addresses;
    std::optional<LookupFailure> failure;
    Instant heard = Instant::min();
    Instant expires = Instant::min();
    std::optional<Instant> asked;

    bool has_addresses(Instant since) const { return !addresses.empty() && (since < expires || since <= heard); }
  };

  Half& half(Family family) { return halves_.at(static_cast<std::size_t>(family)); }

  std::array<Half, 2> halves_;
};

}  // namespace translucent::cache
