// The commands about what a cache has stored.
#include <map>
#include <set>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/icp_query.h"
#include "common/formats/digest.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

/// All variants and slices of one URL.
struct StoredUrl {
  std::int64_t status = 0;
  std::int64_t fresh_seconds = INT64_MIN;
  bool is_whole = false;
  bool is_name = true;
  std::string digest;
  bool is_public = false;
  bool is_private = true;
  std::map<std::string, std::uint64_t> bytes_by_tier;

  std::string kind() const {
    if (is_name) return "name";
    if (digest.empty() && is_whole && is_private) return "private";
    if (digest.empty()) return is_whole ? std::to_string(status) : "slices";
    return !is_whole ? "partial" : is_public ? "public" : "private";
  }

  std::string where() const {
    const bool is_in_bucket = bytes_by_tier.contains("bucket");
    const std::size_t here = bytes_by_tier.size() - (is_in_bucket ? 1 : 0);
    if (here == 0) return "bucket";
    return (here > 1 ? "both" : bytes_by_tier.rbegin()->first) + (is_in_bucket ? "+bucket" : "");
  }

  std::uint64_t bytes() const {
    return std::ranges::max_element(bytes_by_tier, {}, [](const auto& tier) { return tier.second; })->second;
  }
};

/// What a command could not do. It goes on all the same, since one disk or member that is out of reach must not keep it
/// from all the others.
class Failures {
 public:
  void add(const std::string& reason) {
    if (!reason.empty() && reasons_.size() < max_reasons) reasons_.insert(reason);
  }

  void fail_if_any() const {
    if (!reasons_.empty()) fail("{}", fmt::join(reasons_, "; "));
  }

 private:
  static constexpr std::size_t max_reasons = 5;

  std::set<std::string> reasons_;
};

std::map<std::string, StoredUrl> holdings_of(const Admin& cache, const std::string& pattern, bool with_bucket,
                                             Failures& failures) {
  std::map<std::string, StoredUrl> holdings;
  std::int64_t concealed = 0;
  std::optional<Progress> progress{std::in_place};
  for (std::string page = "0"; !page.empty();) {
    AdminQuery query{{"pattern", pattern}, {"page", page}};
    if (with_bucket) query["bucket"] = "true";
    const json::value answer = cache.ask("/list", query);
    failures.add(text_of(answer, "failure"));
    for (const json::value& object : list_of(answer, "objects")) {
      StoredUrl& holding = holdings[percent_decoded(text_of(object, "url"))];
      holding.is_name = holding.is_name && is_set(object, "is_name");
      if (!text_of(object, "digest").empty()) holding.digest = text_of(object, "digest");
      holding.is_public = holding.is_public || is_set(object, "is_public");
      holding.is_private = holding.is_private && is_set(object, "is_private");
      holding.status = number_of(object, "status");
      holding.fresh_seconds = std::max(holding.fresh_seconds, number_of(object, "fresh_seconds"));
      holding.is_whole = holding.is_whole || (!is_set(object, "is_slice") && !is_set(object, "is_partial"));
      holding.bytes_by_tier[text_of(answer, "tier")] += number_of(object, "bytes");
    }
    concealed += number_of(answer, "concealed");
    page = text_of(answer, "next_page");
    progress->show(fmt::format("Found {}", counted(holdings.size(), "URL")));
  }
  progress.reset();
  if (holdings.empty() && concealed > 0 && !Digest::parse(pattern)) {
    fmt::print(stderr, "No pattern can match the query of {} on disk. Give a whole URL, or match its path.\n",
               counted(concealed, "object"));
  }
  return holdings;
}

}  // namespace

int list(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  bool with_bucket = false;
  call.options().add_switch("bucket", "also what is in the bucket, which takes a request for each object", with_bucket);
  call.offer_json();
  const auto words = call.read(0, 1);
  Failures failures;
  const auto holdings = holdings_of(cache, words.empty() ? "" : words.front(), with_bucket, failures);

  Table table{{"SIZE", "STATUS", "FRESH FOR", "WHERE", "URL"}};
  json::array rows;
  for (const auto& [url, holding] : holdings) {
    const std::string where = holding.where();
    if (call.wants_json()) {
      rows.push_back(json::object{{"url", printable(url)},
                                  {"bytes", holding.bytes()},
                                  {"status", holding.status},
                                  {"fresh_seconds", holding.fresh_seconds},
                                  {"where", where},
                                  {"whole", holding.is_whole}});
      if (!holding.digest.empty())
        rows.back().as_object().insert({{"digest", holding.digest}, {"public", holding.is_public}});
      if (holding.is_private) rows.back().as_object()["public"] = false;
    } else {
      table.add({human_size(holding.bytes()), holding.kind(),
                 holding.fresh_seconds > 0 ? human_time(holding.fresh_seconds) : "stale", where, url});
    }
  }
  call.wants_json() ? print_json(rows) : table.print();
  failures.fail_if_any();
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
  for (const std::string& url : urls) {
    if (!Digest::parse(url)) valid(Target::parse(url));
  }
  Failures failures;
  // A digest stands for its private copies too.
  std::vector<std::string> patterns;
  std::ranges::copy_if(urls, std::back_inserter(patterns),
                       [](const std::string& url) { return Digest::parse(url).has_value(); });
  for (const std::string& digest : patterns) {
    for (const auto& [url, holding] : holdings_of(cache, digest, true, failures)) urls.push_back(url);
  }
  if (!pattern.empty()) {
    patterns.push_back(pattern);
    for (const auto& [url, holding] : holdings_of(cache, pattern, true, failures)) {
      if (holding.is_public) urls.push_back(holding.digest);
      urls.push_back(url);
    }
  }

  std::size_t purged = 0;
  const auto purge_by = [&](const AdminQuery& query) {
    const auto answer = cache.attempt("/purge", query);
    if (!answer) return failures.add(answer.error().message);
    purged += is_set(*answer, "was_stored") ? 1 : number_of(*answer, "purged");
  };
  for (Progress progress; const std::string& url : urls) {
    purge_by({{"url", url}});
    progress.show(fmt::format("Purged {} of {}", purged, urls.size()));
  }
  // The list had only this member's objects. A status with no last named caches is of a release that purges one cache.
  if (!patterns.empty() && !cache.status().as_object().contains("last_named")) patterns.clear();
  for (const std::string& one : patterns) purge_by({{"pattern", one}});
  failures.fail_if_any();

  if (call.wants_json()) {
    print_json(json::object{{"purged", purged}});
  } else {
    fmt::print("{}\n", purged == 0 ? "Nothing was stored." : fmt::format("Purged {}.", counted(purged, "URL")));
  }
  return purged == 0 ? exit_negative : 0;
}

}  // namespace translucent::cli
