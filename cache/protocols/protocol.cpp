#include "cache/protocols/protocol.h"

#include "common/text.h"

namespace translucent::cache {
namespace {

/// Files that a GET brings. Some of their URLs spell a digest.
class PlainFiles final : public Protocol {
 public:
  constexpr PlainFiles() : Protocol{{}} {}

  std::optional<ContentName> name_of(const http::Url& url, const formats::KnownShape& known) const override {
    const auto digest = known.shape.digest ? formats::digest_in(url.to_string(), known) : std::nullopt;
    if (!digest) return std::nullopt;
    return ContentName{this, ContentName::Kind::object, digest, known.shape.digest->is_certain};
  }

  /// Without a signature, or a token in its path.
  std::string private_url(const http::Url& url, const ContentName& /*content*/) const override {
    return std::string{cut(formats::without_secret(url.to_string()), '?').first};
  }
};

}  // namespace

const Protocol& Protocol::of(formats::Protocol name) {
  static constexpr PlainFiles plain_files;
  switch (name) {
    case formats::Protocol::registry: return registry_protocol();
    case formats::Protocol::model_hub: return model_hub_protocol();
    case formats::Protocol::git:  // It posts for its packs (git_commands.h).
    case formats::Protocol::plain: break;
  }
  return plain_files;
}

std::optional<ContentName> ContentName::of(const http::Url& url, const formats::KnownShape& known) {
  return Protocol::of(known.format.protocol).name_of(url, known);
}

std::optional<ContentName> ContentName::of(const http::Url& url) {
  const formats::KnownShape* const known = url.has_dot_segments() ? nullptr : formats::shape_of(url.to_string());
  return known != nullptr ? of(url, *known) : std::nullopt;
}

}  // namespace translucent::cache
