#include "cli/squid/patterns.h"

#include <re2/re2.h>

#include "cli/squid/draft.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

/// Each is an operator, or RE2's text for one character of the URL.
using Tokens = std::vector<std::string>;

constexpr std::size_t max_pattern_size = 4096;
constexpr std::size_t max_branches = 256;

RE2::Options quiet_latin1() {
  RE2::Options options{RE2::Latin1};
  options.set_log_errors(false);
  return options;
}

std::string literal(char c) {
  if (is_letter(c) || is_digit(c) || std::string_view{"/_:=,%&@~"}.find(c) != std::string_view::npos) return {c};
  const bool is_plain = c > ' ' && c < 0x7f && c != '"' && c != '\'' && c != '#';
  return is_plain ? std::string{'\\', c} : fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
}

/// Takes what follows a '['. A backslash there is itself.
Result<std::string> take_bracket(std::string_view& rest) {
  std::string text = rest.starts_with('^') ? "[^" : "[";
  rest.remove_prefix(text.size() - 1);
  for (bool is_first = true; !rest.empty(); is_first = false) {
    if (rest.starts_with("[.") || rest.starts_with("[=")) break;
    const auto class_end = rest.starts_with("[:") ? rest.find(":]") : std::string_view::npos;
    const auto piece = rest.substr(0, class_end == std::string_view::npos ? 1 : class_end + 2);
    rest.remove_prefix(piece.size());
    if (piece == "]" && !is_first) return text + ']';
    text += piece.size() > 1 || piece == "-" ? std::string{piece} : literal(piece[0]);
  }
  return error("has a bracket that cannot be read");
}

bool is_repeat(std::string_view token) {
  return token == "*" || token == "+" || token == "?" || token.starts_with('{');
}

bool is_character(std::string_view token) {
  return !is_repeat(token) && !is_among(token, R"(( ) | ^ $ \b \B)");
}

Result<std::string> take_token(std::string_view& rest) {
  const char c = rest.front();
  rest.remove_prefix(1);
  if (c == '[') return take_bracket(rest);
  if (c == '{') {
    const auto count = rest.substr(0, rest.find('}'));
    const bool is_count = count.size() < rest.size() && parse_number<unsigned>(cut(count, ',').first) &&
                          count.find_first_not_of("0123456789,") == std::string_view::npos;
    if (!is_count) return error("has a brace that is no count");
    rest.remove_prefix(count.size() + 1);
    return fmt::format("{{{}}}", count);
  }
  if (c != '\\') return std::string_view{".()|^$*+?"}.find(c) == std::string_view::npos ? literal(c) : std::string{c};
  if (rest.empty() || is_digit(rest[0]) || is_among(rest.substr(0, 1), "< > ` '")) {
    return error("has an escape that RE2 lacks");
  }
  const char escaped = rest.front();
  rest.remove_prefix(1);
  // To POSIX, \d is a d.
  return is_among({&escaped, 1}, "w W s S b B") ? std::string{'\\', escaped} : literal(escaped);
}

Result<Tokens> tokens_of(std::string_view rest) {
  Tokens tokens;
  int depth = 0;
  while (!rest.empty()) {
    auto token = take_token(rest);
    if (!token) return token.error();
    if (is_repeat(*token) && (tokens.empty() || (!is_character(tokens.back()) && tokens.back() != ")"))) {
      return error("repeats nothing, or a repetition");
    }
    depth += int{*token == "("} - int{*token == ")"};
    if (depth < 0) break;
    tokens.push_back(std::move(*token));
  }
  return depth == 0 ? Result<Tokens>{tokens} : error("has a parenthesis with no partner");
}

/// Splits at each outermost '|' and opens a leading group, until every branch shows what it starts with.
bool add_branches(const Tokens& tokens, std::vector<Tokens>& branches, std::size_t& steps) {
  if (++steps > 2 * max_branches) return false;
  int depth = 0;
  auto group_end = tokens.end();
  for (auto at = tokens.begin(); at != tokens.end(); ++at) {
    depth += int{*at == "("} - int{*at == ")"};
    if (depth == 0 && *at == "|") {
      return add_branches({tokens.begin(), at}, branches, steps) &&
             add_branches({at + 1, tokens.end()}, branches, steps);
    }
    if (depth == 0 && group_end == tokens.end()) group_end = at;
  }
  if (tokens.size() >= 2 && tokens[0] == "." && tokens[1] == "*") {
    return add_branches({tokens.begin() + 2, tokens.end()}, branches, steps);
  }
  if (tokens.empty() || tokens[0] != "(" || (group_end + 1 != tokens.end() && is_repeat(group_end[1]))) {
    branches.push_back(tokens);
    return true;
  }
  std::vector<Tokens> inner;
  return add_branches({tokens.begin() + 1, group_end}, inner, steps) && std::ranges::all_of(inner, [&](Tokens one) {
           one.insert(one.end(), group_end + 1, tokens.end());
           return add_branches(one, branches, steps);
         });
}

