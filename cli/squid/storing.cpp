#include "cli/squid/parts.h"

namespace translucent::cli::squid {
namespace {

/// Where a denial cannot be said exactly, more is kept out of the store. False once that is everything.
bool never_store(Draft& draft, const Line& line, const Match& match, std::set<const Test*>& written) {
  const auto is_sayable = [](const Condition& one) {
    return one.is("url") || (one.is("to") && one.test->ranges.empty());
  };
  for (const Term& term : match.terms) {
    const auto found = std::ranges::find_if(term, is_sayable);
    if (!match.doubt.empty() || term.size() > (found == term.end() ? 0U : 1U)) {
      draft.note(line, Fate::restriction, "only hosts and URLs can be kept out of the store, so less is stored");
    }
    if (found == term.end()) {
      draft.set("never-store-url", ".");
      return false;
    }
    if (written.insert(found->test.get()).second) {
      draft.set(found->is("to") ? "never-store" : "never-store-url", found->test->value);
    }
  }
  return true;
}

void convert_store_access(Draft& draft, Lists& lists, const std::vector<const Line*>& lines) {
  std::set<const Test*> written;
  const Line* exception = nullptr;
  for (const Line* line : lines) {
    if (line->words.size() < 2) continue;
    const Words names = Words{line->words}.subspan(1);
    const bool allows = line->words[0] == "allow";
    if (allows && line->is_certain && lists.match(names, Bound::sure).is_all()) return;
    if (allows) exception = line;
    // After a last line that allows, Squid denies the rest.
    if (allows && line != lines.back()) continue;
    if (exception != nullptr) draft.note(*exception, Fate::restriction, "it is no exception to what is never stored");
    if (!never_store(draft, *line, allows ? Match::all() : lists.match(names, Bound::possible), written)) return;
  }
}

}  // namespace

void convert_storing(Draft& draft, Lists& lists) {
  convert_store_access(draft, lists, draft.take({"cache", "no_cache"}));
  convert_store_access(draft, lists, draft.take({"store_miss"}));
  convert_store_access(draft, lists, draft.take({"send_hit"}));
}

}  // namespace translucent::cli::squid
