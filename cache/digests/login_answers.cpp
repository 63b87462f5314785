// What a registry's client asks before it names an image: the ping, which tells how to log in, and a token. For a
// client with no login, both are the same each time, so the registry need not hear of every pull. And a client that is
// told that either is down would not go on to ask for what is stored here.
#include "cache/digests/choices.h"
#include "cache/digests/content_responder.h"
#include "cache/digests/names.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/stand_ins.h"
#include "cache/formats/known.h"
#include "cache/upstream/request_text.h"
#include "cache/upstream/token_login.h"

namespace translucent::cache {
namespace {

constexpr Duration time_for_ping = 10min;
constexpr Duration time_as_opened = 1h;

http::Url realm_of(http::Url token_request) {
  token_request.target = token_request.path();
  return token_request;
}

/// As in "scope=repository:NAME:pull".
std::string repository_in(const http::Url& token_request) {
  const std::string query = percent_decoded(cut(token_request.target, '?').second);
  return std::string{
      cut(cut(std::string_view{query}.substr(std::min(query.find("scope="), query.size())), ':').second, ':').first};
}

bool makes_up_answers(const Fetcher& fetcher) {
  return fetcher.settings.stale_if_offline > 0s || fetcher.upstream.settings.is_offline ||
         fetcher.state.store.pins().bytes() > 0;
}

}  // namespace

ContentResponder::SharedRequest ContentResponder::without_anonymous_token(SharedRequest request) const {
  if (!request->content->protocol->traits.needs_own_answers ||
      !fetcher_.upstream.origins.tokens.is_anonymous(request->head.fields.joined("Authorization"), Clock::now()))
    return request;
  const auto anonymous = std::make_shared<Request>(*request);
  anonymous->head.fields.erase("Authorization");
  anonymous->mirror_login = MirrorLogin::anonymous;
  return anonymous;
}

Task<Reply> ContentResponder::answer_ping(SharedRequest request) {
  const bool may_repeat = !request->is_identified() && request->mirror_login == MirrorLogin::none &&
                          !request->is_reload() && !request->plan.is_never_stored();
  const std::string origin = request->url.origin();
  auto known = may_repeat ? logins_.pings.find(origin, Clock::now()) : std::nullopt;
  // Its client would go to a token server of which this cache cannot tell whether it is down.
  const auto challenge = known ? BearerChallenge::in(*known) : std::nullopt;
  if (challenge && !logins_.opened_realms.has(realm_of(challenge->realm).to_string(), Clock::now())) known.reset();
  if (known) co_return Reply::page(std::move(*known), "{}", fetcher_.identity, {.outcome = CacheStatus::Outcome::hit});

  // A made-up answer breaks a login, so the trouble of other requests is no reason for one.
  const std::optional<Duration> wait = fetcher_.upstream.settings.fallback_wait;
  const Instant now = Clock::now();
  const Instant deadline =
      !wait ? Instant::max() : now + (logins_.silent_pings.has(origin, now) ? std::min(*wait, probe_wait) : *wait);
  Reply reply = co_await with_fallback_at(deadline, request, ask_ping(request), &ContentResponder::ping_in_outage);
  if (Clock::now() >= deadline && reply.cache_status.upstream_status == 0)
    logins_.silent_pings.add(origin, Clock::now() + 1min);
  co_return reply;
}

Task<Reply> ContentResponder::ask_ping(SharedRequest request) {
  Reply reply = co_await responder_.answer(request);
  const http::ResponseHead& head = reply.head->head;
  if (!reply.problem) logins_.silent_pings.remove(request->url.origin());
  const auto challenge = BearerChallenge::in(head);
  const bool is_registry = challenge || (head.status == 200 && head.fields.has("Docker-Distribution-API-Version"));
  if (!is_registry || request->is_identified() || request->mirror_login != MirrorLogin::none ||
      reply.head->provenance.is_local)
    co_return reply;

  const Protocol& protocol = *request->content->protocol;
  http::Fields fields = protocol.ping_fields();
  store_name(fetcher_, *request, fields, reply.head->provenance);
  if (challenge) {
    fields.add("WWW-Authenticate", head.fields.joined("WWW-Authenticate"));
    fetcher_.upstream.origins.tokens.note_challenge(*request, {challenge->realm, challenge->service}, Clock::now());
  }
  logins_.pings.add(request->url.origin(), Clock::now() + time_for_ping, http::response_with(head.status, fields));
  co_return reply;
}

Task<std::optional<Reply>> ContentResponder::ping_in_outage(SharedRequest request) {
  if (!makes_up_answers(fetcher_)) co_return std::nullopt;
  // Other sites have such a page too.
  if (!formats::is_from_own_client(*request->shape, request->head.fields)) {
    const LookUpOptions only_head{LookUpDepth::head};
    const LookUp earlier = co_await look_up(fetcher_.state.store, name_key(request->url.to_string()),
                                            Waiter::make(fetcher_.executor), only_head);
    if (!earlier.object) co_return std::nullopt;
  }
  co_return Reply::page(http::response_with(200, request->content->protocol->ping_fields()), "{}", fetcher_.identity);
}

Task<Reply> ContentResponder::answer_token(SharedRequest request) {
  const http::Url realm = realm_of(request->url);
  const auto registry = fetcher_.upstream.origins.tokens.registry_of(realm, Clock::now());
  if (!registry) return responder_.answer(std::move(request));
  logins_.opened_realms.add(realm.to_string(), Clock::now() + time_as_opened);
  // A token server that is only slow must not cost a client its private images.
  const std::string repository = *registry + repository_in(request->url);
  if (request->is_identified() && fetcher_.upstream.origins.is_public.find(repository, Clock::now()) != true)
    return with_fallback_at(Instant::max(), request, ask_token(request), &ContentResponder::token_in_outage);
  return with_fallback(request, ask_token(request), &ContentResponder::token_in_outage);
}

Task<Reply> ContentResponder::ask_token(SharedRequest request) {
  const auto challenge = BearerChallenge::behind(request->url);
  if (challenge && !request->is_identified() && !request->is_reload()) {
    FetchControl control;
    const http::Fields fields = fields_to_forward(*request, request->head.fields, fetcher_.identity);
    const TokenAnswer token =
        co_await anonymous_token_for(fetcher_.upstream, *request, control, fields, challenge->token_url(""));
    if (!token) co_return Reply::error_page(token.error(), fetcher_.identity);
    if (*token) co_return token_page(**token, fetcher_.identity);
  }
  co_return co_await responder_.answer(request);
}

// With it, a client gets what is public, whatever its login.
Task<std::optional<Reply>> ContentResponder::token_in_outage(SharedRequest request) {
  if (!makes_up_answers(fetcher_) || percent_decoded(request->url.target).find(",push") != std::string::npos)
    co_return std::nullopt;
  co_return token_page({fmt::format("Bearer {}", no_token), 60s}, fetcher_.identity);
}

Reply token_page(const BearerToken& token, const http::Identity& identity) {
  return Reply::page(http::response_with(200, {{"Content-Type", "application/json"}}), token.to_json(), identity);
}

}  // namespace translucent::cache
