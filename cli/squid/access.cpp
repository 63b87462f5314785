#include "cli/squid/access.h"

#include "common/text.h"

namespace translucent::cli::squid {
namespace {

constexpr std::size_t max_exceptions = 64;
// The cache reads a config of 16 MiB and 500,000 lines at most, and a rule may take three lines.
constexpr std::size_t max_size_of_rules = 12'000'000;
constexpr std::size_t max_rules = 150'000;

class RuleReader {
 public:
  RuleReader(Draft& draft, Lists& lists) : draft_{draft}, lists_{lists} {
    const auto names = lists.logins() ? lists.logins()->locked_out() : std::vector<std::string>{};
    if (!names.empty()) locked_out_ = Condition::of({"user", joined(names, ",")});
  }

  /// Ends the list with what Squid does when no line matches: the opposite of the last line.
  void read_http_access() {
    bool allows_rest = false;
    for (const Line* line : well_formed(draft_.take({"http_access"}))) {
      const bool allows = line->words[0] == "allow";
      const Words names = Words{line->words}.subspan(1);
      allows_rest = !allows && line->is_certain;
      if (has_ended()) {
        draft_.note(*line, Fate::no_effect, "an earlier line decides every request");
      } else if (allows && line->has("manager") && !asks_for_login(names)) {
        draft_.note(*line, Fate::no_effect, "there is no cache manager; see 'translucent status'");
      } else {
        add(*line, allows, names);
      }
    }
    if (has_ended()) return;
    rules.push_back({allows_rest});
    if (allows_rest) {
      draft_.warnings.emplace_back(
          "The last http_access line denies, so Squid allows all other clients. So do these rules.");
    }
  }

  /// A second list that a request has to pass becomes denials, each less what the lines before it allow.
  void read_filter(std::string_view directive, std::vector<std::string> scope) {
    const auto lines = well_formed(draft_.take({directive}));
    for (const Line* line : lines) {
      const bool allows = line->words[0] == "allow";
      if (!filter_by(*line, allows, scope)) return;
      if (allows && line == lines.back()) add(*line, false, scope);
    }
  }

  /// Squid also judged the requests within a tunnel that it decrypted. If that could refuse some, the tunnel is
  /// refused.
  void read_bumping(bool judges_within) {
    std::vector<std::string> scope{"CONNECT"};
    for (const Line* line : draft_.take({"ssl_bump"})) {
      const std::string action = line->words.empty() ? "peek" : line->words[0];
      const bool decrypts = is_among(action, "bump stare server-first client-first allow");
      if (decrypts && judges_within) {
        draft_.note(*line, Fate::restriction, "rules looked into these tunnels, so they are refused");
      }
      const bool denies = action == "terminate" || (decrypts && judges_within);
      if ((denies || is_among(action, "splice none deny")) && !filter_by(*line, !denies, scope)) return;
    }
  }

  bool has_ended() const { return !rules.empty() && rules.back().conditions.empty(); }

  std::vector<Rule> rules;

 private:
  std::vector<const Line*> well_formed(std::vector<const Line*> lines) {
    std::erase_if(lines, [&](const Line* line) {
      const bool is_skipped = line->words.size() < 2 || !is_among(line->words[0], "allow deny");
      if (is_skipped) draft_.note(*line, Fate::left_out, "Squid skips it too; write allow or deny, and a list");
      return is_skipped;
    });
    return lines;
  }

  bool asks_for_login(Words names) const {
    return std::ranges::any_of(names, [&](const std::string& name) { return lists_.login_of(name) != Login::none; });
  }

  /// False if no request gets past the line.
  bool filter_by(const Line& line, bool allows, std::vector<std::string>& scope) {
    std::vector<std::string> names = scope;
    names.insert(names.end(), line.words.begin() + 1, line.words.end());
    const Words own = Words{names}.subspan(scope.size());
    if (!allows) {
      add(line, false, names);
    } else if (line.is_certain && own.size() == 1 && scope.size() < max_exceptions) {
      scope.push_back(negation_of(own[0]));
    } else {
      doubts_.push_back(&line);
    }
    return !line.is_certain || !lists_.match(own, Bound::sure).is_all();
  }

