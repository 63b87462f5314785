// The commands about what a cache has stored.
#include <map>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/icp_query.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

/// All variants and slices of one URL.
struct StoredUrl {
  std::int64_t status = 0;
  std::int64_t fresh_seconds = INT64_MIN;
  bool is_whole = false;
  std::map<std::string, std::uint64_t> bytes_by_tier;

  std::uint64_t bytes() const {
    return std::ranges::max_element(bytes_by_tier, {}, [](const auto& tier) { return tier.second; })->second;
  }
};

std::map<std::string, StoredUrl> holdings_of(const Admin& cache, const std::string& pattern) {
  std::map<std::string, StoredUrl> holdings;
  Progress progress;
  for (std::string page = "0"; !page.empty();) {
    const json::value answer = cache.ask("/list", {{"pattern", pattern}, {"page", page}});
    for (const json::value& object : list_of(answer, "objects")) {
      StoredUrl& holding = holdings[percent_decoded(text_of(object, "url"))];
      holding.status = number_of(object, "status");
      holding.fresh_seconds = std::max(holding.fresh_seconds, number_of(object, "fresh_seconds"));
      holding.is_whole = holding.is_whole || !is_set(object, "is_slice");
      holding.bytes_by_tier[text_of(answer, "tier")] += number_of(object, "bytes");
    }
    page = text_of(answer, "next_page");
    progress.show(fmt::format("Found {}", counted(holdings.size(), "URL")));
  }
  return holdings;
}

std::string source_in_words(std::string_view source) {
  if (source == "origin") return "the origin, over verified TLS";
  if (source == "keyed-link") return "a cache that has the peer key";
  if (source == "clear") return "another cache, in clear";
  return "a source that is not recorded, so the origin has to confirm it";
}

void print_explanation(const json::value& answer) {
  Table facts;
  facts.add({"URL", text_of(answer, "url")});
  const std::int64_t fresh = number_of(answer, "fresh_seconds");
  if (!text_of(answer, "tier").empty()) {
    facts.add({"Stored", fmt::format("yes, a {} in {}{}", text_of(answer, "status"), text_of(answer, "tier"),
                                     is_set(answer, "varies") ? ", for requests of one variant" : "")});
    facts.add({"Fresh", fresh > 0 ? fmt::format("for another {}", human_time(fresh))
                                  : fmt::format("no, stale for {}", human_time(-fresh))});
    facts.add({"Lifetime", fmt::format("{}: {}", human_time(number_of(answer, "lifetime_seconds")),
                                       text_of(answer, "lifetime_reason"))});
    if (text_of(answer, "url").starts_with("https:"))
      facts.add({"Came from", source_in_words(text_of(answer, "source"))});
  } else {
    facts.add({"Stored", is_set(answer, "stored") ? "yes, in variants that depend on the request's fields"
                                                  : "no, unless in slices, which 'list' shows"});
  }
  facts.add({"Rule", text_of(answer, "rule").empty() ? "no freshness rule matches" : text_of(answer, "rule")});
  const json::array& routes = list_of(answer, "routes");
  if (routes.empty()) {
    facts.add({"A miss", is_set(answer, "denied") ? "is refused by the destination lists"
                                                  : "has no live parent, and may not go direct"});
  }
  for (const json::value& route : routes) {
    facts.add({&route == &routes.front() ? "A miss" : "",
               fmt::format("{} {} ({})", &route == &routes.front() ? "goes to" : "or else", text_of(route, "server"),
                           text_of(route, "way"))});
  }
  for (const json::value& route : list_of(answer, "passed_over")) {
    facts.add({"Passed over", fmt::format("{} ({}), which does not share a peer key with this cache",
                                          text_of(route, "server"), text_of(route, "way"))});
  }
  if (is_set(answer, "lacks_peer_key")) facts.add({"Other caches", "are not asked for https without --peer-key-file"});
  facts.print();
}

}  // namespace

int list(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  call.offer_json();
  const auto words = call.read(0, 1);
  const auto holdings = holdings_of(cache, words.empty() ? "" : words.front());

  Table table{{"SIZE", "STATUS", "FRESH FOR", "WHERE", "URL"}};
  json::array rows;
  for (const auto& [url, holding] : holdings) {
    const std::string where = holding.bytes_by_tier.size() > 1 ? "both" : holding.bytes_by_tier.begin()->first;
    if (call.wants_json()) {
      rows.push_back(json::object{{"url", printable(url)},
                                  {"bytes", holding.bytes()},
                                  {"status", holding.status},
                                  {"fresh_seconds", holding.fresh_seconds},
                                  {"where", where},
                                  {"whole", holding.is_whole}});
    } else {
      table.add({human_size(holding.bytes()), holding.is_whole ? std::to_string(holding.status) : "slices",
                 holding.fresh_seconds > 0 ? human_time(holding.fresh_seconds) : "stale", where, url});
    }
  }
  call.wants_json() ? print_json(rows) : table.print();
  return holdings.empty() ? exit_negative : 0;
}

int purge(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  std::string pattern;
  call.options().add({"pattern", "REGEX", "also every URL in which this is found, as 'list' shows them"}, pattern,
                     parse_text);
  call.offer_json();
  auto urls = call.read(0, SIZE_MAX);
  if (urls.empty() && pattern.empty()) throw UsageError{error("give a URL, or --pattern")};
  for (const std::string& url : urls) valid(Target::parse(url));
  if (!pattern.empty()) {
    for (const auto& [url, holding] : holdings_of(cache, pattern)) urls.push_back(url);
  }

  std::size_t purged = 0;
  for (Progress progress; const std::string& url : urls) {
    purged += is_set(cache.ask("/purge", {{"url", url}}), "was_stored") ? 1 : 0;
    progress.show(fmt::format("Purged {} of {}", purged, urls.size()));
  }
  if (call.wants_json()) {
    print_json(json::object{{"purged", purged}});
  } else {
    fmt::print("{}\n", purged == 0 ? "Nothing was stored." : fmt::format("Purged {}.", counted(purged, "URL")));
  }
  return purged == 0 ? exit_negative : 0;
}

int explain(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  call.offer_json();
  const std::string url = call.read(1, 1).front();
  valid(Target::parse(url));
  const json::value answer = cache.ask("/explain", {{"url", url}});
  call.wants_json() ? print_json(answer) : print_explanation(answer);
  return 0;
}

}  // namespace translucent::cli
