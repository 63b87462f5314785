#include "cache/policy/storability.h"

#include "cache/policy/privacy.h"
#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"

namespace translucent::policy {
namespace {

/// These answer something in one request, not the URL.
bool is_specific_to_request(unsigned status) {
  return status < 200 || status == 304 || status == 407 || status == 412 || status == 416;
}

/// Any other answer to a request for a range may be about the range.
bool is_about_whole_url(unsigned status) {
  return status < 400 || status == 404 || status == 410 || status == 500 || status >= 502;
}

std::optional<std::uint64_t> whole_size_of(const SizedHead& response) {
  if (response.head.status != 206) return response.length;
  const auto part = part_in(response.head);
  return part ? std::optional{part->total} : std::nullopt;
}

bool is_understood(unsigned status) {
  return (status >= 200 && status <= 206) || (status >= 300 && status <= 308) || (status >= 400 && status <= 417) ||
         (status >= 500 && status <= 505);
}

bool may_be_served_unchecked(const Response& response) {
  const auto& [head, directives, freshness, variant] = response;
  const bool has_time = freshness.lifetime > 0s || directives.stale_while_revalidate || directives.stale_if_error;
  return has_time && !directives.no_cache;
}

// With its origin down, a job needs every index, the redirects on its way, and the 404 for each URL that it tries
// first.
bool is_kept_for_outages(const http::Fields& request, const Response& response, const UrlPolicy& url_policy) {
  const LifetimeRule& rule = url_policy.rule;
  const unsigned status = response.head.status;
  if (!url_policy.is_pinned && (!rule.is_for_jobs() || url_policy.stale_if_offline == 0s)) return false;
  if (!allows_standing_in(response.directives, {.is_for_jobs = true, .is_guaranteed = url_policy.is_pinned}))
    return false;
  if (is_content(status) || status == 204) return rule.is_for_index() || url_policy.is_pinned;
  if (status == 404 && rule.is_for_index()) return true;
  return (is_gone(status) || is_redirect(status)) && identification_in(request) == Identification::none;
}

}  // namespace

NotStored why_not_store(const http::Fields& request, const http::CacheControl& request_directives,
                        const Response& response, const UrlPolicy& url_policy) {
  const auto& [head, directives, freshness, variant] = response;
  if (request_directives.no_store) return NotStored::client_says_no_store;
  if (is_specific_to_request(head.status)) return NotStored::status;
  if (request.has("Range") && !is_about_whole_url(head.status)) return NotStored::status;
  if (is_block_page(head, url_policy.rule)) return NotStored::block_page;
  const auto because = [&](NotStored reason) {
    if (is_content(response.head.status)) return reason;
    return response.head.status / 100 == 3 ? NotStored::redirect : NotStored::status;
  };
  // Section 5.2.2.3: must-understand overrides the no-store that is there for caches that do not.
  if (directives.must_understand ? !is_understood(head.status) : directives.no_store)
    return because(NotStored::origin_says_no_store);
  if (directives.is_private) return because(NotStored::origin_says_private);
  if (variant.suits_none()) return NotStored::varies_by_anything;
  // Section 3.5.
  const bool is_shareable = directives.is_public || directives.shared_max_age || directives.must_revalidate;
  if (request.has("Authorization") && !is_shareable) return NotStored::credentials;

  const bool has_lifetime = explicit_lifetime(head, directives, freshness.born).has_value();
  const bool may_be_guessed =
      directives.is_public || is_heuristically_cacheable(head.status) || freshness.lifetime > 0s;
  const bool is_for_outages = is_kept_for_outages(request, response, url_policy);
  if (!has_lifetime && !may_be_guessed && !is_for_outages) return because(NotStored::no_lifetime);
  // The RFC would allow it, but a page that comes with a cookie is likely to be personal. An index's cookie is a load
  // balancer's.
  const bool may_be_personal = !has_lifetime && !directives.is_public && !url_policy.rule.is_for_index();
  if (may_be_personal && sets_own_cookie(head.fields)) return NotStored::sets_cookie;
  if (directives.is_per_client && has_secret_fields(head.fields)) return NotStored::credentials;

  if (may_be_served_unchecked(response) || has_validator(head) || is_for_outages) return NotStored::none;
  if (identification_in(request) == Identification::credentials) return NotStored::credentials;
  return because(directives.no_cache ? NotStored::origin_says_no_cache : NotStored::no_lifetime);
}

bool is_only_for_outages(const Response& response) {
  return response.head.status >= 300 && !may_be_served_unchecked(response);
}

bool invalidates(const http::RequestHead& request, const http::ResponseHead& response) {
  return !request.is_safe() && response.status >= 200 && response.status < 400;
}

bool is_block_page(const http::ResponseHead& response, const LifetimeRule& rule) {
  if (!rule.is_package || !is_content(response.status)) return false;
  const std::string type = to_lower(response.fields.get("Content-Type").value_or(""));
  if (type.starts_with("text/html") || type.starts_with("application/xhtml")) return true;
  // An index may be text, and so may a package from a careless server, which then has validators like any file.
  const bool is_text = type.starts_with("text/") || type.starts_with("application/json");
  return is_text && !rule.is_text && !rule.is_for_index() && !has_validator(response);
}

bool begins_block_page(std::string_view body, const http::ResponseHead& response, const LifetimeRule& rule) {
  if (!rule.is_package || response.status != 200) return false;
  const std::string start = to_lower(trim(body.substr(0, 64)));
  return std::ranges::any_of(std::array{"<!doctype html", "<html", "<head", "<body", "<script", "<meta"},
                             [&](const char* tag) { return start.starts_with(tag); });
}

bool is_mislabelled_part(const http::Fields& request, const SizedHead& response) {
  const auto text = response.head.fields.get("Content-Range");
  if (response.head.status != 200 || !text) return false;
  const auto part = http::ContentRange::parse(*text);
  if (!part) return request.has("Range");
  return part->range.size() != part->total || response.length.value_or(part->total) != part->total;
}

bool outdates_stored(const http::RequestHead& request, const SizedHead& response, const SizedHead& stored) {
  const unsigned status = response.head.status;
  if (request.fields.has("Authorization") || (!is_content(status) && !is_gone(status))) return false;
  // Many origins say 404 to a key that they do not know.
  if (!is_content(status) && identification_in(request.fields) == Identification::credentials) return false;
  if (!is_content(status) || !is_content(stored.head.status)) return status != stored.head.status;

  const auto directives = http::CacheControl::of_response(response.head.fields);
  const auto size = is_mislabelled_part(request.fields, response) ? std::nullopt : whole_size_of(response);
  if (directives.no_store || directives.is_private || (size && size != whole_size_of(stored))) return true;
  // Section 4.3.5: a response to HEAD stands for the stored one unless something in it differs.
  return !have_same_validator(response.head, stored.head).value_or(request.method == "HEAD");
}

}  // namespace translucent::policy
