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
          secret{std::string{format.secret}},
          digest{std::string{shape.digest ? shape.pattern : ""}} {}
    RE2 client;
    RE2 secret;
    RE2 digest;
  };

  static const CompiledFormats& get() {
    static const CompiledFormats compiled;
    return compiled;
  }

  CompiledFormats() {
    for (const Format& format : formats) {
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
  RE2::Set set{RE2::Latin1, RE2::UNANCHORED};
};

const CompiledFormats::Patterns& patterns_of(const KnownShape& known) {
  return CompiledFormats::get().patterns[known.number];
}

const KnownShape* first_shape_matching(std::string_view url, std::string_view user_agent) {
  thread_local std::vector<int> numbers;
  numbers.clear();
  CompiledFormats::get().set.Match({url.data(), url.size()}, &numbers);
  std::ranges::sort(numbers);
  for (const int number : numbers) {
    const KnownShape& known = known_shapes()[number];
    if (!known.shape.needs_client || is_client_of(known, user_agent)) return &known;
  }
  return nullptr;
}

}  // namespace

std::span<const KnownShape> known_shapes() {
  return CompiledFormats::get().shapes;
}

// A miss asks twice, and a popular URL all the time, so each thread keeps its latest answers.
const KnownShape* shape_of(std::string_view url, std::string_view user_agent) {
  constexpr std::size_t longest_kept = 1024;
  struct Answer {
    std::string url;
    std::string user_agent;
    const KnownShape* shape = nullptr;
  };
  thread_local std::array<Answer, 256> latest;
  if (url.size() + user_agent.size() > longest_kept) return first_shape_matching(url, user_agent);
  Answer& answer = latest.at(std::hash<std::string_view>{}(url) % latest.size());
  if (answer.url != url || answer.user_agent != user_agent) {
    answer.url = url;
    answer.user_agent = user_agent;
    answer.shape = first_shape_matching(url, user_agent);
  }
  return answer.shape;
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

bool has_secret(std::string_view url, const KnownShape& known) {
  return is_found(url, patterns_of(known).secret);
}

std::string without_secret(std::string_view url) {
  std::string text{url};
  const KnownShape* const known = shape_of(url);
  if (known != nullptr && known->format.protocol == Protocol::plain && has_secret(url, *known)) {
    RE2::Replace(&text, patterns_of(*known).secret, "/***/");
  }
  return text;
}

}  // namespace translucent::formats
