#include "common/formats/shapes.h"

#include <re2/re2.h>
#include <re2/set.h>

#include <deque>

#include "common/error.h"

namespace translucent::formats {
namespace {

/// The first that matches counts. npm comes late, since its clients' metadata can have almost any URL.
std::vector<Format> all_formats() {
  return {oci(),  hugging_face(), releases(), cargo(), conda(), go(),    maven(),
          pypi(), npm(),          apt(),      dnf(),   apk(),   pacman()};
}

bool is_found(std::string_view text, const RE2& pattern) {
  return !pattern.pattern().empty() && RE2::PartialMatch({text.data(), text.size()}, pattern);
}

/// The formats, with their patterns compiled.
struct CompiledFormats {
  struct Patterns {
    Patterns(const Format& format, const UrlShape& shape)
        : client{std::string{format.client}},
          secret{std::string{format.secret}, RE2::Latin1},
          secret_in_any_url{std::string{format.secret_in_any_url}, RE2::Latin1},
          digest{std::string{shape.digest ? shape.pattern : ""}} {}
    RE2 client;
    RE2 secret;
    RE2 secret_in_any_url;
    RE2 digest;
  };

  static const CompiledFormats& get() {
    static const CompiledFormats compiled;
    return compiled;
  }

  CompiledFormats() {
    for (const Format& format : formats) {
      if (!format.secret_in_any_url.empty()) with_secrets.push_back(shapes.size());
      for (const UrlShape& shape : format.shapes) {
        shapes.push_back({format, shape, shapes.size()});
        patterns.emplace_back(format, shape);
        if (set.Add(std::string{shape.pattern}, nullptr) < 0)
          fail("a pattern of {} is no regular expression", format.name);
      }
    }
    if (!set.Compile()) fail("cannot compile the patterns of the package formats");
  }

  const std::vector<Format> formats = all_formats();
  std::vector<KnownShape> shapes;
  std::deque<Patterns> patterns;
  /// The number of one shape of each format with a `secret_in_any_url`.
  std::vector<std::size_t> with_secrets;
  RE2::Set set{RE2::Latin1, RE2::UNANCHORED};
};

const CompiledFormats::Patterns& patterns_of(const KnownShape& known) {
  return CompiledFormats::get().patterns[known.number];
}

/// A shape of the format whose secret is in `url`, or null.
const KnownShape* owner_of_secret(std::string_view url, const KnownShape* known) {
  if (known != nullptr && is_found(url, patterns_of(*known).secret)) return known;
  for (const std::size_t number : CompiledFormats::get().with_secrets) {
    const KnownShape& other = CompiledFormats::get().shapes[number];
    if (url.find(other.format.secret_start) != std::string_view::npos &&
        is_found(url, patterns_of(other).secret_in_any_url))
      return &other;
  }
  return nullptr;
}

}  // namespace

std::span<const KnownShape> known_shapes() {
  return CompiledFormats::get().shapes;
}

const KnownShape* shape_of(std::string_view url, std::string_view user_agent) {
  std::vector<int> numbers;
  CompiledFormats::get().set.Match({url.data(), url.size()}, &numbers);
  std::ranges::sort(numbers);
  for (const int number : numbers) {
    const KnownShape& known = known_shapes()[number];
    if (!known.shape.needs_client || is_client_of(known, user_agent)) return &known;
  }
  return nullptr;
}

std::optional<Digest> digest_in(std::string_view url, const KnownShape& known) {
  std::array<re2::StringPiece, 4> groups;
  if (!known.shape.digest || !patterns_of(known).digest.Match({url.data(), url.size()}, 0, url.size(), RE2::UNANCHORED,
                                                              groups.data(), groups.size())) {
    return std::nullopt;
  }
  std::string hex;
  for (const auto& group : std::span{groups}.subspan(1)) hex.append(group.begin(), group.end());
  return Digest::of(known.shape.digest->algorithm, hex);
}

bool is_client_of(const KnownShape& known, std::string_view user_agent) {
  return is_found(user_agent, patterns_of(known).client);
}

bool has_secret(std::string_view url, const KnownShape* known) {
  return owner_of_secret(url, known) != nullptr;
}

std::string without_secret(std::string_view url) {
  std::string text{url};
  const KnownShape* const owner = owner_of_secret(url, shape_of(url));
  if (owner != nullptr && owner->format.protocol == Protocol::plain)
    RE2::GlobalReplace(&text, patterns_of(*owner).secret, "/***/");
  return text;
}

}  // namespace translucent::formats
