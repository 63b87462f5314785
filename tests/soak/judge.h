// Whether a client got what it had a right to.
#pragma once

#include "netns-testbed/http_stream.h"
#include "tests/soak/traffic.h"

namespace translucent::soak {

/// A client that hears nothing for this long has met a hang. No fault lasts a fifth of it.
inline constexpr Duration longest_silence = 30s;

enum class Verdict {
  right,
  /// Cut short, and the origin no longer has that version. No cache can get the rest.
  excused_changed,
  wrong_body,
  hang,
  failure,
};

std::string_view name_of(Verdict verdict);

struct Finding {
  Verdict verdict = Verdict::right;
  std::string reason;

  bool is_fault() const { return verdict >= Verdict::wrong_body; }
};

/// For an abort, `response` is complete if it has all that the client wanted to read.
Finding judge(const Order& order, const testbed::HttpMessage& response, Instant asked, Instant ended);

/// Whether a request at an origin has passed one cache twice. A cache that notices goes direct, so no client can tell.
bool has_looped(const testbed::HttpMessage& request);

}  // namespace translucent::soak
