#include "cache/client/upstream_login.h"

#include "cache/body/filters.h"
#include "cache/body/memory_body.h"
#include "cache/client/url_rules.h"
#include "cache/digests/choices.h"
#include "cache/fetch/presentation.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/privacy.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

bool is_for_registry(const Request& request) {
  return request.shape != nullptr && request.shape->format.protocol == formats::Protocol::registry;
}

bool is_package_or_index(const Request& request) {
  using enum ContentName::Kind;
  if (!request.is_download() || request.is_accelerated || request.url.has_dot_segments() ||
      formats::is_about_account(request.url.path()))
    return false;
  if (request.shape != nullptr && request.shape->format.protocol == formats::Protocol::git) return false;
  const ContentName::Kind kind = request.content ? request.content->kind : other;
  return !is_for_registry(request) || kind == object || kind == name || kind == list;
}

/// A registry's clients send a token even if they have no login, and dockerd sends one login to every registry.
bool has_own_login(const Request& request) {
  if (is_for_registry(request)) return request.mirror_login == MirrorLogin::password;
  return request.has_credentials() || request.has_secret_in_url;
}

const UpstreamLogin* longest_match(const Request& request, const http::Url& url, const ClientSettings& settings) {
  // Behind any proxy there may be any client.
  if (request.is_from_cache() || request.head.fields.has("Via")) return nullptr;
  const UpstreamLogin* found = nullptr;
  for (const UpstreamLogin& login : settings.upstream_logins) {
    if (login.covers(url, is_for_registry(request)) && login.is_for(request.client, request.user) &&
        (found == nullptr || login.place.target.size() > found->place.target.size()))
      found = &login;
  }
  return found;
}

Task<Reply> answer_download(std::shared_ptr<const Request> request, Responder& responder, ContentResponder& contents) {
  return request->content ? contents.answer(std::move(request)) : responder.answer(std::move(request));
}

/// Whether the text would let its reader log in: it has the credential, or is a token server's answer.
bool gives_login_away(std::string_view text, const http::Field& credential) {
  constexpr std::size_t shortest_to_tell_apart = 12;
  const std::string_view value = credential.value;
  const std::string_view secret = value.substr(value.rfind(' ') + 1);
  const auto basic = BasicLogin::parse(value);
  const auto is_in_text = [&](std::string_view part) {
    return part.size() >= shortest_to_tell_apart && text.find(part) != std::string_view::npos;
  };
  return is_in_text(secret) || (basic && is_in_text(basic->password)) || BearerToken::parse(text);
}

/// Hosts have pages that show a user's tokens, and a client can make the URL of one look like a package's. Those are
/// small. Nothing for a larger body, or one that a digest names. It leaves the reply's body as it was.
Task<std::optional<std::string>> small_page_in(Reply& reply, const Request& request, Executor executor) {
  if (reply.head->provenance.source == Source::digest || !reply.body || reply.length > max_token_answer_size ||
      !request.head.has_method("GET") || reply.head->head.status == 206)
    co_return std::nullopt;
  std::optional<std::string> body = co_await peek_all(executor, reply.body, max_token_answer_size);
  const bool is_gzip = body && reply.head->head.fields.has_token("Content-Encoding", "gzip");
  co_return is_gzip ? gunzip(std::move(*body), max_token_answer_size) : std::move(body);
}

bool may_be_part_of_small_page(const Reply& reply) {
  const http::ResponseHead& head = reply.head->head;
  const auto part = http::ContentRange::parse(head.fields.joined("Content-Range"));
  const bool is_part = head.status == 206 || head.fields.has("Content-Range");
  return is_part && head.status < 300 && (!part || part->total <= max_token_answer_size);
}

Reply without_demand_for_login(Reply index, std::string_view text, const Request& request,
                               const http::Identity& identity) {
  const auto edit = request.shape != nullptr ? request.shape->format.without_demand_for_login : nullptr;
  std::optional<std::string> edited = edit != nullptr && index.head->head.status == 200 ? edit(text) : std::nullopt;
  if (!edited) return index;
  policy::Response response = *index.head;
  for (const char* name : {"Content-Encoding", "ETag", "Last-Modified"}) response.head.fields.erase(name);
  return Reply::whole({Head::make(std::move(response), identity), MemoryBody::of(std::move(*edited))},
                      index.cache_status);
}

