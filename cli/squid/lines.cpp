#include "cli/squid/lines.h"

#include <fmt/format.h>

#include <memory>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/secrets.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli::squid {
namespace {

constexpr unsigned max_include_depth = 16;  // As in Squid.
constexpr std::size_t max_bytes_read = 64 * mebibyte;
constexpr std::size_t cost_of_a_file = 8 * kibibyte;

std::string_view take_line(std::string_view& rest) {
  const auto line = rest.substr(0, rest.find_first_of("\r\n"));
  rest.remove_prefix(line.size());
  rest.remove_prefix(rest.starts_with("\r\n") ? 2 : std::min<std::size_t>(rest.size(), 1));
  return line;
}

std::vector<std::string> words_before_comment(std::string_view text) {
  std::vector<std::string> words;
  for (const auto word : split(text)) {
    if (word.starts_with('#')) break;
    words.emplace_back(word);
  }
  return words;
}

/// Nothing for a condition with a macro, such as ${process_number}, which differs between Squid's processes.
std::optional<bool> value_of_condition(Words words) {
  if (words.size() == 1 && (words[0] == "true" || words[0] == "false")) return words[0] == "true";
  if (words.size() != 3 || words[1] != "=") return std::nullopt;
  const auto left = parse_number<unsigned>(words[0]);
  const auto right = parse_number<unsigned>(words[2]);
  return left && right ? std::optional{left == right} : std::nullopt;
}

/// The if-blocks that are open in one file.
class Blocks {
 public:
  enum class State { taken, uncertain, skipped };

  State state() const { return open_.empty() ? outside : open_.back().now; }
  bool is_open() const { return !open_.empty(); }

  Result<> take(const Line& line) {
    if (line.directive == "if") {
      const auto holds = value_of_condition(line.words);
      const auto branch = [&](bool wanted) {
        return std::max(state(), !holds ? State::uncertain : *holds == wanted ? State::taken : State::skipped);
      };
      open_.push_back({branch(true), branch(false)});
      return {};
    }
    if (open_.empty()) return error("it has no 'if'");
    line.directive == "else" ? std::swap(open_.back().now, open_.back().otherwise) : open_.pop_back();
    return {};
  }

  State outside = State::taken;

 private:
  struct Block {
    State now;
    State otherwise;
  };
  std::vector<Block> open_;
};

class LineReader {
 public:
  explicit LineReader(const Files& files) : files_{files} {}

  void read(std::string_view content, const std::string& name, unsigned depth, Blocks blocks) {
    const std::string decoded = decoded_text(content);
    std::string joined;
    unsigned first = 0;
    std::string_view rest = decoded;
    for (unsigned number = 1; !rest.empty() && !is_full(); ++number) {
      const auto raw = take_line(rest);
      const auto text = raw.substr(std::min(raw.find_first_not_of(" \t"), raw.size()));
      if (text.empty() || text.starts_with('#')) continue;
      if (joined.empty()) first = number;
      joined += text;
      if (joined.ends_with('\\')) {
        joined.pop_back();
      } else {
        take(std::exchange(joined, {}), fmt::format("{}:{}", name, first), depth, blocks);
      }
    }
    take(joined, fmt::format("{}:{}", name, first), depth, blocks);
    if (blocks.is_open()) add({.place = name, .directive = "if", .gap = "it has no 'endif'"});
    if (depth == 0 && is_full()) {
      add({.place = name, .directive = "...", .gap = fmt::format("only {} lines are read", max_config_lines)});
    }
  }

  std::vector<Line> lines;

 private:
  bool is_full() const { return lines.size() >= max_config_lines; }

  void add(Line line) {
    line.number = lines.size();
    lines.push_back(std::move(line));
  }

  void take(std::string_view text, std::string place, unsigned depth, Blocks& blocks) {
    const auto words = words_before_comment(text);
    if (words.empty()) return;
    Line line{0, std::move(place), words[0], {words.begin() + 1, words.end()}, blocks.state() == Blocks::State::taken};
    const bool is_block = line.directive == "if" || line.directive == "else" || line.directive == "endif";
    if (!is_block && blocks.state() == Blocks::State::skipped) return;
    if (!is_block && line.directive != "include") return add(std::move(line));
    if (const auto taken = is_block ? blocks.take(line) : include(line.words, depth, blocks.state()); !taken) {
      line.gap = taken.error().message;
      add(std::move(line));
    }
  }

  Result<> include(Words patterns, unsigned depth, Blocks::State state) {
    if (depth == max_include_depth) return error("includes nest more than {} deep", max_include_depth);
    Blocks blocks;
    blocks.outside = state;
    for (const std::string& pattern : patterns) {
      const auto paths = files_.find(std::string{unquote(pattern)});
      if (paths.empty()) return error("cannot find {}", start_of(pattern));
      for (const std::string& path : paths) {
        const auto content = files_.read(path);
        if (!content) return content.error();
        read(*content, path, depth + 1, blocks);
      }
    }
    return {};
  }

  const Files& files_;
};

}  // namespace

Files bounded(Files files) {
  const auto spent = std::make_shared<std::size_t>(0);
  files.read = [spent, read = files.read](const std::string& path) -> Result<std::string> {
    if (*spent > max_bytes_read) return error("the config names too many files, or more than 64 MiB of them");
    auto content = read(path);
    *spent += cost_of_a_file + (content ? content->size() : 0);
    return content;
  };
  return files;
}

bool Line::has(std::string_view word) const {
  return std::ranges::find(words, word) != words.end();
}

std::string Line::shown() const {
  // A helper's arguments often hold a password, and so does the value of a header.
  std::size_t most = words.size();
  if (directive == "auth_param" || directive == "external_acl_type") most = 3;
  if (directive.ends_with("_program") || directive.ends_with("header_add") || directive.ends_with("header_replace"))
    most = 1;
  if (directive == "cachemgr_passwd" || directive == "ftp_user") most = 0;
  std::string text = fmt::format("{} {}", directive, fmt::join(Words{words}.first(std::min(most, words.size())), " "));
  if (most < words.size()) text += " ...";
  for (const std::string_view secret : {"login=", "password="}) {
    if (const auto at = to_lower(text).find(secret); at != std::string::npos) {
      text.replace(at + secret.size(), std::string::npos, "...");
    }
  }
  return start_of(without_passwords(trim(text)));
}

std::vector<Line> read_lines(std::string_view content, const std::string& name, const Files& files) {
  LineReader reader{files};
  reader.read(content, name, 0, {});
  return std::move(reader.lines);
}

std::vector<std::string> list_values(std::string_view content) {
  const std::string decoded = decoded_text(content);
  std::vector<std::string> values;
  for (const auto line : split(decoded, "\r\n")) {
    const auto text = trim(line.substr(0, std::min(line.find(" #"), line.find("\t#"))));
    if (!text.empty() && !text.starts_with('#')) values.emplace_back(text);
  }
  return values;
}

std::string start_of(std::string_view text) {
  constexpr std::size_t longest = 120;
  return text.size() <= longest ? std::string{text} : fmt::format("{}...", text.substr(0, longest));
}

}  // namespace translucent::cli::squid
