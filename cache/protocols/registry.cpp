// Container registries, as the OCI distribution specification has them.
#include <fmt/format.h>

#include "cache/protocols/protocol.h"
#include "common/formats/manifest.h"
#include "common/formats/registry_path.h"

namespace translucent::cache {
namespace {

class Registry final : public Protocol {
 public:
  constexpr Registry()
      : Protocol{{.has_private_objects = true, .needs_own_answers = true, .stores_only_objects = true}} {}

  std::optional<ContentName> name_of(const http::Url& url, const formats::KnownShape& /*known*/) const override {
    using enum ContentName::Kind;
    using Section = formats::RegistryPath::Kind;
    auto path = formats::RegistryPath::parse(url.path());
    if (!path) return ContentName{this, url.target.find("scope=repository") != std::string::npos ? token : other};
    constexpr std::array kinds{ping, object, object, name, list, other};
    const auto kind = kinds.at(static_cast<std::size_t>(path->kind));
    // Any other parameter could be a credential.
    const std::string_view query = cut(url.target, '?').second;
    const bool is_bare = query.empty() || (query.starts_with("ns=") && query.find('&') == std::string_view::npos);
    return ContentName{.protocol = this,
                       .kind = is_bare || kind == list ? kind : other,
                       .digest = path->digest,
                       // The digest of an old, signed manifest leaves the signature out.
                       .is_certain = path->kind == Section::blob,
                       .is_manifest = path->kind == Section::manifest,
                       .repository = std::move(path->repository)};
  }

  void tidy_request(http::Fields& request) const override { request.erase("Docker-Distribution-API-Version"); }

  void ask_for_object(const ContentName& content, http::Fields& request) const override {
    if (content.is_manifest) request.append_member("Accept", formats::manifest_types);
  }

  std::optional<std::string> type_of(std::string_view bytes) const override {
    const auto manifest = formats::Manifest::parse(bytes);
    return manifest ? std::optional{manifest->media_type} : std::nullopt;
  }

  std::optional<NamedObject> named_by(const http::ResponseHead& response,
                                      std::optional<std::uint64_t> length) const override {
    const auto digest = Digest::parse(response.fields.joined("Docker-Content-Digest"));
    if (response.status != 200 || !digest || digest->algorithm == Digest::Algorithm::blake2b_256) return std::nullopt;
    return NamedObject{*digest,
                       length,
                       {{"Docker-Content-Digest", digest->to_string()},
                        {"ETag", fmt::format("\"{}\"", digest->to_string())},
                        {"Content-Type", response.fields.joined("Content-Type")},
                        {"Vary", "Accept"}}};
  }

  bool wants_link(const http::Fields& request) const override {
    return request.get("User-Agent").value_or("").starts_with("ollama/") && !request.has("Range");
  }

  http::Url url_of(const NamedObject& object, http::Url name) const override {
    const std::size_t start = name.path().rfind('/') + 1;
    name.target.replace(start, name.path().size() - start, object.digest.to_string());
    return name;
  }

  http::Fields ping_fields() const override {
    return {{"Content-Type", "application/json"}, {"Docker-Distribution-API-Version", "registry/2.0"}};
  }

  std::optional<http::Url> challenge_url(const http::Url& url) const override {
    return http::Url{url.secure, url.host, url.port, "/v2/"};
  }

  std::optional<std::string> scope_of(const http::RequestHead& request, const http::Url& url) const override {
    const auto path = formats::RegistryPath::parse(url.path());
    const char* const actions = request.has_method("DELETE") ? "pull,push,delete"
                                : request.is_safe()          ? "pull"
                                                             : "pull,push";
    return path ? std::optional{fmt::format("repository:{}:{}", path->repository, actions)} : std::nullopt;
  }

  /// As in `</v2/NAME/tags/list?last=a>; rel="next"`.
  std::optional<std::string> mirrored_link(std::string_view link, const http::Url& page) const override {
    for (const std::string& start : {std::string{"</v2/"}, fmt::format("<https://{}/v2/", page.authority())}) {
      if (link.starts_with(start)) return fmt::format("</v2/{}/{}", page.authority(), link.substr(start.size()));
    }
    return std::string{link};
  }
};

}  // namespace

const Protocol& registry_protocol() {
  static constexpr Registry registry;
  return registry;
}

}  // namespace translucent::cache
