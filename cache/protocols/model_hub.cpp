// Model hubs, where /REPOSITORY/resolve/REVISION/FILE redirects to a large file, and tells its digest in the headers.
#include <boost/json.hpp>
#include <fmt/format.h>

#include "cache/protocols/protocol.h"

namespace translucent::cache {
namespace {

constexpr std::string_view before_revision = "/resolve/";
/// The hub's Python client gets a larger file only by Xet, which fetches it in signed pieces from other hosts.
constexpr std::uint64_t largest_without_xet = 50'000'000'000;

/// A revision is one segment, except for such as "refs/pr/1" and "refs/convert/parquet".
std::size_t end_of_revision(std::string_view path, std::size_t start) {
  std::size_t end = path.find('/', start);
  for (int more = path.substr(start).starts_with("refs/") ? 2 : 0; more > 0; --more) {
    if (const std::size_t next = path.find('/', end + 1); next != std::string_view::npos) end = next;
  }
  return end;
}

class ModelHub final : public Protocol {
 public:
  constexpr ModelHub() : Protocol{{.has_private_objects = true, .names_in_redirects = true}} {}

  std::optional<ContentName> name_of(const http::Url& url, const formats::KnownShape& /*known*/) const override {
    if (url.target.starts_with("/api/")) return ContentName{this, ContentName::Kind::list};
    return ContentName{.protocol = this,
                       .kind = ContentName::Kind::name,
                       .repository = url.target.substr(1, url.target.find(before_revision, 1) - 1)};
  }

  void tidy_request(http::Fields& request) const override {
    for (const char* name : {"Sec-Fetch-Mode", "X-Amzn-Trace-Id", "X-Request-Id", "X-HF-Download-Counter"})
      request.erase(name);
    // Its clients ask for one file in both ways, and what they are told by HEAD has to hold for their GET.
    request.set("Accept-Encoding", "identity");
  }

  /// A hub sends other things to a client that accepts them.
  void ask_for_object(const ContentName& /*content*/, http::Fields& request) const override {
    request.set("Accept", "*/*");
  }

  /// A model's URL changes with each commit, and its file need not.
  std::string private_url(const http::Url& url, const ContentName& content) const override {
    return content.repository_url(url) + "/" + content.digest.value().to_string();
  }

  /// A small file has only git's SHA-1.
  std::optional<NamedObject> named_by(const http::ResponseHead& response,
                                      std::optional<std::uint64_t> length) const override {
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

  bool leads_past_cache(const http::ResponseHead& response) const override {
    return response.fields.has("X-Xet-Hash") &&
           parse_number<std::uint64_t>(response.fields.joined("X-Linked-Size")) > largest_without_xet;
  }

  bool edits_list(const http::Url& url) const override { return url.path().find("/tree/") != std::string_view::npos; }

  /// With a file's Xet hash, the client would not ask the hub for that file.
  std::optional<std::string> edited_list(std::string_view text) const override {
    boost::json::error_code failure;
    boost::json::value list = boost::json::parse(text, failure);
    if (!list.is_array()) return std::nullopt;
    std::size_t erased = 0;
    for (boost::json::value& entry : list.get_array()) {
      boost::json::object* const file = entry.if_object();
      const boost::json::value* const size = file != nullptr ? file->if_contains("size") : nullptr;
      if (size != nullptr && size->is_int64() && std::cmp_less_equal(size->get_int64(), largest_without_xet))
        erased += file->erase("xetHash");
    }
    return erased > 0 ? std::optional{serialize(list)} : std::nullopt;
  }

  http::Url url_of(const NamedObject& object, http::Url name) const override {
    std::string path{name.path()};
    const std::size_t start = path.find(before_revision, 1) + before_revision.size();
    name.target = path.replace(start, end_of_revision(path, start) - start, object.fields.joined("X-Repo-Commit"));
    return name;
  }
};

}  // namespace

const Protocol& model_hub_protocol() {
  static constexpr ModelHub hub;
  return hub;
}

}  // namespace translucent::cache
