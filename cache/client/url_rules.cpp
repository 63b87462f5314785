#include "cache/client/url_rules.h"

#include "cache/digests/choices.h"
#include "cache/formats/known.h"
#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"
#include "cache/protocols/signed_link.h"

namespace translucent::cache {
namespace {

using formats::KnownShape;

/// Each mirror's indexes have to match its own files.
std::optional<std::string> shared_key_of(const std::string& url, const KnownShape* shape,
                                         const ClientSettings& settings) {
  for (const formats::SameContentRule& rule : settings.same_content) {
    if (url.empty() || (shape != nullptr && (is_index(*shape) || shape->format.protocol != formats::Protocol::plain)))
      break;
    if (auto key = rule.key_for(url)) return key;
  }
  return std::nullopt;
}

/// `url` is the request's, as its origin will read it.
void apply_format(Request& request, const http::Url& url) {
  http::Fields& fields = request.head.fields;
  formats::tidy_request(*request.shape, fields);
  Protocol::of(request.shape->format.protocol).tidy_request(fields);
  request.directives = http::CacheControl::of_request(fields);
  // The operator's own origin is served as it is.
  request.content = request.is_accelerated ? std::nullopt : ContentName::of(url, *request.shape);
  // Only the origin can judge these conditions, or tell which repository such a path leads to.
  if (request.content &&
      ((request.has_secret_in_url && request.content->kind != ContentName::Kind::token) ||
       policy::has_origin_conditions(fields) || policy::logs_connection_in(fields) || url.target != request.url.target))
    request.content->kind = ContentName::Kind::other;
}

/// Other sites have such a URL too, and its client is none that is known.
bool is_in_doubt(const Request& request) {
  return request.shape != nullptr && request.shape->shape.is_last_resort;
}

formats::Privacy privacy_for(const Request& request, const ClientSettings& settings) {
  using enum formats::Privacy;
  if (request.shape == nullptr) return request.upstream_login ? bypasses_store : as_origin_says;
  if (request.upstream_login) return is_index(*request.shape) ? bypasses_store : may_use_public_copy;
  return privacy_of(*request.shape, request.head.fields, settings.stores_private_files && !request.is_accelerated);
}

FetchPlan plan_for(const Request& request, std::string url, std::optional<std::string> shared_key,
                   const ClientSettings& settings) {
  const Protocol::Traits traits = request.content ? request.content->protocol->traits : Protocol::Traits{};
  const formats::Privacy privacy = privacy_for(request, settings);
  if (traits.stores_only_objects && !is_in_doubt(request) && privacy == formats::Privacy::as_origin_says)
    return FetchPlan::confidential(std::move(url), NotStored::protocol_answer);
  if (privacy == formats::Privacy::may_use_public_copy && !traits.has_private_objects)
    return FetchPlan::public_copy_or_own(std::move(url));
  if (privacy != formats::Privacy::as_origin_says) return FetchPlan::confidential(std::move(url));
  if (shared_key && !request.has_credentials()) return FetchPlan::same_content(std::move(*shared_key));
  return FetchPlan::ordinary(std::move(url));
}

Redirects redirects_for(const Request& request, bool matches_pattern, const ClientSettings& settings) {
  if (const auto& content = request.content) {
    if (content->protocol->traits.names_in_redirects) return Redirects::pass_on;
    if (content->protocol->traits.stores_only_objects && content->kind < ContentName::Kind::token &&
        !is_in_doubt(request))
      return Redirects::follow_once;
  }
  // Nothing at the link's end would show that the response is for this client alone.
  const bool is_personal = request.plan.is_confidential() && !request.plan.is_never_stored();
  if (request.is_accelerated || request.framing.has_body() || is_personal || request.has_credentials())
    return Redirects::pass_on;
  if (matches_pattern) return Redirects::follow_each_time;
  if (request.shape == nullptr || is_index(*request.shape) || !settings.follows_redirects) return Redirects::pass_on;
  if (request.shape->shape.kind == formats::FileKind::archive) return Redirects::pass_on;
  return request.shape->shape.kind == formats::FileKind::asset ? Redirects::follow_each_time : Redirects::follow_once;
}

Signature signature_of(const Request& request) {
  if (request.is_accelerated) return Signature::none;
  const Signature known = signature_in(request.url);
  const bool has_other =
      request.shape != nullptr && request.shape->format.has_signed_urls && request.url.path() != request.url.target;
  return known == Signature::none && has_other ? Signature::of_file : known;
}

/// For a request that has its plan, and a credential of any kind.
void apply_private_rules(Request& request, const ClientSettings& settings) {
  const KnownShape* const shape = request.shape;
  if (!request.is_download() || !can_be_proved(request) ||
      (shape != nullptr && shape->format.protocol != formats::Protocol::plain))
    return;
  const Protocol& plain = Protocol::of(formats::Protocol::plain);
  if (shape != nullptr && is_index(*shape) && !shape->shape.is_file) {
    if (shape->format.digests.read != nullptr && settings.stores_private_files)
      request.content = ContentName{&plain, ContentName::Kind::index};
    return;
  }
  if (!settings.stores_private_files) {
    request.plan = request.plan.not_stored_because(NotStored::store_private);
    return;
  }
  if (!request.content || !request.content->digest) request.content = ContentName{&plain, ContentName::Kind::file};
  if (request.has_secret_in_url) request.content->kind = ContentName::Kind::file;
  request.content->is_private_file = true;
  const bool follows = settings.follows_redirects || request.content->digest;
  request.plan = request.plan.following(follows ? Redirects::follow_once : Redirects::pass_on);
}

/// As the origin will read it. Empty if origins differ on that, and then nothing is inferred from it.
std::string resolved_text(const http::Url& url) {
  const auto resolved = url.resolved();
  return resolved ? resolved->to_string() : "";
}

}  // namespace

void apply_url_rules(Request& request, const ClientSettings& settings) {
  std::string url = request.url.to_string();
  const bool has_dots = request.url.has_dot_segments();
  const std::string without_dots = has_dots ? resolved_text(request.url) : std::string{};
  const std::string& resolved = has_dots ? without_dots : url;
  formats::UrlMatch found;
  if (settings.knows_formats) found = formats::match(resolved, request.head.fields.get("User-Agent").value_or(""));
  const bool has_token = found.secret_of != nullptr || (has_dots && formats::match(url).secret_of != nullptr);
  const bool is_for_git = found.shape != nullptr && found.shape->format.protocol == formats::Protocol::git;
  if (request.head.is_get_or_head() || (is_for_git && request.url.target.ends_with("/git-upload-pack")))
    request.shape = found.shape;
  const Signature signature = signature_of(request);
  request.has_secret_in_url = has_token || signature != Signature::none;
  if (request.shape != nullptr) apply_format(request, request.url.resolved().value());

  const bool is_followed =
      !settings.followed_redirects.empty() && formats::is_any_found(settings.followed_redirects, resolved);
  if (settings.never_stores(request.url)) {
    request.plan = FetchPlan::confidential(std::move(url), NotStored::never_store);
  } else if (request.has_secret_in_url) {
    request.plan = FetchPlan::confidential(std::move(url));
  } else if (is_for_git) {
    const bool is_kept_out = !settings.stores_private_files && request.has_credentials();
    request.plan = FetchPlan::confidential(std::move(url), is_kept_out ? NotStored::store_private : NotStored::git);
  } else {
    auto key = settings.same_content.empty() ? std::nullopt : shared_key_of(resolved, request.shape, settings);
    request.plan = plan_for(request, std::move(url), std::move(key), settings);
  }
  if (request.shape != nullptr || (is_followed && request.head.is_get_or_head()))
    request.plan = request.plan.following(redirects_for(request, is_followed, settings));

  // With no shape, a path may only look as if it had a token.
  const bool is_private = signature != Signature::none
                              ? signature == Signature::of_file
                              : (request.shape != nullptr || request.upstream_login) && !request.plan.writes_store();
  if (is_private) apply_private_rules(request, settings);
}

const formats::KnownShape* shape_of(const http::Url& url, const ClientSettings& settings) {
  return settings.knows_formats ? formats::shape_of(resolved_text(url)) : nullptr;
}

std::string plain_key_of(const http::Url& url, const ClientSettings& settings) {
  const auto key = settings.same_content.empty() ? std::nullopt
                                                 : shared_key_of(resolved_text(url), shape_of(url, settings), settings);
  return key.value_or(url.to_string());
}

std::string private_url_of(const http::Url& url) {
  // Packs lie under their repository.
  for (const std::string_view end : {"/git-upload-pack", "/info/refs?service=git-upload-pack", ".git/"}) {
    const std::string text = url.to_string();
    if (text.ends_with(end)) return text.substr(0, text.size() - (end == ".git/" ? 1 : end.size()));
  }
  const bool has_secret = signature_in(url) != Signature::none || formats::has_secret(url.to_string());
  return has_secret ? Protocol::of(formats::Protocol::plain).private_url(url, {}) : url.to_string();
}

std::string public_key_of(const http::Url& url, const ClientSettings& settings) {
  const auto content = settings.knows_formats ? ContentName::of(url) : std::nullopt;
  const bool is_object = content && content->kind == ContentName::Kind::object;
  return is_object ? content->digest.value().to_string() : plain_key_of(url, settings);
}

}  // namespace translucent::cache
