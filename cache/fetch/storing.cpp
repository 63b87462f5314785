#include "cache/fetch/storing.h"

#include <fmt/format.h>

#include "cache/message/reply.h"
#include "cache/policy/privacy.h"
#include "cache/policy/reuse.h"
#include "cache/policy/storability.h"
#include "cache/policy/validation.h"
#include "cache/store/replacement.h"
#include "cache/upstream/peer_status.h"

namespace translucent::cache {
namespace {

NotStored why_not_keep(const Request& request, const http::Fields& asked, const policy::Response& response,
                       const FetchedHead& fetched, const UpstreamInfo& upstream_info) {
  if (request.is_git_command()) return request.plan.why_not_stored();
  if (!request.head.is_get_or_head() || request.framing.has_body() || request.asks_for_websocket)
    return NotStored::method;
  if (!request.is_download() || !request.plan.writes_store() || request.plan.is_by_digest()) {
    const NotStored reason = request.plan.why_not_stored();
    const bool is_by_status = reason == NotStored::protocol_answer && !policy::is_content(response.head.status);
    return is_by_status || request.plan.is_by_digest() ? NotStored::status : reason;
  }
  if (request.directives.no_store && request.has_credentials()) return NotStored::credentials;
  if (upstream_info.is_superseded) return NotStored::purged;
  if (response.head.status == 206 ? !fetched.part : policy::is_mislabelled_part(asked, {response.head, fetched.length}))
    return NotStored::range;
  if (fetched.is_kept_by_mesh) return NotStored::kept_by_mesh;
  // One mirror's error or redirect says nothing of the others.
  if (request.plan.shares_key() && !policy::is_content(response.head.status)) return NotStored::status;
  if ((fetched.part ? fetched.part->total : fetched.length.value_or(0)) > fetched.url_policy.max_object_size)
    return NotStored::over_size_limit;
  return policy::why_not_store(asked, request.directives, response, fetched.url_policy);
}

bool is_wanted_as_slices(const Request& request, const FetchedHead& fetched, bool has_stale, bool slices_ranges) {
  const auto& [range, total] = fetched.part.value();
  // Without a strong validator, two slices could never be joined.
  if (range.end > slice_end(range.start) && !policy::strong_validator(fetched.head->head)) return false;
  if (request.part) return range.contains(request.part->range.start);
  // A client's own Range goes upstream when it counts from an end that is not known yet.
  const auto ranges = request.ranges();
  return !has_stale && range.end == total && slices_ranges && ranges && ranges->has_suffix();
}

Source source_of(const Request& request, const UpstreamInfo& upstream_info) {
  if (!request.url.secure) return Source::unrecorded;
  if (upstream_info.has_left_tls) return Source::clear;
  if (!upstream_info.peer_request) return Source::origin;
  return upstream_info.is_over_link ? Source::keyed_link : Source::clear;
}

bool is_personal_over_shared(const Head& newer, const Head& stale) {
  return newer.directives.is_per_client && !stale.directives.is_per_client;
}

}  // namespace

std::optional<http::Fields> changed_fields(const Request& request, const Head* stale, const FetchOptions& options) {
  const auto& [is_conditional, is_reload, range] = options;
  if (!validates(request, stale) && !is_reload && !range) return std::nullopt;

  http::Fields fields = request.head.fields;
  if (validates(request, stale)) policy::make_unconditional(fields);
  if (is_conditional) policy::make_conditional(fields, stale->head);
  // An origin that goes by the date would confirm one client's page to another.
  if (is_conditional && stale->directives.is_per_client && fields.has("If-None-Match"))
    fields.erase("If-Modified-Since");
  if (is_reload) fields.append_member("Cache-Control", "no-cache");
  if (range && range->end == open_end) fields.add("Range", fmt::format("bytes={}-", range->start));
  if (range && range->end != open_end) fields.add("Range", fmt::format("bytes={}-{}", range->start, range->end - 1));
  return fields;
}

FetchedHead classify_response(const Request& request, const http::Fields& asked, http::ResponseHead head,
                              const UpstreamInfo& upstream_info, const policy::UrlPolicy& url_policy,
                              const http::Identity& identity) {
  const unsigned status = upstream_info.status;
  FetchedHead fetched{
      .length = upstream_info.length,
      .upstream_status = status,
      .way = upstream_info.way,
      .server = upstream_info.server,
      .url_policy = url_policy,
      .is_gateway_error = upstream_info.peer_request && status >= 502 && status <= 504 && is_own_error(head),
      .is_kept_by_mesh =
          upstream_info.peer_request == PeerRequestKind::fetch_for_mesh && head.fields.get(mesh_field) != keep_advice};
  if (const auto part = policy::part_in(head); part && part->total < open_end) {
    fetched.length = fetched.length.value_or(part->range.size());
    if (fetched.length == part->range.size()) fetched.part = part;
  }

  auto response = policy::Response::assess(std::move(head), asked, upstream_info.timing, url_policy);
  fetched.not_stored = why_not_keep(request, asked, response, fetched, upstream_info);
  fetched.is_stored = fetched.not_stored == NotStored::none;
  // Some clients ask only by HEAD where a file is, or whether it is there. Such an answer needs no body.
  if (request.head.has_method("HEAD") && fetched.is_stored && policy::is_only_for_outages(response)) fetched.length = 0;
  if (!url_policy.shares_cookies) fetched.personal_fields = policy::take_personal_fields(response.head.fields);
  // Without this, a browser does not try to log in through a proxy (RFC 4559 section 6).
  if (policy::asks_connection_to_log_in(response.head)) {
    fetched.personal_fields.add("Proxy-Support", "Session-Based-Authentication");
    fetched.personal_fields.add("Connection", "Proxy-Support");
  }

  const bool is_local =
      upstream_info.is_for_this_host || (upstream_info.way == direct_way && upstream_info.server.is_loopback());
  fetched.head = Head::make(std::move(response), identity,
                            {.body_id = upstream_info.body_id,
                             .is_local = is_local && !request.is_accelerated,
                             .source = source_of(request, upstream_info),
                             .stays_in_this_cache = is_local || upstream_info.stays_in_this_cache,
                             .link_id = upstream_info.link_id});
  return fetched;
}

NotStored why_not_fetched(const Problem& problem) {
  if (problem.kind == Problem::Kind::unknown_issuer) return NotStored::unknown_issuer;
  if (problem.kind == Problem::Kind::offline) return NotStored::offline;
  return problem.kind == Problem::Kind::bad_certificate ? NotStored::certificate : NotStored::unreachable;
}

StorePlan plan_storing(const Request& request, const FetchedHead& fetched, const Object& stale, bool slices_ranges) {
  const http::ResponseHead& head = fetched.head->head;
  StorePlan plan;
  // Only a new body takes the place of a pinned one.
  const bool has_pinned_copy = stale && fetched.url_policy.is_pinned && policy::is_content(stale.head->head.status);
  if (has_pinned_copy && head.status != 200) return plan;
  plan.outdates_stale =
      stale && !has_pinned_copy && (!request.plan.shares_key() || policy::is_content(head.status)) &&
      !policy::is_block_page(head, fetched.url_policy.rule) &&
      policy::outdates_stored(request.head, {head, fetched.length}, {stale.head->head, stale.body->size()});

  // An error must not push out the response that could stand in for it.
  const bool is_error_over_good_copy =
      stale && policy::is_origin_failure(head.status, fetched.url_policy.rule) && stale.head->head.status < 400;
  // Nor must one client's copy push out a copy for all that is still good.
  const bool spares_shared_copy = stale && !plan.outdates_stale && is_personal_over_shared(*fetched.head, *stale.head);
  const bool is_whole_answer =
      request.asks_for_body() || (fetched.is_only_for_outages() && (!stale || plan.outdates_stale));
  if (!is_whole_answer || !fetched.is_stored || is_error_over_good_copy || spares_shared_copy) return plan;

  if (!fetched.part) {
    plan.form = StorePlan::Form::whole;
  } else if (is_wanted_as_slices(request, fetched, static_cast<bool>(stale), slices_ranges)) {
    plan.form = StorePlan::Form::slices;
  }
  return plan;
}

bool is_other_version(const FetchedHead& fetched, const Object& stale) {
  const std::uint64_t size = stale.body->size();
  return Replacement{.head = fetched.head, .size = fetched.length.value_or(size)}.outdates({}, *stale.head, size);
}

NotModifiedAction plan_renewal(const FetchedHead& confirmed, const Head& stale) {
  // A 304 that was for one client neither renews the copy of all, nor takes it from them.
  if (confirmed.is_stored && !is_personal_over_shared(*confirmed.head, stale)) return NotModifiedAction::update;
  const http::CacheControl& directives = confirmed.head->directives;
  return directives.no_store || directives.is_private ? NotModifiedAction::erase : NotModifiedAction::leave;
}

std::optional<Duration> time_without_collapsing(const Request& request, const FetchedHead& fetched, bool was_joinable) {
  // This member may be the owner a moment later.
  if (!was_joinable || fetched.is_kept_by_mesh || request.head.fields.has("Authorization")) return std::nullopt;
  return policy::is_origin_failure(fetched.upstream_status, fetched.url_policy.rule) ? 5s : 120s;
}

std::vector<std::string> urls_invalidated_by(const Request& request, const http::ResponseHead& response) {
  if (request.pinned_address || request.is_git_command() || !policy::invalidates(request.head, response)) return {};
  std::vector<std::string> urls{request.url.to_string()};
  for (const char* name : {"Location", "Content-Location"}) {
    const auto reference = response.fields.get(name);
    const auto url = reference ? request.url.resolve(*reference) : std::nullopt;
    if (url && url->has_origin_of(request.url)) urls.push_back(url->to_string());
  }
  return urls;
}

}  // namespace translucent::cache
