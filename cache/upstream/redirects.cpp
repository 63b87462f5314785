#include "cache/upstream/redirects.h"

#include <fmt/format.h>

#include "cache/http/date.h"
#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

bool keeps_credentials(const Request& previous, const http::Url& next) {
  return next.has_origin_of(previous.url) &&
         (!previous.upstream_login || next.lies_under(previous.upstream_login->directory));
}

/// A date says nothing of which file it is about. So a file with no ETag gets one that names its link.
std::string start_of_made_tag(const http::Url& link) {
  return fmt::format("W/\"link-{}-", sha256_of(link.authority().append(link.path())).substr(0, 16));
}

/// Whoever gets it has to ask the origin where the URL leads now.
void make_stale(http::Fields& fields) {
  const auto directives = http::CacheControl::of_response(fields);
  fields.erase("Expires");
  if (!directives.no_store && !directives.is_private) fields.set("Cache-Control", "max-age=0");
}

}  // namespace

std::optional<Request> follow_up(const Request& request, const http::ResponseHead& response) {
  const Redirects redirects = request.plan.redirects();
  if (redirects == Redirects::pass_on || !policy::is_redirect(response.status) || !response.fields.has("Location"))
    return std::nullopt;
  auto url = request.url.resolve(response.fields.get("Location").value());
  if (!url || (request.url.secure && !url->secure && redirects != Redirects::follow_out_of_tls)) return std::nullopt;

  const FetchPlan plan = request.plan.follow_up(url->to_string(), url->secure || url->path() != url->target);
  Request next = request.under(plan);
  if (!keeps_credentials(request, *url)) next.head.fields.extract_if(std::not_fn(policy::is_anonymous_field));
  next.url = std::move(*url);
  next.storage.reset();
  return next;
}

http::Fields fields_after_redirect(http::Fields fields, const Request& previous, const Request& next) {
  if (!keeps_credentials(previous, next.url)) fields.extract_if(std::not_fn(policy::is_anonymous_field));
  fields.set_first("Host", next.url.authority());
  return fields;
}

void fit_conditions(http::Fields& fields, const Request& link) {
  const std::string tag = fields.joined("If-None-Match");
  // Mirrors of one file have its date in common, and ETags of their own.
  const bool goes_by_date =
      link.plan.redirects() != Redirects::follow_each_time || tag.starts_with(start_of_made_tag(link.url));
  if (!tag.empty() && fields.has("If-Modified-Since"))
    fields.erase(goes_by_date ? "If-None-Match" : "If-Modified-Since");
}

std::optional<http::ResponseHead> as_response_to_origin(http::ResponseHead response, const Request& link) {
  const unsigned status = response.status;
  http::Fields& fields = response.fields;
  const bool is_page = to_lower(fields.joined("Content-Type")).find("html") != std::string::npos;
  if (status != 304 && ((status != 200 && status != 206) || is_page)) return std::nullopt;

  // Others, such as cookies, would speak for a host that has not sent them.
  fields.extract_if(std::not_fn(policy::describes_file));
  // A browser must not run it as a part of the site that redirected.
  fields.set("Content-Security-Policy", "sandbox");
  if (link.plan.redirects() != Redirects::follow_each_time) {
    if (status == 304) fields.erase("ETag");
    return response;
  }
  make_stale(fields);
  if (const auto date = http::date_in(fields, "Last-Modified"); date && status != 304 && !fields.has("ETag")) {
    fields.add("ETag", fmt::format("{}{}\"", start_of_made_tag(link.url), date->time_since_epoch().count()));
  }
  return response;
}

}  // namespace translucent::cache
