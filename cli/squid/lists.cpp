#include "cli/squid/lists.h"

#include "cli/squid/list_values.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

/// Lists within lists multiply.
constexpr std::size_t max_conditions = 512;
constexpr unsigned max_list_depth = 16;

constexpr std::array<std::array<std::string_view, 3>, 6> built_in_lists{{
    {"all", "src", "all"},
    {"localhost", "src", "127.0.0.1 ::1"},
    {"to_localhost", "dst", "127.0.0.0/8 0.0.0.0 ::1 ::"},
    {"to_linklocal", "dst", "169.254.0.0/16 fe80::/10"},
    {"connect", "method", "CONNECT"},
    {"manager", "url_regex", "^https?://[^/]+/squid-internal-mgr/"},
}};

bool is_group(std::string_view type) {
  return type == "any-of" || type == "all-of";
}

std::size_t size_of(const Match& match) {
  std::size_t size = 0;
  for (const Term& term : match.terms) size += term.size();
  return size;
}

Match both(const Match& left, const Match& right, Bound bound) {
  if (size_of(left) * right.terms.size() + size_of(right) * left.terms.size() > max_conditions) {
    return Match::unknown(bound, "its lists make too many conditions");
  }
  Match product{.doubt = left.doubt.empty() ? right.doubt : left.doubt};
  for (const Term& first : left.terms) {
    for (const Term& second : right.terms) {
      Term& term = product.terms.emplace_back(first);
      term.insert(term.end(), second.begin(), second.end());
    }
  }
  return product;
}

Match either(Match left, const Match& right, Bound bound) {
  if (left.doubt.empty()) left.doubt = right.doubt;
  if (left.is_all() || right.is_all()) return {{Term{}}, left.doubt};
  left.terms.insert(left.terms.end(), right.terms.begin(), right.terms.end());
  return size_of(left) > max_conditions ? Match::unknown(bound, "its lists make too many conditions") : left;
}

std::string group_for(std::string_view name, std::set<std::string>& taken) {
  std::string group = fmt::format("squid-{}", name.substr(0, 64));
  std::ranges::replace_if(
      group, [](char c) { return !is_letter(c) && !is_digit(c) && c != '_'; }, '-');
  while (!taken.insert(group).second) group += fmt::format("-{}", taken.size());
  return group;
}

}  // namespace

Match Match::unknown(Bound bound, std::string doubt) {
  return {std::vector<Term>(bound == Bound::possible ? 1 : 0), std::move(doubt)};
}

Lists::Lists(Draft& draft, const Files& files) : draft_{draft}, logins_{Logins::read(draft, files)} {
  std::map<std::string, Reader> readers;
  const auto reader_of = [&](const std::string& name) -> Reader& {
    return readers.try_emplace(name, lists_[name], files, logins_).first->second;
  };
  for (const auto& [name, type, values] : built_in_lists) {
    lists_[std::string{name}].type = type;
    const auto words = split(values);
    valid(reader_of(std::string{name}).add_line(std::vector<std::string>{words.begin(), words.end()}));
  }
  for (const Line* line : draft.take({"acl"})) {
    const Words words = line->words;
    if (words.size() < 2) {
      draft.note(*line, Fate::left_out, "write it as NAME TYPE VALUE...");
      continue;
    }
    const std::string name = to_lower(words[0]);
    if (name == "manager" && words[1] == "proto") continue;  // Squid ignores this line of its earlier releases.
    List& list = lists_[name];
    if (list.type.empty()) list.type = words[1];
    list.lines.push_back(line);
    if (is_among(words[1], "proxy_auth proxy_auth_regex external ext_user ext_user_regex max_user_ip")) {
      list.login = list.type == "proxy_auth" && logins_ ? Login::from_file : Login::unknown;
    }
    const Result<> added = list.type != words[1] ? error("it has two types")
                           : !line->is_certain   ? error("it is under a condition that only Squid can decide")
                           : is_group(list.type) ? Result<>{}
                                                 : reader_of(name).add_line(words.subspan(2));
    if (!added && !std::exchange(list.is_open_ended, true)) list.doubt = added.error().message;
  }
  std::set<std::string> groups;
  for (auto& [name, reader] : readers) reader.finish(group_for(name, groups));
  find_logins_in_groups();
}