Reply for_client_alone(Reply reply, const http::Identity& identity) {
  const auto is_secret = [](std::string_view name) { return policy::is_credential_field(name); };
  reply.own_fields.extract_if(is_secret);
  // These say already whether the origin gives them to anyone.
  if (reply.cache_status.is_name_confirmed || reply.head->provenance.source == Source::digest) return reply;
  policy::Response response = *reply.head;
  response.head.fields.extract_if(is_secret);
  policy::make_private(response.head.fields);
  response.directives = http::CacheControl::of_response(response.head.fields);
  reply.head = Head::make(std::move(response), identity, reply.head->provenance);
  return reply;
}

}  // namespace

const UpstreamLogin* upstream_login_for(const Request& request, const ClientSettings& settings) {
  return is_package_or_index(request) && !has_own_login(request) ? longest_match(request, request.url, settings)
                                                                 : nullptr;
}

Request logged_in(const Request& request, const UpstreamLogin& login, const ClientSettings& settings) {
  // The client's other headers could make more of it than a download, as X-HTTP-Method-Override does.
  Request made = request.under(request.plan.anonymous());
  for (const auto& [name, value] : request.head.fields) {
    if (http::is_one_of(name, "If-Match", "If-Unmodified-Since")) made.head.fields.add(name, value);
  }
  made.upstream_login = std::make_shared<const LoginInUse>(
      LoginInUse{login.file->credential(), is_for_registry(request) ? "/" : login.place.target});
  made = made.with_upstream_login();
  // No other coding could be read for `gives_login_away`.
  made.head.fields.set("Accept-Encoding",
                       request.head.fields.has_token("Accept-Encoding", "gzip") ? "gzip" : "identity");
  apply_url_rules(made, settings);
  return made;
}

std::optional<Reply> token_for_upstream_login(const Request& request, const ClientSettings& settings,
                                              const Fetcher& fetcher) {
  if (!request.content || request.content->kind != ContentName::Kind::token || !request.is_download())
    return std::nullopt;
  const auto challenge = request.has_credentials() ? std::nullopt : BearerChallenge::behind(request.url);
  const auto registry =
      challenge ? fetcher.upstream.origins.tokens.registry_of(challenge->realm, Clock::now()) : std::nullopt;
  if (!registry) return std::nullopt;
  const std::string_view repository = cut(cut(challenge->scope, ':').second, ':').first;
  const auto url = http::Url::parse(fmt::format("{}v2/{}/", *registry, repository));
  if (!url || longest_match(request, *url, settings) == nullptr) return std::nullopt;
  return token_page({fmt::format("Bearer {}", no_token), 1h}, fetcher.identity);
}

Task<Reply> answer_with_upstream_login(std::shared_ptr<const Request> own, std::shared_ptr<const Request> with_login,
                                       Responder& responder, ContentResponder& contents) {
  const Fetcher& fetcher = responder.fetcher();
  Reply reply = co_await answer_download(with_login, responder, contents);
  const bool needs_whole = may_be_part_of_small_page(reply);
  if (needs_whole) {
    const auto whole = std::make_shared<Request>(*with_login);
    whole->head.fields.erase("Range");
    reply = co_await answer_download(whole, responder, contents);
  }
  const unsigned status = reply.head->head.status;
  const bool is_refused = !reply.problem && (status == 401 || status == 403);
  (is_refused ? fetcher.counters.refused_upstream_logins : fetcher.counters.used_upstream_logins).add();
  if (is_refused) {
    fetcher.counters.upstream_login_log.warning("{} has refused the upstream login with {}, for {}",
                                                own->url.authority(), status, printable(own->url.path()));
  }
  const std::optional<std::string> page = co_await small_page_in(reply, *with_login, fetcher.executor);
  const bool is_withheld = is_refused || (page && gives_login_away(*page, with_login->upstream_login->credential));
  if (is_withheld || is_outage(reply) || (status == 404 && own->has_credentials())) {
    Reply second = co_await answer_download(own, responder, contents);
    if (is_withheld || second.head->head.status < 400) co_return second;
  }
  if (page) reply = without_demand_for_login(std::move(reply), *page, *with_login, fetcher.identity);
  reply = for_client_alone(std::move(reply), fetcher.identity);
  co_return needs_whole ? present(std::move(reply), *own, fetcher.identity) : std::move(reply);
}

}  // namespace translucent::cache
