#include "common/formats/shapes.h"

#include <re2/re2.h>
#include <re2/set.h>

#include <deque>
#include <functional>

#include "common/error.h"
#include "common/text.h"

namespace translucent::formats {
namespace {

/// The first that matches counts. npm comes late, since its clients' metadata can have almost any URL.
std::vector<Format> all_formats() {
  return {oci(),   hugging_face(), git(),   git_lfs(), releases(), terraform(), helm(), nuget(), cargo(),
          conda(), go(),           maven(), pypi(),    npm(),      apt(),       dnf(),  apk(),   pacman()};
}

bool comes_before(const KnownShape& one, const KnownShape& other) {
  return std::tie(one.shape.is_last_resort, one.number) < std::tie(other.shape.is_last_resort, other.number);
}

bool is_found(std::string_view text, const RE2& pattern) {
  return !pattern.pattern().empty() && RE2::PartialMatch({text.data(), text.size()}, pattern);
}

/// The formats, with their patterns compiled.
struct CompiledFormats {
  struct Patterns {
    Patterns(const Format& format, const UrlShape& shape)
        : secret{std::string{format.secret}, RE2::Latin1}, digest{std::string{shape.digest ? shape.pattern : ""}} {}

    RE2 secret;
    RE2 digest;
  };

  static const CompiledFormats& get() {
    static const CompiledFormats compiled;
    return compiled;
  }

  CompiledFormats() {
    const auto add = [this](std::string_view pattern, const Format& format) {
      if (set.Add(std::string{pattern}, nullptr) < 0) fail("a pattern of {} is no regular expression", format.name);
    };
    for (const Format& format : formats) {
      for (const UrlShape& shape : format.shapes) {
        shapes.push_back({format, shape, shapes.size()});
        patterns.emplace_back(format, shape);
        add(shape.pattern, format);
      }
    }
    for (const Format& format : formats) {
      if (!format.secret_in_any_url.empty()) add(with_secrets.emplace_back(&format)->secret_in_any_url, format);
    }
    for (const Format& format : formats) {
      optional_urls.emplace_back(std::string{format.optional_urls}, RE2::Latin1);
      account_paths.emplace_back(std::string{format.account_paths}, RE2::Latin1);
    }
    if (!set.Compile()) fail("cannot compile the patterns of the package formats");
  }

  const std::vector<Format> formats = all_formats();
  std::vector<KnownShape> shapes;
  std::deque<Patterns> patterns;
  std::deque<RE2> optional_urls;
  std::deque<RE2> account_paths;
  /// In the set, their `secret_in_any_url` follow the shapes.
  std::vector<const Format*> with_secrets;
  RE2::Set set{RE2::Latin1, RE2::UNANCHORED};
};

const CompiledFormats::Patterns& patterns_of(const KnownShape& known) {
  return CompiledFormats::get().patterns[known.number];
}

}  // namespace

std::span<const KnownShape> known_shapes() {
  return CompiledFormats::get().shapes;
}

UrlMatch match(std::string_view url, std::string_view user_agent) {
  const CompiledFormats& all = CompiledFormats::get();
  std::vector<int> numbers;
  all.set.Match({url.data(), url.size()}, &numbers);
  UrlMatch found;
  for (const std::size_t number : numbers) {
    if (number >= all.shapes.size()) {
      found.secret_of = all.with_secrets[number - all.shapes.size()];
    } else if (const KnownShape& known = all.shapes[number];
               found.shape == nullptr || comes_before(known, *found.shape)) {
      if (!known.shape.needs_client || is_client_of(known, user_agent)) found.shape = &known;
      if (known.shape.links_for_others != Links::none) found.links = known.shape.links_for_others;
    }
  }
  if (found.shape != nullptr && is_found(url, patterns_of(*found.shape).secret)) found.secret_of = &found.shape->format;
  return found;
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

bool is_optional(std::string_view url) {
  return std::ranges::any_of(CompiledFormats::get().optional_urls, std::bind_front(is_found, url));
}

bool is_about_account(std::string_view path) {
  return std::ranges::any_of(CompiledFormats::get().account_paths,
                             std::bind_front(is_found, to_lower(percent_decoded(path))));
}

bool is_client_of(const KnownShape& known, std::string_view user_agent) {
  const char initial = user_agent.empty() ? ' ' : to_lower(user_agent.front());
  return std::ranges::any_of(known.format.clients, [&](std::string_view start) {
    return to_lower(start.front()) == initial && equal_ignoring_case(user_agent.substr(0, start.size()), start);
  });
}

std::string without_secret(std::string_view url) {
  std::string text{url};
  const Format* const owner = match(url).secret_of;
  if (owner != nullptr && owner->protocol == Protocol::plain)
    RE2::GlobalReplace(&text, RE2{std::string{owner->secret}, RE2::Latin1}, "/***/");
  return text;
}

}  // namespace translucent::formats
