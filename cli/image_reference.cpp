#include "cli/image_reference.h"

#include "common/error.h"
#include "common/formats/registry_path.h"
#include "common/host_port.h"
#include "common/text.h"

namespace translucent::cli {

Result<ImageReference> ImageReference::parse(std::string_view text) {
  constexpr std::string_view transport = "docker://";
  const auto [registry, rest] = cut(text.substr(text.starts_with(transport) ? transport.size() : 0), '/');
  const auto [tagged, digest] = cut(rest, '@');
  const auto [repository, tag] = cut(tagged, ':');
  if (rest.empty() || registry.find_first_of(".:") == std::string_view::npos || !HostPort::Parser{443}(registry)) {
    return error("it is not a URL, nor an image with its registry, as in registry.example/library/debian:12");
  }
  if (!formats::is_repository_name(repository))
    return error("'{}' is not the name of a repository", printable(repository));
  if (repository.size() < tagged.size() && !formats::is_tag_name(tag))
    return error("'{}' is not a tag", printable(tag));
  if (tagged.size() < rest.size() && !Digest::parse(digest)) return error("'{}' is not a digest", printable(digest));
  return ImageReference{std::string{registry}, std::string{repository},
                        std::string{!digest.empty() ? digest
                                    : !tag.empty()  ? tag
                                                    : "latest"}};
}

std::string ImageReference::to_string() const {
  return fmt::format("{}/{}{}{}", registry, repository, Digest::parse(version) ? '@' : ':', version);
}

std::string ImageReference::url_of(std::string_view section, std::string_view name) const {
  return fmt::format("https://{}/v2/{}/{}/{}", registry, repository, section, name);
}

}  // namespace translucent::cli
