#include "cli/squid/parts.h"
#include "common/text.h"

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

// The settings are only suggested, since the cache would not start without an authority for just these hosts.
void suggest_decryption(Draft& draft, const Lists& lists) {
  std::set<std::string> names;
  std::vector<std::string> hosts;
  for (const Line* line : draft.take_certain({"ssl_bump"})) {
    if (line->words.empty() || !is_among(line->words[0], "bump server-first client-first")) continue;
    const auto listed = line->words.size() == 2 ? lists.hosts_in(line->words[1]) : std::nullopt;
    if (listed && names.insert(line->words[1]).second) hosts.push_back(*listed);
    draft.note(*line, Fate::left_out,
               listed ? "decrypting needs a new authority; see the comment at the top"
                      : "only listed hosts can be decrypted; see 'translucent help authority'");
  }
  if (hosts.empty()) return;
  draft.remarks.insert(draft.remarks.end(),
                       {"To decrypt as ssl_bump did, run this command, and then add the two settings:",
                        "  translucent authority /etc/translucent/authority " + joined(hosts, ","),
                        "  authority = /etc/translucent/authority", "  decrypt = " + joined(hosts, ",")});
}

}  // namespace

void convert_storing(Draft& draft, Lists& lists) {
  convert_store_access(draft, lists, draft.take({"cache", "no_cache"}));
  convert_store_access(draft, lists, draft.take({"store_miss"}));
  convert_store_access(draft, lists, draft.take({"send_hit"}));
  suggest_decryption(draft, lists);
}

}  // namespace translucent::cli::squid
