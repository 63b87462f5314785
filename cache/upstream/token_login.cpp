#include "cache/upstream/token_login.h"

#include "cache/net/waiter.h"
#include "cache/upstream/redirects.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

constexpr Duration time_known_as_public = 24h;
constexpr Duration time_known_as_private = 10s;
/// A token outlasts its password, so an upstream login gets a new one for about each pull.
constexpr Duration time_for_logins_token = 20s;
constexpr Duration time_between_looks = 5ms;

using Send = std::function<Task<Forwarder::Answer>(const http::Fields&)>;

std::optional<BearerChallenge> challenge_in(const Forwarder::Answer& answer) {
  return answer ? BearerChallenge::in((*answer)->head()) : std::nullopt;
}

/// The requests that get a token for `request`, which goes out with `fields`.
struct TokenLogin {
  UpstreamClient& client;
  const Request& request;
  FetchControl& control;
  const http::Fields& fields;
  AnonymousTokens& tokens = client.origins.tokens;
  Instant began = Clock::now();

  http::Url token_url(const BearerChallenge& challenge) const {
    return challenge.token_url(request.content->protocol->scope_of(request.head, request.url).value());
  }

  /// It has only the headers that say who asks and how it came.
  Task<Forwarder::Answer> get_once(http::Url url, bool sends_password) const {
    const FetchPlan plan = FetchPlan::confidential(url.to_string());
    Request asking{.head = {.method = "GET", .target = plan.key(), .fields = {{"Host", url.authority()}}},
                   .client = request.client,
                   .url = url,
                   .plan = url.has_origin_of(request.url) ? plan : plan.follow_up(plan.key(), true),
                   .user = request.user,
                   .shape = request.shape};
    for (const auto& [name, value] : fields) {
      if (http::is_one_of(name, "User-Agent", "Via") || (sends_password && http::is_one_of(name, "Authorization")))
        asking.head.fields.add(name, value);
    }
    Forwarder forwarder{client, asking, control};
    co_return co_await forwarder.send(asking.head.fields);
  }

  /// A password follows a redirect only within its origin.
  Task<Forwarder::Answer> get(http::Url url, bool sends_password) const {
    for (unsigned count = 0;; ++count) {
      Forwarder::Answer answer = co_await get_once(url, sends_password);
      const bool is_redirect = answer && policy::is_redirect((*answer)->head().status);
      const auto next = is_redirect ? url.resolve((*answer)->head().fields.joined("Location")) : std::nullopt;
      if (!next || (url.secure && !next->secure) || count == max_redirects) co_return answer;
      (*answer)->take_body();  // That frees its connection.
      sends_password = sends_password && next->has_origin_of(url);
      url = *next;
    }
  }

  Task<TokenAnswer> get_token(http::Url url, bool sends_password) const {
    const Forwarder::Answer answer = co_await get(url, sends_password);
    if (control.is_cancelled()) co_return given_up();
    const unsigned status = answer ? (*answer)->head().status : 0;
    if (status / 100 == 4 && status != 429) co_return std::optional<BearerToken>{};
    std::string text;
    for (bool has_more = status == 200; has_more;) {
      const Chunk chunk = (*answer)->take_body();
      if (chunk) text += *chunk;
      has_more = chunk && !(*answer)->is_done() && text.size() <= max_token_answer_size;
      if (has_more) has_more = co_await (*answer)->receive();
    }
    if (auto token = BearerToken::parse(text)) co_return token;

    const std::string cause =
        answer ? fmt::format("It has answered {}, with no token.", status) : answer.error().detail;
    const Problem problem{Problem::Kind::no_token,
                          fmt::format("{} wants a token from {}. {}", request.url.host, url.host, cause)};
    client.counters.token_failures.add();
    client.counters.token_log.warning("{}", problem.detail);
    co_return problem;
  }

  /// For anyone, or else for all who use the request's upstream login.
  Task<TokenAnswer> get_shared_token(http::Url url, std::string refused, bool is_for_anyone = true) const {
    // The access rules may let one client ask a token server, and not another.
    const bool is_for_all = !client.router.destinations().has_rules_on_urls() && !request.client.is_loopback();
    const std::string key = url.to_string() + (is_for_all ? "" : fmt::format(" {} {}", request.client, request.user)) +
                            (is_for_anyone ? "" : "\n" + sha256_of(fields.joined("Authorization")));
    const auto pause = Waiter::make(client.dialer.executor);
    while (!control.is_cancelled()) {
      AnonymousTokens::Turn turn = tokens.take_turn(key, refused, began, Clock::now());
      if (turn.answer) co_return std::move(*turn.answer);
      if (turn.is_to_fetch) {
        TokenAnswer token = co_await get_token(url, !is_for_anyone);
        if (!is_for_anyone && token && *token) (*token)->lifetime = std::min((*token)->lifetime, time_for_logins_token);
        tokens.settle(key, control.is_cancelled() ? std::nullopt : std::optional{token}, Clock::now(), is_for_anyone);
        co_return token;
      }
      co_await pause->wait(Clock::now() + time_between_looks);
    }
    co_return given_up();
  }

