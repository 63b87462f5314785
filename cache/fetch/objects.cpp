#include "cache/fetch/objects.h"

#include <fmt/format.h>

#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"
#include "common/units.h"

namespace translucent::cache {

/// Without the origin's word for its size, nothing else would end a body that a cache makes up.
constexpr std::uint64_t largest_on_trust = 256 * mebibyte;

Request own_request(const Request& request, const FetchPlan& plan, std::string_view method) {
  Request made = request.under(plan);
  made.head.method = method;
  made.directives = {};
  http::Fields& fields = made.head.fields;
  for (const char* name : {"Cache-Control", "If-Modified-Since", "If-None-Match", "If-Range", "Pragma", "Range"})
    fields.erase(name);
  fields.set("Accept-Encoding", "identity");
  request.content.value().protocol->ask_for_object(*request.content, fields);
  return made;
}

Request request_for_rest(const Request& request, const FetchPlan& plan, std::uint64_t offset) {
  Request made = own_request(request, plan);
  if (offset > 0) made.head.fields.set("Range", fmt::format("bytes={}-", offset));
  return made;
}

Request probe_for(const Request& request, const FetchPlan& plan, std::string_view method) {
  Request made = own_request(request, plan, method);
  if (method == "GET") made.head.fields.set("Range", "bytes=0-0");
  return made;
}

bool refuses_head(unsigned status) {
  return status / 100 == 3 || status == 405 || status == 501;
}

bool offers_object(const http::ResponseHead& response) {
  // A page to log in on is no offer.
  const bool is_page = to_lower(response.fields.joined("Content-Type")).find("html") != std::string::npos;
  return !is_page && (response.status == 200 || policy::part_in(response));
}

std::optional<std::uint64_t> size_in(const http::ResponseHead& response, std::optional<std::uint64_t> length) {
  const auto part = policy::part_in(response);
  return part ? part->total : length;
}

bool is_outage(const Problem& problem) {
  return problem.is_origin_offline() || problem.kind == Problem::Kind::no_token;
}

bool is_outage(unsigned status) {
  return policy::is_origin_failure(status, {.is_package_index = true});
}

std::optional<std::uint64_t> start_of_rest(const Request& request) {
  const auto wanted = request.ranges();
  if (!wanted) return 0;
  const auto ranges = wanted->within(open_end);
  const bool is_rest = !wanted->has_suffix() && ranges.size() == 1 && ranges.front().end == open_end;
  return is_rest ? std::optional{ranges.front().start} : std::nullopt;
}

std::optional<http::ByteRange> bytes_in(const FetchedHead& fetched) {
  if (const auto& part = fetched.part)
    return part->range.end == part->total ? std::optional{part->range} : std::nullopt;
  if (fetched.head->head.status != 200 || fetched.length >= open_end) return std::nullopt;
  return http::ByteRange{0, fetched.length.value_or(open_end)};
}

bool is_plausible(const FetchedHead& fetched, std::uint64_t offset, std::optional<std::uint64_t> size) {
  const auto bytes = bytes_in(fetched);
  if (!bytes || bytes->start > offset) return false;
  if (size) return bytes->end == *size || bytes->end == open_end;
  return bytes->end <= largest_on_trust || fetched.head->provenance.source == Source::keyed_link;
}

bool is_whole_body(const http::ResponseHead& response) {
  const auto part = policy::part_in(response);
  return part ? part->range.size() == part->total : response.status / 100 == 2 && response.status != 206;
}

bool is_whole_body(const FetchedHead& fetched) {
  return !fetched.confirmed_body && (fetched.partial_size > 0 || is_whole_body(fetched.head->head));
}

http::ResponseHead object_head(const Digest& digest, std::string_view type, bool is_public,
                               const http::Fields& upstream) {
  const std::string name = digest.to_string();
  http::Fields fields{
      {"Content-Type", std::string{type}},
      {"ETag", fmt::format("\"{}\"", name)},
      {"Docker-Content-Digest", name},
      {"Accept-Ranges", "bytes"},
      {"X-Content-Type-Options", "nosniff"},
      {"Cache-Control", fmt::format("{}, max-age=31536000, immutable", is_public ? "public" : "private")}};
  for (const char* route : {"Via", "Cache-Status"}) {
    constexpr std::size_t longest = 1024;
    if (const std::string value = upstream.joined(route); !value.empty() && value.size() <= longest)
      fields.add(route, value);
  }
  return http::response_with(200, std::move(fields));
}

FetchedHead as_object(FetchedHead fetched, const Request& request, std::string_view type, std::uint64_t max_object_size,
                      const http::Identity& identity) {
  const WallTime now = WallClock::now();
  Provenance provenance = fetched.head->provenance;
  provenance.source = Source::digest;
  provenance.url = request.url.to_string();
  auto head =
      object_head(request.content.value().digest.value(), type, request.plan.is_anonymous(), fetched.head->head.fields);
  fetched.head = Head::make(policy::Response::assess(std::move(head), {}, {now, now}), identity, std::move(provenance));
  fetched.personal_fields = {};
  fetched.url_policy = {.max_object_size = max_object_size};
  fetched.not_stored = !request.plan.writes_store()       ? request.plan.why_not_stored()
                       : request.directives.no_store      ? NotStored::client_says_no_store
                       : fetched.is_kept_by_mesh          ? NotStored::kept_by_mesh
                       : fetched.length > max_object_size ? NotStored::over_size_limit
                                                          : NotStored::none;
  fetched.is_stored = fetched.not_stored == NotStored::none;
  return fetched;
}

}  // namespace translucent::cache
