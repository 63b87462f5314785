#include "cache/upstream/anonymous_tokens.h"

#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

constexpr Duration time_for_challenge = 24h;
/// No token is taken to last longer.
constexpr Duration time_for_token = 1h;
/// After this, another request fetches beside the one that hangs.
constexpr Duration time_for_fetch = 5s;

}  // namespace

std::optional<BearerChallenge> AnonymousTokens::challenge_for(const Request& request, Instant now) {
  auto own = challenges_.find(request.content.value().repository_url(request.url), now);
  return own ? own : challenges_.find(request.url.origin(), now);
}

void AnonymousTokens::note_challenge(const Request& request, const BearerChallenge& challenge, Instant now) {
  const Instant until = now + time_for_challenge;
  challenges_.add(request.content.value().repository_url(request.url), until, challenge);
  challenges_.add(request.url.origin(), until, {challenge.realm, challenge.service});
  realms_.add(challenge.realm.to_string(), until, request.url.origin());
}

AnonymousTokens::Turn AnonymousTokens::take_turn(const std::string& url, std::string_view refused, Instant since,
                                                 Instant now) {
  return fetches_.update(url, now, now + time_for_token, [&](Fetch& fetch) -> Turn {
    const Duration age = now - fetch.answered;
    std::optional<BearerToken> token = fetch.answer && *fetch.answer ? **fetch.answer : std::nullopt;
    // A client keeps it for the whole of its pull.
    if (token && age < token->lifetime / 2 && token->authorization != refused) {
      token->lifetime -= age;
      return {TokenAnswer{token}};
    }
    if (fetch.answer && fetch.answered >= since) return {fetch.answer};
    if (now < fetch.claimed_until) return {};
    fetch.claimed_until = now + time_for_fetch;
    return {.is_to_fetch = true};
  });
}

void AnonymousTokens::settle(const std::string& url, std::optional<TokenAnswer> answer, Instant now,
                             bool is_for_anyone) {
  if (is_for_anyone && answer && *answer && **answer)
    token_hashes_.add(sha256_of((**answer)->authorization), now + time_for_token);
  fetches_.add(url, now + time_for_token, {std::move(answer), now});
}

bool AnonymousTokens::is_anonymous(std::string_view authorization, Instant now) {
  return cut(authorization, ' ').second == no_token || token_hashes_.has(sha256_of(authorization), now);
}

}  // namespace translucent::cache
