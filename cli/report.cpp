#include <fmt/chrono.h>
#include <unistd.h>
#include <zlib.h>

#include "cli/commands.h"
#include "cli/log_line.h"
#include "cli/log_summary.h"
#include "cli/output.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

constexpr std::size_t max_line_size = 128 * kibibyte;
constexpr std::size_t max_summary_size = 64 * mebibyte;

void refuse_unread_encoding(const std::string& name, std::string_view start) {
  if (const auto encoding = UnreadEncoding::of(start)) {
    throw UsageError{error("cannot read {}: it is {}; run '{} FILE | translucent report -'", name, encoding->name,
                           encoding->decoder)};
  }
}

/// zlib reads a plain file as it is.
void read_file(const std::string& name, LogSummary& summary, Progress& progress) {
  const std::unique_ptr<gzFile_s, int (*)(gzFile)> file{
      name == "-" ? gzdopen(dup(STDIN_FILENO), "r") : gzopen(name.c_str(), "r"), gzclose};
  if (!file) throw UsageError{error("cannot read {}: {}", name, errno_text())};
  std::string block(max_line_size, '\0');
  std::string pending;
  std::optional<bool> is_summary;
  bool is_skipping = false;
  for (int size = 0; (size = gzread(file.get(), block.data(), block.size())) > 0;) {
    pending.append(block, 0, size);
    if (!is_summary) {
      refuse_unread_encoding(name, pending);
      if (pending.starts_with("\xef\xbb\xbf")) pending.erase(0, 3);
      is_summary = trim(pending).starts_with('{') && pending.find("translucent_report") != std::string::npos;
    }
    if (*is_summary && pending.size() > max_summary_size) {
      throw UsageError{error("{} is too large for a summary", name)};
    }
    if (*is_summary) continue;

    std::ranges::replace(pending, '\r', '\n');
    std::string_view rest = pending;
    for (; rest.find('\n') != std::string_view::npos; rest = cut(rest, '\n').second) {
      if (!std::exchange(is_skipping, false)) summary.add_line(cut(rest, '\n').first);
    }
    if (rest.size() > max_line_size && !std::exchange(is_skipping, true)) ++summary.bad_lines;
    pending = is_skipping ? "" : std::string{rest};
    progress.show(fmt::format("{}: {} so far", name, counted(summary.total.requests, "request")));
  }

  int code = Z_OK;
  const std::string problem = gzerror(file.get(), &code);
  if (code == Z_ERRNO) throw UsageError{error("cannot read {}", problem)};
  if (code != Z_OK) fmt::print(stderr, "translucent: {}; what came before is counted\n", printable(problem));
  if (is_summary != true) return summary.add_line(pending);
  if (const auto merged = summary.merge(pending); !merged) {
    throw UsageError{error("cannot read {}: {}", name, merged.error().message)};
  }
}

void print_breakdown(const std::string& head, const LogSummary::Breakdown& breakdown, std::size_t most, bool has_hits) {
  std::vector<std::pair<std::string, LogSummary::Tally>> rows{breakdown.tallies.begin(), breakdown.tallies.end()};
  std::ranges::stable_sort(rows, std::greater{}, [](const auto& row) { return row.second.requests; });
  Table table{has_hits ? Table::Row{head, "REQUESTS", "BYTES", "HITS", "HIT RATIO", "SAVED"}
                       : Table::Row{head, "REQUESTS", "BYTES"}};
  for (const auto& [name, tally] : std::span{rows}.first(std::min(rows.size(), most))) {
    Table::Row row{name, std::to_string(tally.requests), human_size(tally.bytes)};
    if (has_hits) {
      row.insert(row.end(),
                 {std::to_string(tally.hits), percent(tally.hits, tally.requests), human_size(tally.saved_bytes)});
    }
    table.add(std::move(row));
  }
  if (table.is_empty()) return;
  fmt::print("\n");
  table.print();
  if (rows.size() > most) fmt::print("and {} more; see --top\n", rows.size() - most);
}

void print_summary(const LogSummary& summary, std::size_t most) {
  const auto date = [](std::uint64_t time) {
    return fmt::format("{:%F %T}", fmt::gmtime(static_cast<std::time_t>(time)));
  };
  const LogSummary::Tally& total = summary.total;
  Table facts;
  if (total.requests > 0) {
    facts.add({"Period", fmt::format("{} to {} UTC", date(summary.first_time), date(summary.last_time))});
  }
  facts.add({"Requests", std::to_string(total.requests)});
  facts.add({"Hit ratio",
             fmt::format("{} (revalidations and shared fetches count as hits)", percent(total.hits, total.requests))});
  facts.add({"Bytes sent", human_size(total.bytes)});
  facts.add(
      {"Bytes saved", fmt::format("{} ({})", human_size(total.saved_bytes), percent(total.saved_bytes, total.bytes))});
  if (summary.icp_queries > 0) facts.add({"ICP queries", std::to_string(summary.icp_queries)});
  if (summary.bad_lines > 0) {
    facts.add({"Bad lines", fmt::format("{}, in none of Squid's formats", summary.bad_lines)});
  }
  facts.print();
  print_breakdown("RESULT", summary.results, most, false);
  print_breakdown("FETCHED FROM", summary.peers, most, false);
  print_breakdown("FORMAT", summary.formats, most, true);
  print_breakdown("SITE", summary.sites, most, true);
}

}  // namespace

int report(Invocation& call) {
  unsigned most = 0;
  call.options().add({"top", "N", "how many rows a table has", "20"}, most, CountParser{1, 1'000'000});
  call.offer_json();
  LogSummary summary;
  for (Progress progress; const std::string& file : call.read(1, SIZE_MAX)) read_file(file, summary, progress);
  call.wants_json() ? print_json(summary.to_json()) : print_summary(summary, most);
  return summary.total.requests == 0 ? exit_negative : 0;
}

}  // namespace translucent::cli
