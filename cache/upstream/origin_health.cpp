#include "cache/upstream/origin_health.h"

#include "cache/http/date.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

/// Fewer may be one URL's own.
constexpr unsigned errors_until_failing = 3;
/// With no news of it.
constexpr Duration time_as_failing = 1min;
/// For which a probe that has no answer keeps its turn.
constexpr Duration time_between_silent_probes = 10s;
/// An origin may well recover sooner than it has said.
constexpr Duration longest_retry_after = 1min;

/// Its query may be a secret.
std::string refusal_key(const Request& request) {
  return sha256_of(request.head.method + " " + request.url.to_string());
}

bool is_anyones_download(const Request& request) {
  return request.shape != nullptr && request.is_download() && !request.is_identified();
}

}  // namespace

std::chrono::seconds retry_after_of(const http::ResponseHead& answer) {
  const auto date = http::date_in(answer.fields, "Date");
  const auto until = http::date_in(answer.fields, "Retry-After");
  return date && until ? std::max(*until - *date, 0s)
                       : http::parse_seconds(answer.fields.joined("Retry-After")).value_or(0s);
}

OriginHealth::Advice OriginHealth::Trouble::advice_for(const Request& request, Instant now) const {
  if (errors < errors_until_failing || (is_rate_limit && request.has_credentials())) return Advice::ask;
  if (is_answering && request.shape == nullptr && !request.content) return Advice::ask;
  if (now >= next_probe) return Advice::probe;
  return now < probe_awaited_until ? Advice::await_probe : Advice::fall_back;
}

OriginHealth::Advice OriginHealth::peek(const Request& request, Instant now) {
  const auto trouble = troubles_.is_empty() ? std::nullopt : troubles_.find(request.url.origin(), now);
  return trouble ? trouble->advice_for(request, now) : Advice::ask;
}

OriginHealth::Advice OriginHealth::advise(const Request& request, Instant now) {
  Advice advice = peek(request, now);
  if (advice != Advice::probe) return advice;
  change(request, now, [&](Trouble& trouble) {
    advice = trouble.advice_for(request, now);
    if (advice != Advice::probe) return;
    trouble.next_probe = now + time_between_silent_probes;
    trouble.probe_awaited_until = now + probe_wait;
  });
  return advice;
}

std::optional<Problem> OriginHealth::known_answer(const Request& request, Instant now) {
  if (!refusals_.is_empty() && is_anyones_download(request)) {
    if (const auto until = refusals_.find(refusal_key(request), now))
      return Problem::of_rate_limit(request.url.host, std::chrono::ceil<std::chrono::seconds>(*until - now));
  }
  const auto trouble =
      troubles_.is_empty() || request.is_reload() ? std::nullopt : troubles_.find(request.url.origin(), now);
  return trouble && now < trouble->problem_until ? trouble->problem : std::nullopt;
}

void OriginHealth::change(const Request& request, Instant now, const std::function<void(Trouble&)>& update) {
  troubles_.update(request.url.origin(), now, now + time_as_failing, update);
}

void OriginHealth::note_answer(const Request& request, const http::ResponseHead& answer, Instant now) {
  if (answer.status == 429) return note_rate_limit(request, answer, now);
  if (answer.status >= 502 && answer.status <= 504) {
    return change(request, now, [](Trouble& trouble) {
      trouble = {.errors = std::min(trouble.errors + 1, errors_until_failing), .is_answering = true};
    });
  }
  if (troubles_.is_empty()) return;
  const std::string origin = request.url.origin();
  const auto trouble = troubles_.find(origin, now);
  if (!trouble || !trouble->is_rate_limit || !request.has_credentials()) troubles_.remove(origin);
}

void OriginHealth::note_rate_limit(const Request& request, const http::ResponseHead& answer, Instant now) {
  if (request.has_credentials()) return;
  const Instant until = now + std::min<Duration>(retry_after_of(answer), longest_retry_after);
  if (until > now && is_anyones_download(request)) refusals_.add(refusal_key(request), until, until);
  change(request, now, [&](Trouble& trouble) {
    trouble = {.errors = errors_until_failing, .is_answering = true, .is_rate_limit = true, .next_probe = until};
  });
}

void OriginHealth::note_failure(const Request& request, const Problem& problem, Duration negative_ttl, Instant now) {
  const bool is_one_error = problem.kind == Problem::Kind::closed_early;
  if (!problem.is_about_origin() && !is_one_error && problem.kind != Problem::Kind::response_timeout) return;
  troubles_.update(request.url.origin(), now, now + std::max(time_as_failing, negative_ttl), [&](Trouble& trouble) {
    // No copy stands in for an origin whose certificate is bad.
    const unsigned errors = is_one_error ? trouble.errors + 1 : problem.is_origin_offline() ? errors_until_failing : 0;
    trouble = {.errors = std::min(errors, errors_until_failing),
               .problem = problem,
               .problem_until = problem.is_about_origin() ? now + negative_ttl : now};
  });
}

void OriginHealth::note_silence(const Request& request, Instant now) {
  change(request, now, [&](Trouble& trouble) {
    // It may be only this request that is slow, so the next probe is not put off.
    trouble.errors = errors_until_failing;
    trouble.is_answering = false;
    trouble.is_rate_limit = false;
  });
}

}  // namespace translucent::cache
