// Replays one workload through each way in which caches cooperate, on the real programs, and checks what the papers
// claim of their messages. docs/guides/choosing.md has the method and the figures.
//
// workload.h makes the requests, method.h lays out the caches, network.h runs them, replay.h plays the clients,
// measurement.h counts, and claims.h judges.
#include <set>

#include "bench/comparison/claims.h"
#include "bench/harness.h"
#include "common/system/descriptor_limit.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"

namespace translucent::comparison {
namespace {

constexpr std::uint64_t least_storage_for_a_cache = 64 * kibibyte;

Result<std::pair<std::string, std::string>> parse_setting(std::string_view text) {
  const auto [name, value] = cut(text, '=');
  if (name.empty() || value.empty() || name.starts_with('-')) {
    return error("'{}' is not OPTION=VALUE; write one like next-hop-ttl=5m", text);
  }
  return std::pair{fmt::format("--{}", name), std::string{value}};
}

Result<std::uint64_t> parse_largest(std::string_view text) {
  auto size = parse_size(text);
  if (size && (*size < kibibyte || *size > 16 * mebibyte)) return error("'{}' is not between 1K and 16M", text);
  return size;
}

Result<Duration> parse_delay(std::string_view text) {
  auto delay = parse_duration(text);
  if (delay && *delay > 5s) return error("'{}' is longer than 5s, and clients would give up", text);
  return delay;
}

struct Plan {
  std::string log;
  unsigned requests = 0;
  std::uint64_t largest = 0;
  ZipfShape zipf;
  std::vector<unsigned> sizes;
  std::vector<Method> methods;
  std::optional<std::uint64_t> storage;
  Conditions conditions;

  Options options() {
    Options options;
    options.add({"log", "FILE", "replay this Squid access.log, plain or gzipped, in place of a Zipf workload"}, log,
                parse_text);
    options.add({"requests", "N", "how many; the first half only warms the caches", "14000"}, requests,
                CountParser{2, 5'000'000});
    options.add({"largest", "SIZE", "cut a log's objects to this size", "1M"}, largest, parse_largest);
    options.add({"seed", "N", "of the Zipf workload", "1"}, zipf.seed, CountParser{0, UINT32_MAX});
    options.add({"objects", "N", "in the Zipf workload", "10000"}, zipf.objects, CountParser{1, 10'000'000});
    options.add({"sites", "N", "in the Zipf workload", "100"}, zipf.sites, CountParser{1, Workload::max_sites});
    options.add_list({"caches", "N", "run with so many caches", "4 16"}, sizes, CountParser{2, 32});
    options.add_list({"method", "NAME", "run this method (default: all)"}, methods, parse_method);
    options.add({"storage", "SIZE", "memory of all caches together (default: a third of the objects' bytes, to 1G)"},
                storage, parse_size);
    options.add({"rate", "N", "measured requests a second", "1000"}, conditions.rate, CountParser{1, 1'000'000});
    options.add({"origin-delay", "TIME", "how long an origin takes to answer", "20ms"}, conditions.origin_delay,
                parse_delay);
    options.add_list({"set", "OPTION=VALUE", "give every cache this option"}, conditions.settings, parse_setting);
    return options;
  }

  Workload workload() const {
    return log.empty() ? zipf_workload(zipf, requests) : valid(read_access_log(log, requests, largest));
  }

  std::uint64_t storage_for(const Workload& workload) const {
    const std::uint64_t least = least_storage_for_a_cache * std::ranges::max(sizes);
    if (storage && *storage < least) throw UsageError{error("--storage: these caches need {}K", least / kibibyte)};
    return storage.value_or(std::clamp(workload.distinct_bytes() / 3, least, gibibyte));
  }
};

double mebibytes(std::uint64_t bytes) {
  return static_cast<double>(bytes) / mebibyte;
}

void print_plan(const Workload& workload, const Conditions& conditions) {
  fmt::print("{}\n{} requests from {} clients, for {} objects of {:.1f} MiB on {} sites\n", workload.description,
             workload.requests.size(), workload.clients, workload.objects.size(), mebibytes(workload.distinct_bytes()),
             workload.sites);
  fmt::print("The last {} are measured, at {} a second. Origins take {} ms. Every method has {:.1f} MiB in all.\n",
             workload.measured().size(), conditions.rate, conditions.origin_delay / 1ms, mebibytes(conditions.storage));
}

void print_head(unsigned caches, const Workload& workload) {
  if (workload.clients < caches) fmt::print("\nThere are fewer clients than caches, so some caches have none.");
  constexpr std::string_view layout = "{:<18}{:>14}{:>16}{:>10}{:>12}{:>17}{:>29}\n";
  fmt::print("\n");
  fmt::print(layout, "", "Hit ratio, %", "MiB from", "Messages", "Background", "Stored", "Latency, ms");
  fmt::print(layout, fmt::format("{} caches", caches), "first    all", "origins  caches", "per miss", "per second",
             "objects  copies", "cache  origin   mean    99%");
}

std::string in_milliseconds(std::optional<Duration> time) {
  return time ? fmt::format("{:.2f}", std::chrono::duration<double, std::milli>{*time}.count()) : "-";
}

void print_row(const Measurement& run) {
  fmt::print("{:<18}{:>7.1f}{:>7.1f}{:>8.1f}{:>8.1f}{:>10.2f}{:>12.0f}{:>9}{:>8.2f}{:>7}{:>8}{:>7}{:>7}{}\n",
             name_of(run.method), 100 * (1 - ratio(run.misses, run.requests)),
             100 * (1 - ratio(run.origin.requests, run.requests)), mebibytes(run.origin.bytes),
             mebibytes(run.bytes_between_caches), run.messages_per_miss(), run.background_rate, run.stored.objects,
             ratio(run.stored.copies, run.stored.objects), in_milliseconds(run.latency.from_other_cache),
             in_milliseconds(run.latency.from_origin), in_milliseconds(run.latency.mean),
             in_milliseconds(run.latency.slowest_percent), run.kept_pace ? "" : "  (below the rate)");
  std::fflush(stdout);
}

int compare(Plan plan) {
  if (plan.methods.empty()) plan.methods.assign(all_methods.begin(), all_methods.end());
  const Workload workload = plan.workload();
  plan.conditions.storage = plan.storage_for(workload);
  print_plan(workload, plan.conditions);

  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  raise_descriptor_limit();  // Each client thread may come to hold a connection to each cache.
  std::vector<Measurement> runs;
  for (const unsigned caches : std::set<unsigned>{plan.sizes.begin(), plan.sizes.end()}) {
    print_head(caches, workload);
    for (const Method method : std::set<Method>{plan.methods.begin(), plan.methods.end()}) {
      print_row(runs.emplace_back(measure({method, caches}, workload, plan.conditions)));
    }
  }

  fmt::print("\nEvery body was right.\n");
  const std::vector<Claim> claims = judge(runs);
  for (const auto& [holds, text] : claims) fmt::print("{}  {}\n", holds ? "holds" : "FAILS", text);
  return std::ranges::all_of(claims, &Claim::holds) ? 0 : 1;
}

}  // namespace
}  // namespace translucent::comparison

int main(int argc, char** argv) {
  return translucent::run_plan("compare", "Replays one workload through each way in which caches cooperate.", argc,
                               argv, translucent::comparison::compare);
}