  /// Nothing if the password is to go as it is.
  Task<std::optional<BearerToken>> exchange_password(std::optional<BearerChallenge> challenge,
                                                     std::string refused) const {
    if (!challenge || !challenge->realm.secure) co_return std::nullopt;
    auto getting = request.upstream_login ? get_shared_token(token_url(*challenge), std::move(refused), false)
                                          : get_token(token_url(*challenge), true);
    const TokenAnswer token = co_await std::move(getting);
    co_return token ? *token : std::nullopt;
  }

  // The token comes before the request is sent, since that may have a body.
  Task<Forwarder::Answer> send_for_password(const Send& send) const {
    auto challenge = request.is_download() ? tokens.challenge_for(request, Clock::now()) : std::nullopt;
    if (!challenge) {
      const Forwarder::Answer ping =
          co_await get_once(request.content->protocol->challenge_url(request.url).value(), false);
      if (ping) (*ping)->take_body();
      challenge = challenge_in(ping);
      if (challenge) challenge->scope.clear();
    }
    std::string refused;
    for (bool is_first = true;; is_first = false) {
      const std::optional<BearerToken> token = co_await exchange_password(challenge, refused);
      http::Fields sent = fields;
      if (token) sent.set("Authorization", token->authorization);
      Forwarder::Answer answer = co_await send(sent);
      const auto next = is_first && request.is_download() ? challenge_in(answer) : std::nullopt;
      // One that was fetched for an earlier request may have run out.
      if (request.upstream_login && token) refused = token->authorization;
      if (!next || (challenge && token_url(*next) == token_url(*challenge) && refused.empty())) co_return answer;
      (*answer)->take_body();
      challenge = next;
      tokens.note_challenge(request, *next, Clock::now());
    }
  }

  Task<Forwarder::Answer> send_as_anyone(const Send& send) const {
    http::Fields sent = fields;
    // It may need none, so it goes even if this fails.
    if (const auto known = tokens.challenge_for(request, Clock::now())) {
      const TokenAnswer token = co_await get_shared_token(token_url(*known), "");
      if (token && *token) sent.set("Authorization", (*token)->authorization);
    }
    Forwarder::Answer answer = co_await send(sent);
    const auto challenge = challenge_in(answer);
    if (!challenge) co_return answer;

    tokens.note_challenge(request, *challenge, Clock::now());
    const std::string refused = sent.joined("Authorization");
    const TokenAnswer token = co_await get_shared_token(token_url(*challenge), refused);
    if (!token) co_return token.error();
    if (!*token || (*token)->authorization == refused) co_return answer;
    (*answer)->take_body();
    sent.set("Authorization", (*token)->authorization);
    co_return co_await send(sent);
  }
};

}  // namespace

bool needs_token(const Request& request) {
  return request.content && (request.uses_anonymous_token() || request.has_mirror_password()) &&
         request.content->protocol->scope_of(request.head, request.url);
}

Task<TokenAnswer> anonymous_token_for(UpstreamClient& client, const Request& request, FetchControl& control,
                                      const http::Fields& fields, http::Url url) {
  const TokenLogin login{client, request, control, fields};
  co_return co_await login.get_shared_token(std::move(url), "");
}

Task<Forwarder::Answer> send_with_token(UpstreamClient& client, const Request& request, FetchControl& control,
                                        http::Fields fields, Send send) {
  const TokenLogin login{client, request, control, fields};
  if (!request.uses_anonymous_token()) co_return co_await login.send_for_password(send);

  Forwarder::Answer answer = co_await login.send_as_anyone(send);
  const unsigned status = answer ? (*answer)->head().status : 0;
  const std::string repository = request.content->repository_url(request.url);
  auto& is_public = client.origins.is_public;
  if (status == 200 || status == 206) is_public.add(repository, Clock::now() + time_known_as_public, true);
  // Some registries refuse every HEAD of a blob.
  const bool is_telling = !request.head.has_method("HEAD") || !request.content->is_certain;
  if ((status == 401 || status == 403) && is_telling)
    is_public.add(repository, Clock::now() + time_known_as_private, false);
  co_return answer;
}

}  // namespace translucent::cache