bool takes(const std::string& token, char c) {
  return RE2::FullMatch(std::string{c}, RE2{token, quiet_latin1()});
}

/// RE2 cannot look ahead, so the slash with which a path starts is matched apart from the rest.
Result<std::string> in_path(Words branch) {
  const bool is_anchored = !branch.empty() && branch[0] == "^";
  branch = branch.subspan(is_anchored ? 1 : 0);
  if (std::ranges::count(branch, "^") > 0) return error("has an anchor within it");
  if (branch.empty()) return std::string{"/"};
  if (branch.size() >= 2 && branch[0] == "." && branch[1] == "*") return in_path(branch.subspan(2));
  if (!is_character(branch[0]) || (branch.size() > 1 && is_repeat(branch[1]))) {
    return error("does not start with one character");
  }
  const std::string rest = joined(branch.subspan(1), "");
  const bool takes_slash = takes(branch[0], '/');
  if (is_anchored) return takes_slash ? Result<std::string>{"/" + rest} : error("cannot match a path");
  return takes_slash ? fmt::format("/(?:.*{})?{}", branch[0], rest) : fmt::format("/.*{}{}", branch[0], rest);
}

Result<std::string> in_host(Words branch) {
  const bool is_at_start = !branch.empty() && branch.front() == "^";
  branch = branch.subspan(is_at_start ? 1 : 0);
  const bool is_at_end = !branch.empty() && branch.back() == "$";
  std::string text = is_at_start ? "" : "[^/:]*";
  for (const std::string& token : branch.first(branch.size() - (is_at_end ? 1 : 0))) {
    const bool leaves_host = token != "." && is_character(token) && (takes(token, '/') || takes(token, ':'));
    if (token == "^" || token == "$" || leaves_host) return error("could match beyond the host");
    text += token == "." ? "[^/:]" : token;
  }
  // Squid drops a dot at the end of a host.
  return text + (is_at_end ? "\\.*" : "[^/:]*");
}

Result<std::string> in_part(const Tokens& tokens, UrlPart part) {
  if (part == UrlPart::whole) return joined(tokens, "");
  std::vector<Tokens> branches;
  if (std::size_t steps = 0; !add_branches(tokens, branches, steps)) return error("has too many branches");
  std::vector<std::string> texts;
  for (const Tokens& branch : branches) {
    auto text = part == UrlPart::path ? in_path(branch) : in_host(branch);
    if (!text) return text.error();
    texts.push_back(std::move(*text));
  }
  return part == UrlPart::path ? fmt::format("^https?://[^/]*(?:{})", joined(texts, "|"))
                               : fmt::format("^(?:https?://)?(?:{})(?::[0-9]+)?(?:/|$)", joined(texts, "|"));
}

}  // namespace

Result<std::string> translate_pattern(std::string_view pattern, UrlPart part, bool ignores_case) {
  const auto tokens =
      pattern.empty() || pattern.size() > max_pattern_size ? error("is empty or too long") : tokens_of(pattern);
  const auto text = tokens ? in_part(*tokens, part) : tokens.error();
  if (!text) return error("the pattern '{}' {}", start_of(pattern), text.error().message);
  // A decoded URL can hold a line feed, which POSIX's dot matches.
  const bool has_dot = part == UrlPart::path || (part == UrlPart::whole && std::ranges::count(*tokens, ".") > 0);
  const std::string flags = fmt::format("{}{}", ignores_case ? "i" : "", has_dot ? "s" : "");
  const std::string whole = flags.empty() ? *text : fmt::format("(?{}:{})", flags, *text);
  const bool is_one_word = printable(whole) == whole && whole.find_first_of(" \"'") == std::string::npos;
  if (!is_one_word || cost_of_pattern(whole) < 0) return error("RE2 does not take the pattern '{}'", start_of(pattern));
  return whole;
}

int cost_of_pattern(const std::string& translated) {
  return RE2{translated, quiet_latin1()}.ProgramSize();
}

}  // namespace translucent::cli::squid
