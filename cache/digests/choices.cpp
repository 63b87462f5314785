#include "cache/digests/choices.h"

#include <fmt/format.h>

#include "cache/policy/privacy.h"
#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"
#include "cache/store/key.h"
#include "cache/store/slice.h"
#include "common/formats/manifest.h"
#include "common/tls/certificate.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// Without the origin's word for its size, nothing else would end a body that a cache makes up.
constexpr std::uint64_t largest_on_trust = 256 * mebibyte;

}  // namespace

bool is_identified(const Request& request) {
  return policy::identification_in(request.head.fields) != policy::Identification::none;
}

std::string repository_url(const Request& request) {
  const http::Url& url = request.url;
  return http::Url{url.secure, url.host, url.port, "/" + request.content.value().repository}.to_string();
}

std::string store_key_for(const Request& request, Audience audience) {
  const std::string digest = request.content.value().digest.value().to_string();
  if (audience == Audience::anyone) return digest;
  // A model's URL changes with each commit, and its file need not.
  return private_key(request.content->is_in_registry() ? request.url.to_string()
                                                       : repository_url(request) + "/" + digest);
}

std::string permission_key(const Request& request) {
  std::string text = request.url.to_string();
  for (const auto& [name, value] : request.head.fields) {
    if (!policy::is_anonymous_field(name)) text += fmt::format("\n{}:{}", to_lower(name), value);
  }
  return sha256_of(text);
}

Request upstream_request(const Request& request, Audience audience) {
  Request made = request;
  http::Fields& fields = made.head.fields;
  if (audience == Audience::anyone) {
    fields.extract_if(std::not_fn(policy::is_anonymous_field));
    made.mirror_login = MirrorLogin::none;
  }
  for (const char* name : {"Cache-Control", "If-Modified-Since", "If-None-Match", "If-Range", "Pragma", "Range"})
    fields.erase(name);
  fields.set("Accept-Encoding", "identity");
  using Kind = formats::ContentName::Kind;
  const Kind kind = request.content.value().kind;
  if (kind == Kind::manifest) fields.append_member("Accept", formats::manifest_types);
  // A hub sends other things to a client that accepts them.
  if (kind == Kind::model) fields.set("Accept", "*/*");
  made.key = made.url.to_string();
  made.directives = {};
  made.is_private = made.skips_other_caches = true;
  made.redirects = Redirects::follow_once;
  made.checked.emplace();
  return made;
}

std::optional<Offer> offer_in(const http::ResponseHead& response, std::optional<std::uint64_t> length) {
  // A page to log in on is no offer.
  if (to_lower(response.fields.joined("Content-Type")).find("html") != std::string::npos) return std::nullopt;
  if (const auto part = policy::part_in(response)) return Offer{part->total};
  return response.status == 200 ? std::optional{Offer{length}} : std::nullopt;
}

bool is_outage(const Reply& reply) {
  if (reply.problem) return reply.problem->is_origin_offline() || reply.problem->kind == Problem::Kind::no_token;
  return policy::is_origin_failure(reply.head->head.status, {.is_registry_index = true});
}

bool is_refusal(unsigned status) {
  return status == 401 || status == 403 || status == 404;
}

bool is_answer_for(const Request& request, const Reply& reply) {
  if (is_identified(request)) return false;
  if (!request.content.value().is_in_registry() || request.mirror_login == MirrorLogin::anonymous) return true;
  // A registry's client learns from the refusal of its own request where to get a token.
  return reply.problem ? reply.problem->kind != Problem::Kind::no_token : !is_refusal(reply.head->head.status);
}

std::optional<std::uint64_t> start_of_rest(const Request& request) {
  const auto wanted = request.ranges();
  if (!wanted) return 0;
  const auto ranges = wanted->within(open_end);
  const bool is_rest = !wanted->has_suffix() && ranges.size() == 1 && ranges.front().end == open_end;
  return is_rest ? std::optional{ranges.front().start} : std::nullopt;
}

http::ResponseHead object_head(const Digest& digest, std::string_view type, Audience audience,
                               const http::Fields& upstream) {
  const std::string name = digest.to_string();
  http::Fields fields{{"Content-Type", std::string{type}},
                      {"ETag", fmt::format("\"{}\"", name)},
                      {"Docker-Content-Digest", name},
                      {"Accept-Ranges", "bytes"},
                      {"X-Content-Type-Options", "nosniff"},
                      {"Cache-Control", fmt::format("{}, max-age=31536000, immutable",
                                                    audience == Audience::anyone ? "public" : "private")}};
  for (const char* route : {"Via", "Cache-Status"}) {
    constexpr std::size_t longest = 1024;
    if (const std::string value = upstream.joined(route); !value.empty() && value.size() <= longest)
      fields.add(route, value);
  }
  return http::response_with(200, std::move(fields));
}

std::optional<http::ByteRange> bytes_in(const Reply& reply) {
  if (const auto part = policy::part_in(reply.head->head)) {
    return part->range.end == part->total && part->total < open_end ? std::optional{part->range} : std::nullopt;
  }
  if (reply.head->head.status != 200 || reply.length >= open_end) return std::nullopt;
  return http::ByteRange{0, reply.length.value_or(open_end)};
}

bool is_plausible(const Reply& reply, std::uint64_t offset, std::optional<std::uint64_t> size) {
  const auto bytes = bytes_in(reply);
  if (!bytes || bytes->start > offset) return false;
  if (size) return bytes->end == *size || bytes->end == open_end;
  return bytes->end <= largest_on_trust || reply.head->provenance.source == Source::keyed_link;
}

bool is_believed(const Request& request, const Reply& reply) {
  return request.url.secure ? reply.head->provenance.is_believed(false) : !is_from_cache(reply);
}

bool is_from_cache(const Reply& reply) {
  // Through a parent's tunnel, the bytes are the origin's.
  return reply.cache_status.server && reply.cache_status.detail != direct_way &&
         reply.head->provenance.source != Source::origin;
}

}  // namespace translucent::cache
