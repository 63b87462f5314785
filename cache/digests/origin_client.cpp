#include "cache/digests/origin_client.h"

#include "cache/net/deferred_stream.h"
#include "common/formats/registry_path.h"

namespace translucent::cache {
namespace {

/// It serves only to go on during an outage.
constexpr Duration time_known_as_public = 24h;
constexpr Duration time_known_as_private = 10s;

/// A GET of the cache's own, which has from `request` only what says who asks and how it came.
Request plain_get(const Request& request, http::Url url) {
  Request made{.head = {.method = "GET", .target = url.to_string()},
               .client = request.client,
               .url = url,
               .key = url.to_string(),
               .skips_other_caches = true,
               .is_private = true,
               .user = request.user,
               .is_follow_up = !url.has_origin_of(request.url)};
  for (const char* name : {"User-Agent", "Via"}) {
    if (request.head.fields.has(name)) made.head.fields.add(name, request.head.fields.joined(name));
  }
  return made;
}

std::vector<std::string> scopes_for(const Request& request, const std::string& repository) {
  const std::string_view actions = request.head.has_method("DELETE") ? "pull,push,delete"
                                   : request.head.is_safe()          ? "pull"
                                                                     : "pull,push";
  return {fmt::format("repository:{}:{}", repository, actions)};
}

}  // namespace

Task<Reply> OriginClient::send(Request request, Audience audience) {
  if (audience == Audience::anyone) co_return co_await send_as_anyone(std::move(request));
  auto with_token = co_await logged_in(std::make_shared<const Request>(std::move(request)));
  co_return co_await subrequests_.answer(std::move(with_token));
}

Task<Reply> OriginClient::send_as_anyone(Request request) {
  if (!request.content.value().is_in_registry())
    co_return co_await subrequests_.answer(std::make_shared<const Request>(std::move(request)));

  const std::string repository = repository_url(request);
  request.anonymous_token = state_.anonymous_tokens.find(repository, Clock::now()).value_or("");
  Reply reply = co_await subrequests_.answer(std::make_shared<const Request>(request));
  if (const auto challenge = BearerChallenge::in(reply.head->head)) {
    const Instant asked = Clock::now();
    const auto token =
        co_await get_token(request, challenge->token_url(scopes_for(request, request.content->repository)));
    if (!token) co_return Reply::error_page(token.error(), identity_);
    if (*token) {
      request.anonymous_token = (*token)->authorization;
      state_.anonymous_tokens.add(repository, request.anonymous_token, asked + (*token)->lifetime);
      reply = co_await subrequests_.answer(std::make_shared<const Request>(request));
    }
  }
  const unsigned status = reply.cache_status.upstream_status;
  if (status == 200) state_.is_public.add(repository, true, Clock::now() + time_known_as_public);
  if (status == 401 || status == 403) state_.is_public.add(repository, false, Clock::now() + time_known_as_private);
  co_return reply;
}

Task<OriginClient::Word> OriginClient::ask_about(std::shared_ptr<const Request> request, Audience audience) {
  Request probe = upstream_request(*request, audience);
  probe.head.method = "HEAD";
  Reply reply = co_await send(probe, audience);
  // Some links are signed for GET alone.
  if (const unsigned status = reply.head->head.status; status / 100 == 3 || status == 405 || status == 501) {
    probe.head.method = "GET";
    probe.head.fields.set("Range", "bytes=0-0");
    reply = co_await send(probe, audience);
  }
  const auto offer = offer_in(reply.head->head, reply.length);
  if (!reply.problem) {
    reply.body.reset();
    reply.length = 0;
  }
  co_return Word{std::move(reply), offer};
}

Task<std::shared_ptr<const Request>> OriginClient::logged_in(std::shared_ptr<const Request> request) {
  const auto path =
      request->mirror_login == MirrorLogin::password ? formats::RegistryPath::parse(request->url.path()) : std::nullopt;
  if (!path) co_return request;
  const auto made = std::make_shared<Request>(*request);
  made->mirror_login = MirrorLogin::none;

  http::Url root = request->url;
  root.target = "/v2/";
  const Reply ping = co_await subrequests_.answer(std::make_shared<const Request>(plain_get(*request, root)));
  const auto challenge = BearerChallenge::in(ping.head->head);
  if (!challenge || !challenge->realm.secure) co_return made;
  const auto token = co_await get_token(*request, challenge->token_url(scopes_for(*request, path->repository)));
  if (token && *token) made->head.fields.set("Authorization", (*token)->authorization);
  co_return made;
}

Task<Result<std::optional<BearerToken>, Problem>> OriginClient::get_token(const Request& request, http::Url url) {
  Request asking = plain_get(request, url);
  if (const auto login = request.head.fields.get("Authorization")) asking.head.fields.add("Authorization", *login);
  Reply reply = co_await subrequests_.answer(std::make_shared<const Request>(std::move(asking)));
  const unsigned status = reply.head->head.status;
  if (!reply.problem && status / 100 == 4 && status != 429) co_return std::optional<BearerToken>{};

  const std::optional<std::string> text = co_await read_all(executor_, std::move(reply.body), max_token_answer_size);
  if (auto token = status == 200 && text ? BearerToken::parse(*text) : std::nullopt) co_return token;
  const std::string cause =
      reply.problem ? reply.problem->detail : fmt::format("It has answered {}, with no token.", status);
  const Problem problem{Problem::Kind::no_token,
                        fmt::format("{} wants a token from {}. {}", request.url.host, url.host, cause)};
  counters_.token_failures.Increment();
  counters_.token_log.warning("{}", problem.detail);
  co_return problem;
}

std::optional<bool> OriginClient::is_in_public_repository(const Request& request) const {
  return state_.is_public.find(repository_url(request), Clock::now());
}

}  // namespace translucent::cache
