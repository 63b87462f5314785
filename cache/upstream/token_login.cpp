#include "cache/upstream/token_login.h"

namespace translucent::cache {
namespace {

/// It serves only to go on during an outage.
constexpr Duration time_known_as_public = 24h;
constexpr Duration time_known_as_private = 10s;

/// No token and no problem means that the server has said no.
using TokenAnswer = Result<std::optional<BearerToken>, Problem>;

/// The requests that get a token for `request`, which goes out with `fields`.
struct TokenLogin {
  UpstreamClient& client;
  const Request& request;
  FetchControl& control;
  const http::Fields& fields;

  /// It has only the headers that say who asks and how it came.
  Task<Forwarder::Answer> get(http::Url url, bool sends_password) const {
    const FetchPlan plan = FetchPlan::confidential(url.to_string());
    Request asking{.head = {.method = "GET", .target = plan.key(), .fields = {{"Host", url.authority()}}},
                   .client = request.client,
                   .url = url,
                   .plan = url.has_origin_of(request.url) ? plan : plan.follow_up(plan.key(), true),
                   .user = request.user};
    for (const auto& [name, value] : fields) {
      if (http::is_one_of(name, "User-Agent", "Via") || (sends_password && http::is_one_of(name, "Authorization")))
        asking.head.fields.add(name, value);
    }
    Forwarder forwarder{client, asking, control};
    co_return co_await forwarder.send(asking.head.fields);
  }

  Task<TokenAnswer> get_token(BearerChallenge challenge, bool sends_password) const {
    const std::string scope = request.content->protocol->scope_of(request.head, request.url).value();
    const Forwarder::Answer answer = co_await get(challenge.token_url(scope), sends_password);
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
                          fmt::format("{} wants a token from {}. {}", request.url.host, challenge.realm.host, cause)};
    client.counters.token_failures.add();
    client.counters.token_log.warning("{}", problem.detail);
    co_return problem;
  }

  /// Before the request is sent, since it may have a body. Nothing if the password is to go as it is.
  Task<std::optional<BearerToken>> exchange_password() const {
    const Forwarder::Answer answer = co_await get(request.content->protocol->challenge_url(request.url).value(), false);
    if (answer) (*answer)->take_body();  // That frees its connection.
    const auto challenge = answer ? BearerChallenge::in((*answer)->head()) : std::nullopt;
    if (!challenge || !challenge->realm.secure) co_return std::nullopt;
    const TokenAnswer token = co_await get_token(*challenge, true);
    co_return token ? *token : std::nullopt;
  }
};

}  // namespace

bool needs_token(const Request& request) {
  return request.content && (request.uses_anonymous_token() || request.mirror_login == MirrorLogin::password) &&
         request.content->protocol->scope_of(request.head, request.url);
}

Task<Forwarder::Answer> send_with_token(UpstreamClient& client, const Request& request, FetchControl& control,
                                        http::Fields fields,
                                        std::function<Task<Forwarder::Answer>(const http::Fields&)> send) {
  const TokenLogin login{client, request, control, fields};
  if (!request.uses_anonymous_token()) {
    const std::optional<BearerToken> token = co_await login.exchange_password();
    if (token) fields.set("Authorization", token->authorization);
    co_return co_await send(fields);
  }

  OriginState& origins = client.origins;
  const std::string repository = request.content->repository_url(request.url);
  if (const auto known = origins.anonymous_tokens.find(repository, Clock::now())) fields.set("Authorization", *known);
  Forwarder::Answer answer = co_await send(fields);
  if (const auto challenge = answer ? BearerChallenge::in((*answer)->head()) : std::nullopt) {
    const Instant asked = Clock::now();
    const TokenAnswer token = co_await login.get_token(*challenge, false);
    if (!token) co_return token.error();
    if (*token) {
      (*answer)->take_body();
      origins.anonymous_tokens.add(repository, asked + (*token)->lifetime, (*token)->authorization);
      fields.set("Authorization", (*token)->authorization);
      answer = co_await send(fields);
    }
  }
  const unsigned status = answer ? (*answer)->head().status : 0;
  if (status == 200) origins.is_public.add(repository, Clock::now() + time_known_as_public, true);
  if (status == 401 || status == 403) origins.is_public.add(repository, Clock::now() + time_known_as_private, false);
  co_return answer;
}

}  // namespace translucent::cache
