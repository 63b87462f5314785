#pragma once

#include "cli/squid/lists.h"

namespace translucent::cli::squid {

struct Rule {
  bool allows = false;
  Term conditions;
};

/// http_access, and the other directives that refuse requests, as one list of rules that allows no more than they do.
/// The last rule, and only that one, has no conditions.
std::vector<Rule> read_access(Draft& draft, Lists& lists);

/// Writes the rules as plain options where those say the same.
void write_access(Draft& draft, const Lists& lists, std::vector<Rule> rules);

}  // namespace translucent::cli::squid
