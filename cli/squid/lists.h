// Squid's named lists (acl), as conditions of the cache's rules.
//
// A list that cannot be said exactly has two bounds: what is sure to match it, and what may. A rule that allows takes
// the first and one that denies takes the second, so that an error always refuses.
#pragma once

#include <memory>

#include "cli/squid/logins.h"
#include "cli/squid/ranges.h"

namespace translucent::cli::squid {

/// One KIND=VALUE of a rule. Many rules may share it.
struct Test {
  std::string kind;
  std::string value;
  /// For clients, whose `value` is the name of a group of them, and for destinations by address.
  std::vector<Prefix> ranges;
  std::vector<PortRange> ports;
  /// For a URL with an address, Squid tests the name that reverse DNS gives. The cache does not look that up.
  bool lacks_reverse_names = false;
};

struct Condition {
  std::shared_ptr<const Test> test;
  bool is_negated = false;

  static Condition of(Test test) { return {std::make_shared<const Test>(std::move(test))}; }
  bool is(std::string_view kind, bool negated = false) const { return test->kind == kind && is_negated == negated; }
};

/// All of these hold.
using Term = std::vector<Condition>;

enum class Bound { sure, possible };

/// The requests for which one of the terms holds.
struct Match {
  std::vector<Term> terms;
  /// Why it is only a bound, if it is.
  std::string doubt;

  static Match all() { return {{Term{}}}; }
  static Match unknown(Bound bound, std::string doubt);
  bool is_all() const { return !terms.empty() && terms.back().empty(); }
};

/// Whether testing a list makes Squid ask for a password, which refuses a client that has none.
enum class Login { none, from_file, unknown };

class Lists {
 public:
  /// Takes every acl line, since a rule also covers what later lines add to its lists.
  Lists(Draft& draft, const Files& files);

  /// The requests that match all of `names`, each of which may start with '!'.
  Match match(Words names, Bound bound);
  Login login_of(std::string_view name) const;
  /// The hosts in a list, if it is just that, and is read whole.
  Result<std::string> hosts_in(std::string_view name) const;
  /// Whether it is a list of the type at_step that names just this step.
  bool is_step(std::string_view name, std::string_view step) const;
  const Result<Logins>& logins() const { return logins_; }

 private:
  struct List {
    std::string type;
    std::vector<const Line*> lines;
    /// One of these holds.
    std::vector<Condition> sure;
    /// What else may match, where that is known.
    std::vector<Condition> perhaps;
    bool is_everyone = false;
    bool is_open_ended = false;
    std::string doubt;
    Login login = Login::none;
    /// For any-of and all-of, by negation and bound.
    std::map<std::pair<bool, Bound>, Match> known;
  };
  class Reader;

  Match match_one(std::string_view name, Bound bound, unsigned depth);
  Match match_group(const List& list, bool is_negated, Bound bound, unsigned depth);
  void find_logins_in_groups();

  Draft& draft_;
  Result<Logins> logins_;
  /// By their names in lower case.
  std::map<std::string, List, std::less<>> lists_;
};

/// The list's name in "[!]NAME".
std::string list_name(std::string_view word);
std::string negation_of(std::string_view word);

}  // namespace translucent::cli::squid
