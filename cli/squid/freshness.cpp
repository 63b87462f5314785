#include "cli/squid/parts.h"
#include "cli/squid/patterns.h"
#include "common/error.h"
#include "common/formats/shapes.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

constexpr std::string_view stock_pattern_for_queries = R"((/cgi-bin/|\?))";

/// `words` starts with the pattern.
Result<std::string> freshness_rule(const Line& line, Words words, Draft& draft) {
  const auto minimum = words.size() >= 4 ? parse_number<std::uint64_t>(words[1]) : std::nullopt;
  const auto share = minimum ? parse_number<unsigned>(cut(words[2], '%').first) : std::nullopt;
  const auto maximum = share ? parse_number<std::uint64_t>(words[3]) : std::nullopt;
  if (!minimum || !share || !maximum) return error("write it as PATTERN MINUTES PERCENT MINUTES");
  const auto pattern = translate_pattern(words[0], UrlPart::whole, line.words[0] == "-i");
  if (!pattern) return pattern.error();

  constexpr std::uint64_t year = 365 * 24 * 60;  // Squid's limit.
  const std::uint64_t most = std::min(*maximum, year);
  std::string rule = fmt::format("{} {}m {}% {}m", *pattern, std::min(*minimum, most), std::min(*share, 1000U), most);
  for (const std::string& option : words.subspan(4)) {
    if (option == "override-expire") {
      rule += " override";
    } else if (is_among(option, "ignore-no-store ignore-private ignore-no-cache")) {
      rule += " " + option;
    } else if (!is_among(option, "refresh-ims store-stale ignore-auth ignore-must-revalidate")) {
      draft.note(line, Fate::left_out, fmt::format("the rule is carried over, without {}", start_of(option)));
    }
  }
  return rule;
}

/// An operator's rule comes before the built-in ones, so those for indexes are repeated before it.
void keep_indexes_validated(Draft& draft) {
  using formats::FileKind;
  for (const auto& [kind, lifetime] :
       {std::pair{FileKind::signed_index, "0 0% 0 override package"}, {FileKind::index, "0 0% 0 index"}}) {
    std::vector<std::string_view> patterns;
    for (const formats::KnownShape& known : formats::known_shapes()) {
      const FileKind own = known.shape.kind == FileKind::signed_part ? FileKind::signed_index : known.shape.kind;
      if (own == kind && !known.shape.needs_client && !known.shape.is_last_resort)
        patterns.push_back(known.shape.pattern);
    }
    draft.set("freshness", fmt::format("{} {}", joined(patterns, "|"), lifetime));
  }
  draft.remarks.emplace_back("The first two 'freshness' rules keep the others from making package indexes stale.");
}

}  // namespace

void convert_freshness(Draft& draft) {
  std::vector<std::string> rules;
  bool may_hide_indexes = false;
  const Line* catch_all = nullptr;
  for (const Line* line : draft.take_certain({"refresh_pattern"})) {
    const Words words = Words{line->words}.subspan(!line->words.empty() && is_among(line->words[0], "-i +i") ? 1 : 0);
    const std::string pattern = words.empty() ? "" : words[0];
    if (catch_all != nullptr) {
      draft.note(*line, Fate::left_out,
                 fmt::format("Squid never reached it, since {} matches every URL", catch_all->place));
      continue;
    }
    if (is_among(pattern, ". .* ^ ^.* .+ ^.*$")) catch_all = line;
    if (pattern.starts_with("^ftp:") || pattern.starts_with("^gopher:")) {
      draft.note(*line, Fate::no_effect, "only http and https are served");
    } else if (joined(words, " ") == ". 0 20% 4320") {
      draft.note(*line, Fate::no_effect, "it is Squid's default, and the cache has its own");
    } else if (const auto rule = freshness_rule(*line, words, draft)) {
      rules.push_back(*rule);
      may_hide_indexes = may_hide_indexes || pattern != stock_pattern_for_queries || words[3] != "0";
    } else {
      draft.note(*line, Fate::left_out, rule.error().message);
    }
  }
  if (may_hide_indexes) keep_indexes_validated(draft);
  for (const std::string& rule : rules) draft.set("freshness", rule);
}

}  // namespace translucent::cli::squid
