#include "cache/client/url_rules.h"

#include "cache/formats/known.h"
#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"

namespace translucent::cache {
namespace {

using FormatMatch = std::optional<formats::Match>;

/// Each mirror's indexes have to match its own files.
std::optional<std::string> shared_key_of(const std::string& url, const FormatMatch& found,
                                         const ClientSettings& settings) {
  for (const formats::SameContentRule& rule : settings.same_content) {
    if (found && (found->is_index() || found->format.protocol != formats::Protocol::plain)) break;
    if (auto key = rule.key_for(url)) return key;
  }
  return std::nullopt;
}

void apply_format(Request& request, const formats::Match& found) {
  http::Fields& fields = request.head.fields;
  formats::tidy_request(found, fields);
  const formats::Privacy privacy = formats::privacy_of(found, request.key, fields);
  // The operator's own origin is served as it is, and only the origin can judge these conditions.
  const bool is_plain = request.is_accelerated || request.framing.has_body() || policy::has_origin_conditions(fields) ||
                        policy::logs_connection_in(fields) || formats::has_secret(request.key, found);
  if (!is_plain) request.content = formats::ContentName::of(request.url, found);
  const bool is_in_registry = found.format.protocol == formats::Protocol::registry && !request.is_accelerated;

  request.is_private = privacy == formats::Privacy::bypasses_store || is_in_registry;
  request.directives = http::CacheControl::of_request(fields);
  request.skips_other_caches = privacy != formats::Privacy::as_origin_says || is_in_registry;
  if (privacy != formats::Privacy::may_use_public_copy) return;
  // Registries and hubs have private objects of their own (digests/choices.h).
  const bool has_private_copies = request.content && request.content->kind != formats::ContentName::Kind::file;
  (has_private_copies ? request.is_private : request.directives.no_store) = true;
}

Redirects redirects_for(const Request& request, const FormatMatch& found, const ClientSettings& settings) {
  if (request.content && request.content->is_in_registry()) return Redirects::follow_once;
  // Nothing at the link's end would show that the response is for this client alone.
  if (request.is_accelerated || request.framing.has_body() || request.is_private || request.has_credentials())
    return Redirects::pass_on;
  if (formats::is_any_found(settings.followed_redirects, request.key)) return Redirects::follow_each_time;
  if (!found || found->is_index() || !settings.follows_redirects) return Redirects::pass_on;
  return found->shape.kind == formats::FileKind::asset ? Redirects::follow_each_time : Redirects::follow_once;
}

}  // namespace

void apply_url_rules(Request& request, const ClientSettings& settings) {
  if (request.shares_key) request.key = request.url.to_string();
  if (request.head.has_method("CONNECT")) request.format = formats::tunnel_format;
  if (!request.head.is_get_or_head()) return;

  const FormatMatch found = settings.knows_formats ? formats::match(request.key, request.head.fields) : std::nullopt;
  if (found) {
    request.format = found->format.name;
    apply_format(request, *found);
  }
  if (settings.never_stored_hosts.has_host(request.url.host) ||
      formats::is_any_found(settings.never_stored_urls, request.key)) {
    request.is_never_stored = request.directives.no_store = true;
  }
  if (found || !settings.followed_redirects.empty()) request.redirects = redirects_for(request, found, settings);
  auto key = settings.same_content.empty() || request.is_private || request.has_credentials()
                 ? std::nullopt
                 : shared_key_of(request.key, found, settings);
  request.shares_key = key.has_value();
  if (key) request.key = std::move(*key);
}

std::string plain_key_of(const http::Url& url, const ClientSettings& settings) {
  std::string text = url.to_string();
  if (settings.same_content.empty()) return text;
  return shared_key_of(text, settings.knows_formats ? formats::match(text, {}) : std::nullopt, settings).value_or(text);
}

std::string public_key_of(const http::Url& url, const ClientSettings& settings) {
  const auto digest = settings.knows_formats ? formats::digest_in(url) : std::nullopt;
  return digest ? digest->to_string() : plain_key_of(url, settings);
}

}  // namespace translucent::cache
