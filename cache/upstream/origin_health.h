// Which origins are failing, so that a request with a copy to fall back on need not wait for one again.
//
//   well ──> three errors in a row, no connection, silence, or a 429 ──> failing ──> any other answer ──> well
//
// While an origin is failing, one such request at a time probes it. A request with no copy always goes there, unless
// --negative-ttl or the origin's Retry-After covers it. The `Forwarder` tells what comes of each request.
#pragma once

#include "cache/message/problem.h"
#include "cache/message/request.h"
#include "cache/sync/expiring_table.h"

namespace translucent::cache {

/// For how long anyone waits for a probe.
inline constexpr Duration probe_wait = 1s;

/// Safe on any thread.
class OriginHealth {
 public:
  enum class Advice {
    ask,
    probe,  ///< It is this request's turn, and no other's for a while.
    await_probe,
    fall_back,
  };

  /// For a request that has a copy to fall back on.
  Advice advise(const Request& request, Instant now);
  /// The same, but it takes no turn.
  Advice peek(const Request& request, Instant now);
  /// What the request would be told again, if it need not go.
  std::optional<Problem> known_answer(const Request& request, Instant now);

  void note_answer(const Request& request, const http::ResponseHead& answer, Instant now);
  /// It is the `known_answer` for `negative_ttl`.
  void note_failure(const Request& request, const Problem& problem, Duration negative_ttl, Instant now);
  /// A request has given up waiting.
  void note_silence(const Request& request, Instant now);

 private:
  struct Trouble {
    unsigned errors = 0;
    /// The errors are pages of its own, for which only a known format's copies stand in.
    bool is_answering = false;
    /// The origin limits requests with no login. Others have quotas of their own.
    bool is_rate_limit = false;
    Instant next_probe;
    Instant probe_awaited_until;
    std::optional<Problem> problem;
    Instant problem_until;

    Advice advice_for(const Request& request, Instant now) const;
  };

  void change(const Request& request, Instant now, const std::function<void(Trouble&)>& update);
  void note_rate_limit(const Request& request, const http::ResponseHead& answer, Instant now);

  ExpiringTable<std::string, Trouble> troubles_{4096};
  /// By method and URL, since a registry may count only some requests: until when they are refused.
  ExpiringTable<std::string, Instant> refusals_{4096};
};

/// From a 429. It is 0 if that does not say.
std::chrono::seconds retry_after_of(const http::ResponseHead& answer);

}  // namespace translucent::cache
