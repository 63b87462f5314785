// Model hubs, where /REPOSITORY/resolve/REVISION/FILE redirects to a large file, and tells its digest in the headers.
#include <fmt/format.h>

#include "cache/protocols/protocol.h"

namespace translucent::cache {
namespace {

constexpr std::string_view before_revision = "/resolve/";

class ModelHub final : public Protocol {
 public:
  constexpr ModelHub() : Protocol{{.has_private_objects = true, .names_in_redirects = true}} {}

  std::optional<ContentName> name_of(const http::Url& url, const formats::KnownShape& /*known*/) const override {
    return ContentName{.protocol = this,
                       .kind = ContentName::Kind::name,
                       .repository = url.target.substr(1, url.target.find(before_revision, 1) - 1)};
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

  http::Url url_of(const NamedObject& object, http::Url name) const override {
    std::string path{name.path()};
    const std::size_t start = path.find(before_revision, 1) + before_revision.size();
    name.target = path.replace(start, path.find('/', start) - start, object.fields.joined("X-Repo-Commit"));
    return name;
  }
};

}  // namespace

const Protocol& model_hub_protocol() {
  static constexpr ModelHub hub;
  return hub;
}

}  // namespace translucent::cache