// Rules cannot say at which member of a group Squid would ask for the password.
void Lists::find_logins_in_groups() {
  for (unsigned round = 0; round <= max_list_depth; ++round) {
    for (auto& [name, list] : lists_) {
      const auto asks = [&](const Line* line) {
        return std::ranges::any_of(Words{line->words}.subspan(2),
                                   [&](const std::string& member) { return login_of(member) != Login::none; });
      };
      if (!is_group(list.type) || std::ranges::none_of(list.lines, asks)) continue;
      list.login = Login::unknown;
      list.is_open_ended = true;
      list.doubt = "one of its members needs a login, or is not defined";
    }
  }
}

Match Lists::match(Words names, Bound bound) {
  Match all = Match::all();
  for (const std::string& name : names) all = both(all, match_one(name, bound, 0), bound);
  return all;
}

Match Lists::match_one(std::string_view name, Bound bound, unsigned depth) {
  const bool is_negated = name.starts_with('!');
  const auto found = lists_.find(list_name(name));
  if (found == lists_.end()) return Match::unknown(bound, fmt::format("there is no list {}", start_of(name)));
  List& list = found->second;
  if (list.is_everyone) return is_negated ? Match{} : Match::all();
  if (is_group(list.type) && !list.is_open_ended) {
    // Until it is known, a group that holds itself finds this.
    const auto [entry, is_new] =
        list.known.try_emplace({is_negated, bound}, Match::unknown(bound, "lists nest too deep"));
    if (is_new && depth < max_list_depth) entry->second = match_group(list, is_negated, bound, depth + 1);
    return entry->second;
  }
  if (list.type == "ssl::server_name") return Match::unknown(bound, "a tunnel's TLS handshake is not read");

  Match match;
  if (!list.doubt.empty()) {
    match.doubt = fmt::format("the list {}: {}", start_of(found->first), list.doubt);
    if (!draft_.notes.contains(list.lines.back()->number)) draft_.note(*list.lines.back(), Fate::left_out, list.doubt);
  }
  const bool takes_widest = (bound == Bound::possible) != is_negated;
  if (is_group(list.type) || (takes_widest && list.is_open_ended)) return Match::unknown(bound, match.doubt);
  if (list.sure.size() > max_conditions) return Match::unknown(bound, "its lists make too many conditions");
  Term members = list.sure;
  if (takes_widest) members.insert(members.end(), list.perhaps.begin(), list.perhaps.end());
  for (Condition& member : members) {
    member.is_negated = is_negated;
    if (!is_negated) match.terms.push_back({member});
  }
  if (is_negated) match.terms.push_back(members);
  return match;
}

// One of its lines has to match. On a line of all-of, each member has to.
Match Lists::match_group(const List& list, bool is_negated, Bound bound, unsigned depth) {
  const bool line_needs_each = (list.type == "all-of") != is_negated;
  Match whole = is_negated ? Match::all() : Match{};
  for (const Line* line : list.lines) {
    Match part = line_needs_each ? Match::all() : Match{};
    for (const std::string& member : Words{line->words}.subspan(2)) {
      const Match one = match_one(is_negated ? negation_of(member) : member, bound, depth);
      part = line_needs_each ? both(part, one, bound) : either(std::move(part), one, bound);
    }
    whole = is_negated ? both(whole, part, bound) : either(std::move(whole), part, bound);
  }
  return whole;
}

Login Lists::login_of(std::string_view name) const {
  const auto found = lists_.find(list_name(name));
  return found == lists_.end() ? Login::unknown : found->second.login;
}

Result<std::string> Lists::hosts_in(std::string_view name) const {
  const auto found = lists_.find(to_lower(name));
  const Error refusal = error("'{}' is not a list of domains", start_of(name));
  if (found == lists_.end() || !is_among(found->second.type, "dstdomain ssl::server_name")) return refusal;
  const List& list = found->second;
  if (!list.doubt.empty()) return error("the list {}: {}", start_of(name), list.doubt);
  if (list.sure.size() != 1 || !list.sure[0].is("to")) return refusal;
  return list.sure[0].test->value;
}

bool Lists::is_step(std::string_view name, std::string_view step) const {
  const auto found = lists_.find(to_lower(name));
  if (found == lists_.end() || found->second.type != "at_step" || found->second.lines.size() != 1) return false;
  const Words words = found->second.lines[0]->words;
  return words.size() == 3 && words[2] == step;
}

std::string list_name(std::string_view word) {
  return to_lower(word.substr(word.starts_with('!') ? 1 : 0));
}

std::string negation_of(std::string_view word) {
  return word.starts_with('!') ? std::string{word.substr(1)} : fmt::format("!{}", word);
}

}  // namespace translucent::cli::squid
