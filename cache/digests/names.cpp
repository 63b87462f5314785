#include "cache/digests/names.h"

#include <fmt/format.h>

#include "cache/policy/validation.h"

namespace translucent::cache {
namespace {

std::optional<NamedObject> named_by_registry(const http::ResponseHead& response, std::optional<std::uint64_t> length) {
  const auto digest = Digest::parse(response.fields.joined("Docker-Content-Digest"));
  if (response.status != 200 || !digest || digest->algorithm == Digest::Algorithm::blake2b_256) return std::nullopt;
  return NamedObject{*digest,
                     length,
                     {{"Docker-Content-Digest", digest->to_string()},
                      {"ETag", fmt::format("\"{}\"", digest->to_string())},
                      {"Content-Type", response.fields.joined("Content-Type")},
                      {"Vary", "Accept"}}};
}

/// A small file has only git's SHA-1.
std::optional<NamedObject> named_by_hub(const http::ResponseHead& response, std::optional<std::uint64_t> length) {
  const http::Fields& fields = response.fields;
  std::string_view tag = fields.get("X-Linked-Etag").value_or(fields.get("ETag").value_or(""));
  if (tag.size() > 2 && tag.front() == '"' && tag.back() == '"') tag = tag.substr(1, tag.size() - 2);
  const auto digest = Digest::of(Digest::Algorithm::sha256, tag);
  const auto size = fields.has("X-Linked-Size") || response.status != 200
                        ? parse_number<std::uint64_t>(fields.joined("X-Linked-Size"))
                        : length;
  const std::string commit = fields.joined("X-Repo-Commit");
  const bool is_commit = commit.size() == 40 && commit.find_first_not_of("0123456789abcdef") == std::string::npos;
  if (response.status >= 400 || !digest || !size || !is_commit) return std::nullopt;
  const std::string quoted = fmt::format("\"{}\"", digest->hex);
  // With the headers of Xet, the client would fetch the file in pieces from other hosts.
  return NamedObject{*digest,
                     size,
                     {{"X-Repo-Commit", commit},
                      {"X-Linked-Etag", quoted},
                      {"ETag", quoted},
                      {"X-Linked-Size", std::to_string(*size)}}};
}

}  // namespace

std::optional<NamedObject> NamedObject::in(const http::ResponseHead& response, std::optional<std::uint64_t> length) {
  return response.fields.has("X-Repo-Commit") ? named_by_hub(response, length) : named_by_registry(response, length);
}

Request NamedObject::pinned(const Request& request) const {
  using Kind = formats::ContentName::Kind;
  Request made = request;
  formats::ContentName& content = made.content.value();
  std::string& target = made.url.target;
  if (content.kind == Kind::tag) {
    content.kind = Kind::manifest;
    const std::size_t start = made.url.path().rfind('/') + 1;
    target.replace(start, made.url.path().size() - start, digest.to_string());
  } else if (const auto commit = fields.get("X-Repo-Commit")) {
    const std::size_t start = target.find("/resolve/", 1) + std::string_view{"/resolve/"}.size();
    target = std::string{made.url.path()}.replace(start, target.find('/', start) - start, *commit);
  }
  made.key = made.url.to_string();
  content.digest = digest;
  content.size = size;
  if (!policy::range_applies(request.head.fields, http::response_with(200, fields))) made.head.fields.erase("Range");
  made.head.fields.erase("If-Range");
  policy::make_unconditional(made.head.fields);
  return made;
}

http::ResponseHead NamedObject::labelled(http::ResponseHead head) const {
  for (const auto& [name, value] : fields) {
    if (name != "Content-Type" || !head.fields.has(name)) head.fields.set(name, value);
  }
  const bool is_private = http::CacheControl::of_response(head.fields).is_private;
  head.fields.set("Cache-Control", is_private ? "private, no-cache" : "no-cache");
  return head;
}

bool accepts_type(const http::Fields& request, std::string_view type) {
  return std::ranges::any_of(request.list("Accept"), [&](std::string_view member) {
    const std::string_view accepted = trim(cut(member, ';').first);
    return accepted == "*/*" || equal_ignoring_case(accepted, type);
  });
}

}  // namespace translucent::cache
