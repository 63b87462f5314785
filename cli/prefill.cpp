// `translucent prefill`: has a cache store a list of files and images.
#include <atomic>
#include <mutex>
#include <thread>

#include "cli/commands.h"
#include "cli/filler.h"
#include "cli/image_reference.h"
#include "common/secrets.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

/// A URL or an image may stand in place of a file.
std::vector<ConfigLine> lines_in(const std::string& word) {
  std::error_code unknown;
  const bool is_item =
      !std::filesystem::exists(word, unknown) && (word.find(':') != std::string::npos || ImageReference::parse(word));
  return is_item ? std::vector<ConfigLine>{{"argument", word}} : valid(read_config(word));
}

struct FillPlan {
  std::vector<ConfigLine> lines;
  Endpoint cache;
  ProxyAddress proxy;
  unsigned jobs = 0;
  std::vector<std::string> platforms;
};

struct FillOutcome {
  std::size_t fetched = 0;
  std::uint64_t bytes = 0;
  json::array failures;
};

FillOutcome fill(const FillPlan& plan, Pinner* pinner, bool prints_lines) {
  std::mutex mutex;
  FillOutcome outcome;
  Progress progress;
  const auto count_bytes = [&](std::uint64_t size) {
    const std::scoped_lock lock{mutex};
    progress.show(
        fmt::format("Fetched {} of {}, {}", outcome.fetched, plan.lines.size(), human_size(outcome.bytes += size)));
  };
  const auto record = [&](const ConfigLine& line, const Result<>& done) {
    const std::string url = printable(without_passwords(line.text));
    const std::scoped_lock lock{mutex};
    if (!done) {
      outcome.failures.push_back(json::object{
          {"place", printable(line.place)}, {"url", url}, {"problem", without_passwords(done.error().message)}});
      return;
    }
    ++outcome.fetched;
    if (prints_lines) progress.print(fmt::format("Pinned {} of {}: {}", outcome.fetched, plan.lines.size(), url));
  };
  std::atomic<std::size_t> next = 0;
  std::vector<std::jthread> workers;
  while (workers.size() < plan.jobs) {
    workers.emplace_back([&] {
      Filler filler{plan.cache, plan.proxy.login, pinner, count_bytes};
      for (std::size_t index = next++; index < plan.lines.size(); index = next++)
        record(plan.lines[index], fetch_line(filler, plan.lines[index].text, plan.platforms));
    });
  }
  workers.clear();
  return outcome;
}

Endpoint cache_at(const HostPort& proxy) {
  const auto servers = resolve(proxy, 5s);
  if (!servers) fail("{}", servers.error().message);
  const Endpoint server = servers->front();
  if (const auto health = HttpClient{HttpUrl::at(server, "/.translucent/health")}.ask("GET", 5s); !health)
    fail("no cache answers at {}: {}; give --proxy", server, health.error().message);
  return server;
}

}  // namespace

int prefill(Invocation& call) {
  FillPlan plan;
  call.options().add({"proxy", "[USER:PASSWORD@]HOST[:PORT]", "the cache", "127.0.0.1:3128"}, plan.proxy,
                     ProxyAddress::parse);
  call.options().add({"jobs", "N", "how many to fetch at once", "4"}, plan.jobs, CountParser{1, 64});
  call.options().add_list(
      {"platform", "OS/ARCH[/VARIANT]|all", "which builds of an image to fetch (default: this host's)"}, plan.platforms,
      parse_text);
  std::string pin_name;
  call.options().add({"pin", "NAME", "keep it all, and the stored indexes that lead to it, until 'unpin NAME'"},
                     pin_name, parse_text);
  Admin cache{call, "translucent-cache", cache_admin_port};
  call.offer_json();
  const auto words = call.read(0, 1);
  if (plan.platforms.empty()) plan.platforms.push_back(own_platform());
  plan.lines = lines_in(words.empty() || words.front() == "-" ? "/dev/stdin" : words.front());
  if (!pin_name.empty() && plan.lines.empty())
    fail("the list is empty, so nothing is pinned as '{}'", printable(pin_name));
  plan.cache = cache_at(plan.proxy.place);
  std::optional<Pinner> pinner;
  if (!pin_name.empty()) pinner.emplace(cache.on_host_of(plan.proxy.place), pin_name);

  const auto [fetched, bytes, failures] = fill(plan, pinner ? &*pinner : nullptr, pinner && !call.wants_json());
  const std::size_t indexes = pinner ? pinner->finish() : 0;

  if (call.wants_json()) {
    json::object summary{{"fetched", fetched}, {"bytes", bytes}, {"failures", failures}};
    if (pinner) summary["indexes"] = indexes;
    print_json(summary);
  } else {
    for (const json::value& failure : failures) {
      fmt::print(stderr, "{}: {}: {}\n", text_of(failure, "place"), text_of(failure, "url"),
                 text_of(failure, "problem"));
    }
    fmt::print("Fetched {} of {}, {}.\n", fetched, counted(plan.lines.size(), "URL"), human_size(bytes));
    if (pinner && fetched > 0)
      fmt::print("Pinned as {}, with {}.\n", pin_name, counted(indexes, "stored index", "stored indexes"));
    if (pinner && pinner->has_packages() && indexes == 0)
      fmt::print(stderr, "Clients need an index to find these files. Run the job through the cache, and pin again.\n");
  }
  return failures.empty() ? 0 : 1;
}

}  // namespace translucent::cli
