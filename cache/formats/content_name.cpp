#include "cache/formats/content_name.h"

#include "common/formats/registry_path.h"
#include "common/text.h"

namespace translucent::formats {
namespace {

using NameKind = ContentName::Kind;

std::optional<ContentName> name_in_registry(const http::Url& url) {
  auto path = RegistryPath::parse(url.path());
  if (!path || path->kind == RegistryPath::Kind::upload) return std::nullopt;
  // Any other parameter could be a credential.
  const std::string_view query = cut(url.target, '?').second;
  const bool is_plain = query.empty() || (query.starts_with("ns=") && query.find('&') == std::string_view::npos);
  if (!is_plain && path->kind != RegistryPath::Kind::list) return std::nullopt;
  constexpr std::array kinds{NameKind::ping, NameKind::blob, NameKind::manifest, NameKind::tag, NameKind::list};
  const NameKind kind = kinds.at(static_cast<std::size_t>(path->kind));
  // The digest of an old, signed manifest leaves the signature out.
  return ContentName{kind, path->digest, kind == NameKind::blob, std::move(path->repository)};
}

}  // namespace

std::optional<ContentName> ContentName::of(const http::Url& url, const KnownShape& known) {
  if (known.format.protocol == Protocol::registry) return name_in_registry(url);
  if (known.format.protocol == Protocol::model_hub) {
    return ContentName{.kind = Kind::model, .repository = url.target.substr(1, url.target.find("/resolve/", 1) - 1)};
  }
  const auto digest = known.shape.digest ? digest_in(url.to_string(), known) : std::nullopt;
  return digest ? std::optional{ContentName{Kind::file, digest, known.shape.digest->is_certain}} : std::nullopt;
}

std::optional<Digest> digest_in(const http::Url& url) {
  const KnownShape* const known = shape_of(url.to_string());
  const auto name = known != nullptr ? ContentName::of(url, *known) : std::nullopt;
  return name ? name->digest : std::nullopt;
}

}  // namespace translucent::formats
