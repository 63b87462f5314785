#include "cache/policy/validation.h"

#include <fmt/core.h>

#include "cache/http/date.h"
#include "common/text.h"

namespace translucent::policy {
namespace {

/// For the weak comparison of RFC 9110 section 8.8.3.2.
std::string_view opaque_tag(std::string_view tag) {
  return tag.substr(tag.starts_with("W/") ? 2 : 0);
}

/// Where no validator can tell.
bool resembles(const http::ResponseHead& answer, const http::ResponseHead& begun) {
  const auto is_same = [&](const char* name) { return answer.fields.joined(name) == begun.fields.joined(name); };
  return answer.status == begun.status &&
         std::ranges::all_of(
             std::array{"Content-Type", "Content-Encoding", "Content-Range", "ETag", "Last-Modified", "Set-Cookie"},
             is_same);
}

}  // namespace

bool has_validator(const http::ResponseHead& response) {
  return response.status / 100 == 2 && (response.fields.has("ETag") || response.fields.has("Last-Modified"));
}

std::optional<bool> have_same_validator(const http::ResponseHead& one, const http::ResponseHead& other) {
  const auto tag = one.fields.get("ETag");
  const auto other_tag = other.fields.get("ETag");
  if (tag && other_tag) return opaque_tag(*tag) == opaque_tag(*other_tag);
  const auto modified = one.fields.get("Last-Modified");
  const auto other_modified = other.fields.get("Last-Modified");
  if (!modified || !other_modified) return std::nullopt;
  const auto date = http::parse_date(*modified);
  return date ? date == http::parse_date(*other_modified) : modified == other_modified;
}

std::optional<std::string_view> strong_validator(const http::ResponseHead& response) {
  // One with no quotes is no ETag, so the date may still do.
  if (const auto tag = response.fields.get("ETag"); tag && (tag->starts_with('"') || tag->starts_with("W/"))) {
    return tag->size() > 2 && tag->starts_with('"') && tag->ends_with('"') ? tag : std::nullopt;
  }
  // RFC 9110 section 8.8.2.2: the file may have changed again within the second that it names.
  const auto modified = http::date_in(response.fields, "Last-Modified");
  const auto date = http::date_in(response.fields, "Date");
  return modified && date && *date > *modified ? response.fields.get("Last-Modified") : std::nullopt;
}

bool is_conditional(const http::Fields& request) {
  return request.has("If-None-Match") || request.has("If-Modified-Since");
}

bool has_origin_conditions(const http::Fields& request) {
  return request.has("If-Match") || request.has("If-Unmodified-Since");
}

void make_unconditional(http::Fields& request) {
  request.erase("If-None-Match");
  request.erase("If-Modified-Since");
}

void make_conditional(http::Fields& request, const http::ResponseHead& stored) {
  make_unconditional(request);
  if (const auto tag = stored.fields.get("ETag")) request.add("If-None-Match", *tag);
  if (const auto modified = stored.fields.get("Last-Modified")) request.add("If-Modified-Since", *modified);
}

bool confirms(const http::ResponseHead& not_modified, const http::ResponseHead& stored) {
  if (not_modified.fields.has("ETag") && !stored.fields.has("ETag")) return false;
  // One with no validator can only be about the one response that was asked about.
  return has_validator(stored) && have_same_validator(not_modified, stored).value_or(true);
}

http::ResponseHead updated(http::ResponseHead stored, http::ResponseHead not_modified) {
  not_modified.fields.erase_hop_by_hop();
  // These describe the stored bytes, which have not changed.
  for (const char* name : {"Content-Encoding", "Content-Range", "Content-MD5", "Content-Digest"}) {
    not_modified.fields.erase(name);
  }
  // A weak tag must not turn into a strong one, which would vouch for every byte.
  if (stored.fields.has("ETag")) not_modified.fields.erase("ETag");
  // These describe the earlier exchange.
  for (const char* name : {"Age", "Date", "Via", "Cache-Status"}) stored.fields.erase(name);

  for (const http::Field& line : not_modified.fields) stored.fields.erase(line.name);
  for (const http::Field& line : not_modified.fields) stored.fields.add(line.name, line.value);
  return stored;
}

bool client_has(const http::Fields& request, const http::ResponseHead& response) {
  if (response.status < 200 || response.status > 299) return false;
  if (request.has("If-None-Match")) {
    const auto tag = response.fields.get("ETag");
    return std::ranges::any_of(request.list("If-None-Match"), [&](std::string_view held) {
      return held == "*" || (tag && opaque_tag(held) == opaque_tag(*tag));
    });
  }
  const auto since = http::date_in(request, "If-Modified-Since");
  if (!since) return false;
  const auto modified = http::date_in(response.fields, response.fields.has("Last-Modified") ? "Last-Modified" : "Date");
  return modified && *modified <= *since;
}

http::ResponseHead not_modified_for(const http::ResponseHead& response) {
  http::ResponseHead head = http::response_with(304);
  head.version = response.version;
  for (const auto& [name, value] : response.fields) {
    if (http::is_one_of(name, "Age", "Cache-Control", "Cache-Status", "Content-Location", "Date", "ETag", "Expires",
                        "Last-Modified", "Vary", "Via")) {
      head.fields.add(name, value);
    }
  }
  return head;
}

bool is_same_content(const http::ResponseHead& one, const http::ResponseHead& other) {
  const auto part = part_in(one);
  const auto other_part = part_in(other);
  return strong_validator(one) && strong_validator(one) == strong_validator(other) &&
         have_same_validator(one, other) == true &&
         one.fields.joined("Content-Encoding") == other.fields.joined("Content-Encoding") &&
         (!part || !other_part || part->total == other_part->total);
}

std::optional<http::ContentRange> part_in(const http::ResponseHead& response) {
  if (response.status != 206) return std::nullopt;
  return http::ContentRange::parse(response.fields.get("Content-Range").value_or(""));
}

bool range_applies(const http::Fields& request, const http::ResponseHead& response) {
  const auto condition = request.get("If-Range");
  if (!condition) return true;
  if (condition->starts_with('"')) return condition == response.fields.get("ETag");
  if (condition == response.fields.get("ETag")) return strong_validator(response).has_value();
  const auto held = http::parse_date(*condition);
  return held && held == http::date_in(response.fields, "Last-Modified") &&
         held < http::date_in(response.fields, "Date");
}

bool can_be_resumed(const http::ResponseHead& begun) {
  // Some origins label a part 200. An offset into that body would be taken for one into the whole.
  const bool is_whole = begun.status == 200 && !begun.fields.has("Content-Range");
  return (is_whole || part_in(begun)) && strong_validator(begun);
}

void ask_for_rest(http::Fields& request, const http::ResponseHead& begun, std::uint64_t offset) {
  make_unconditional(request);
  if (!can_be_resumed(begun)) return;
  const auto part = part_in(begun);
  request.set("Range", part ? fmt::format("bytes={}-{}", part->range.start + offset, part->range.end - 1)
                            : fmt::format("bytes={}-", offset));
  request.set("If-Range", strong_validator(begun).value());
}

std::optional<std::uint64_t> overlap_of_rest(const http::ResponseHead& answer, const http::ResponseHead& begun,
                                             std::uint64_t offset) {
  if (!can_be_resumed(begun)) return resembles(answer, begun) ? std::optional{offset} : std::nullopt;
  if (!is_same_content(answer, begun)) return std::nullopt;
  const auto wanted = part_in(begun);
  if (answer.status == 200 && !answer.fields.has("Content-Range") && !wanted) return offset;

  const auto got = part_in(answer);
  const std::uint64_t next = (wanted ? wanted->range.start : 0) + offset;
  if (!got || got->range.start > next || got->range.end != (wanted ? wanted->range.end : got->total)) {
    return std::nullopt;
  }
  return next - got->range.start;
}

}  // namespace translucent::policy