  void add(const Line& line, bool allows, Words names) {
    Match match = lists_.match(names, allows ? Bound::sure : Bound::possible);
    if (!line.is_certain) {
      match.doubt = "it is under a condition that only Squid can decide";
      if (allows) match.terms.clear();
    }
    if (!match.doubt.empty()) {
      draft_.note(
          line, Fate::restriction,
          fmt::format("{}, so it {}", match.doubt, allows ? "lets fewer requests in" : "refuses more requests"));
    }
    if (!allows && line.directive != "http_access" && !match.terms.empty()) {
      for (const Line* exception : std::exchange(doubts_, {})) {
        draft_.note(*exception, Fate::restriction, "it is no exception to the denials that follow");
      }
      if (line.directive == "miss_access") draft_.note(line, Fate::restriction, "hits are refused as well as misses");
    }
    guard_login(line, names, match);
    for (Term& term : match.terms) push(line, {allows, std::move(term)});
  }

  // Squid refuses a client without a password as soon as it comes to a list of users, whatever the line goes on to say.
  void guard_login(const Line& line, Words names, const Match& match) {
    for (std::size_t at = 0; at < names.size(); ++at) {
      const Login login = lists_.login_of(names[at]);
      if (login == Login::none) continue;
      const bool is_asked = match.doubt.empty() && !match.terms.empty() &&
                            std::ranges::any_of(match.terms[0], [](auto& one) { return one.test->kind == "user"; });
      for (const Term& before : lists_.match(names.first(at), Bound::possible).terms) {
        const auto deny_if = [&](const Condition& condition) {
          Term term = before;
          term.push_back(condition);
          push(line, {false, term});
        };
        if (login == Login::unknown) push(line, {false, before});
        if (login == Login::from_file && locked_out_) deny_if(*locked_out_);
        if (login == Login::from_file && !is_asked) deny_if({Condition::of({"user", "*"}).test, true});
      }
      if (login == Login::unknown) return;
    }
  }

  void push(const Line& line, Rule rule) {
    if (has_ended()) return;
    for (const Condition& one : rule.conditions) size_ += one.test->value.size() + one.test->ranges.size() + 8;
    if (size_ > max_size_of_rules || rules.size() == max_rules) {
      draft_.note(line, Fate::restriction, "the rules grow too large here, so all other requests are refused");
      rule = {};
    }
    rules.push_back(std::move(rule));
  }

  Draft& draft_;
  Lists& lists_;
  std::optional<Condition> locked_out_;
  /// Lines of a filter that allow, and that its denials could not leave out.
  std::vector<const Line*> doubts_;
  std::size_t size_ = 0;
};

bool looks_within_tunnels(const Rule& rule) {
  return std::ranges::any_of(rule.conditions, [&](const Condition& one) {
    const Test& test = *one.test;
    // To allow CONNECT is not to allow the requests within.
    if (test.kind == "method") return test.value != "CONNECT" || one.is_negated != rule.allows;
    return test.kind == "url" && !test.value.ends_with("/squid-internal-mgr/");
  });
}

}  // namespace

std::vector<Rule> read_access(Draft& draft, Lists& lists) {
  for (const Line* line : draft.take({"url_rewrite_program", "redirect_program", "adaptation_access", "icap_access"})) {
    if (!line->has("deny")) draft.refuse_all(*line, "no helper can filter requests here");
  }
  RuleReader main{draft, lists};
  main.read_http_access();

  RuleReader filters{draft, lists};
  filters.read_filter("adapted_http_access", {});
  filters.read_filter("miss_access", {});
  filters.read_filter("http_reply_access", {"!CONNECT"});
  filters.read_bumping(std::ranges::any_of(main.rules, looks_within_tunnels) ||
                       std::ranges::any_of(filters.rules, looks_within_tunnels));
  if (!filters.has_ended()) std::ranges::move(main.rules, std::back_inserter(filters.rules));
  return std::move(filters.rules);
}

}  // namespace translucent::cli::squid
