// The longest outage that a client of a two-member cluster sees after a fault, with translucent-cfpd and with
// keepalived.
//
// Each fault strikes a new cluster at a random moment. The client opens a connection to the cluster address every 2 ms
// and gives it 10 ms to get the cache's health page. The outage is the longest time between two that succeed. The
// three contestants run side by side, so that whatever else the machine does falls on all of them alike.
#include <csignal>
#include <future>
#include <map>
#include <random>

#include "common/daemon/program.h"
#include "common/http/client.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::testbed {
namespace {

using Milliseconds = std::chrono::duration<double, std::milli>;

enum class Fault { host_lost, cache_killed, clean_stop, daemon_killed };
constexpr std::array fault_names{"Host lost", "Cache killed", "Clean stop", "Daemon killed"};

struct Contestant {
  std::string_view name;
  /// For keepalived. Empty for translucent-cfpd.
  std::string_view vrrp_timing;
};

constexpr std::array<Contestant, 3> contestants{{{"translucent-cfpd", ""},
                                                 {"keepalived, default", "advert_int 1"},
                                                 {"keepalived, 100 ms", "version 3\nadvert_int 0.1"}}};

constexpr std::string_view network = "host client\ncache m1\ncache m2\nlink client m1 m2\ncluster service m1 m2";
constexpr std::string_view health_path = "/.translucent/health";

/// Asks the cluster for as long as it lives.
class Client {
 public:
  explicit Client(const Testbed& net)
      : thread_{[this, &net](const std::stop_token& stop) { net.site().inside("client", [&] { ask(net, stop); }); }} {}

  /// Since the last call. An outage that has not ended counts too.
  Duration take_longest_outage() { return std::max(longest_.exchange({}), Clock::now() - last_success_.load()); }
  bool is_served() const { return Clock::now() - last_success_.load() < 20ms; }

 private:
  void ask(const Testbed& net, const std::stop_token& stop) {
    const HttpUrl url = HttpUrl::at({net.address("service"), Testbed::proxy_port}, std::string{health_path});
    for (; !stop.stop_requested(); std::this_thread::sleep_for(2ms)) {
      const auto reply = HttpClient{url}.ask("GET", 10ms);
      if (!reply || reply->status != 200) continue;
      const Instant now = Clock::now();
      longest_ = std::max(longest_.load(), now - last_success_.exchange(now));
    }
  }

  std::atomic<Instant> last_success_;
  std::atomic<Duration> longest_;
  std::jthread thread_;
};

Process start_keepalived(const Testbed& net, const std::string& node, std::string_view timing, int priority) {
  const std::string base = net.file(node);
  write_file(base + ".conf", fmt::format(R"(
    global_defs {{
      script_user root
    }}
    vrrp_script cache {{
      script "/usr/bin/curl --disable --silent --fail --max-time 1 http://127.0.0.1:3128{}"
      interval 1
    }}
    vrrp_instance service {{
      interface eth0
      virtual_router_id 1
      priority {}
      {}
      virtual_ipaddress {{
        {}/24
      }}
      track_script {{
        cache
      }}
    }}
    )",
                                         health_path, priority, timing, net.address("service")));
  return net.site().spawn(node,
                          {"keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp", "--use-file",
                           base + ".conf", "--pid", base + ".pid", "--vrrp_pid", base + ".vrrp"},
                          base + ".log");
}

struct Trial {
  Duration outage;
  /// From the fault until m2 alone had the address. Nothing if that took over 5 s.
  std::optional<Duration> sole_holder;
};

Trial run_trial(const Contestant& contestant, Fault fault, Duration delay) {
  Topology topology = valid(Topology::parse(network));
  const bool is_ours = contestant.vrrp_timing.empty();
  if (!is_ours) topology.cfpds.clear();
  Testbed net{topology};
  std::vector<Process> keepaliveds;
  if (!is_ours) {
    keepaliveds.push_back(start_keepalived(net, "m1", contestant.vrrp_timing, 150));
    keepaliveds.push_back(start_keepalived(net, "m2", contestant.vrrp_timing, 100));
  }
  const Process& daemon = is_ours ? net.process("m1.cfpd") : keepaliveds.front();

  Client client{net};
  if (!eventually([&] { return net.holders("service") == Words{"m1"} && client.is_served(); })) {
    fail("{} did not start: {}", contestant.name, read_log(net.file("m1.log")));
  }
  std::this_thread::sleep_for(delay);
  client.take_longest_outage();

  const Instant start = Clock::now();
  switch (fault) {
    case Fault::host_lost: net.cut("m1", "client"); break;
    case Fault::cache_killed: net.kill("m1"); break;
    case Fault::clean_stop: daemon.signal(SIGTERM); break;
    case Fault::daemon_killed: kill(-daemon.id(), SIGKILL); break;  // With its children.
  }
  // A lost host may keep the address, where no client can reach it.
  const Words expected = fault == Fault::host_lost ? Words{"m1", "m2"} : Words{"m2"};
  Trial trial;
  if (eventually([&] { return net.holders("service") == expected; }, 5s)) trial.sole_holder = Clock::now() - start;
  std::this_thread::sleep_for(300ms);
  if (!eventually([&] { return client.is_served(); })) fail("{} did not recover", contestant.name);
  trial.outage = client.take_longest_outage();
  return trial;
}

std::vector<Trial> run_trials(const Contestant& contestant, Fault fault, unsigned count) {
  std::mt19937 random{97'662};
  std::vector<Trial> trials;
  // A second spans every contestant's periods.
  while (trials.size() < count) trials.push_back(run_trial(contestant, fault, 200ms + 1us * (random() % 1'000'000)));
  std::ranges::sort(trials, {}, &Trial::outage);
  return trials;
}

Milliseconds median_of(const std::vector<Trial>& trials) {
  return (trials[trials.size() / 2].outage + trials[(trials.size() - 1) / 2].outage) / 2;
}

std::string describe_holders(const std::vector<Trial>& trials) {
  const auto stuck = std::ranges::count_if(trials, [](const Trial& trial) { return !trial.sole_holder; });
  if (stuck > 0) return fmt::format("two holders after 5 s in {} of {}", stuck, trials.size());
  const Duration slowest = *std::ranges::max(trials, {}, &Trial::sole_holder).sole_holder;
  return fmt::format("one holder within {:.0f} ms", Milliseconds{slowest}.count());
}

/// The trials of one fault, in the order of `contestants`.
using Heat = std::array<std::vector<Trial>, contestants.size()>;

Heat run_side_by_side(Fault fault, unsigned count) {
  std::vector<std::future<std::vector<Trial>>> running(contestants.size());
  std::ranges::transform(contestants, running.begin(), [&](const Contestant& contestant) {
    return std::async(std::launch::async, run_trials, contestant, fault, count);
  });
  Heat heat;
  std::ranges::transform(running, heat.begin(), [](auto& trials) { return trials.get(); });
  return heat;
}

void print_rows(Fault fault, const Heat& heat) {
  for (std::size_t i = 0; i < heat.size(); ++i) {
    fmt::print("{:<15}{:<22}{:>7.0f} ms{:>7.0f} ms{:>14.2f}  {}\n", fault_names.at(static_cast<std::size_t>(fault)),
               contestants[i].name, median_of(heat[i]).count(), Milliseconds{heat[i].back().outage}.count(),
               median_of(heat[0]) / median_of(heat[i]), fault == Fault::daemon_killed ? describe_holders(heat[i]) : "");
  }
  std::fflush(stdout);
}

/// Prints each goal, and returns whether all are met.
bool judge(const std::map<Fault, Heat>& heats) {
  const auto ours = [&](Fault fault) { return median_of(heats.at(fault)[0]); };
  const auto theirs = [&](Fault fault) {
    return std::min(median_of(heats.at(fault)[1]), median_of(heats.at(fault)[2]));
  };
  const auto soon_has_one_holder = [](const Trial& trial) { return trial.sole_holder && *trial.sole_holder <= 3s; };
  const std::vector<std::pair<bool, std::string_view>> goals{
      {ours(Fault::host_lost) <= 1.2 * theirs(Fault::host_lost),
       "host lost: at most 1.2 times keepalived's best outage"},
      {ours(Fault::cache_killed) <= theirs(Fault::cache_killed) / 4, "cache killed: at most a quarter of its best"},
      {ours(Fault::clean_stop) < theirs(Fault::clean_stop) / 2, "clean stop: under half of its best"},
      {ours(Fault::daemon_killed) <= ours(Fault::host_lost), "daemon killed: no longer than for a lost host"},
      {std::ranges::all_of(heats.at(Fault::daemon_killed)[0], soon_has_one_holder),
       "daemon killed: one holder within 3 s"}};

  fmt::print("\n");
  for (const auto& [holds, text] : goals) fmt::print("{}  {}\n", holds ? "holds" : "FAILS", text);
  return std::ranges::all_of(goals, [](const auto& goal) { return goal.first; });
}

int compare(unsigned count) {
  fmt::print("{:<15}{:<22}{:>10}{:>10}{:>14}\n", "Fault", "", "Median", "Longest", "Ours / theirs");
  std::map<Fault, Heat> heats;
  for (const Fault fault : {Fault::host_lost, Fault::cache_killed, Fault::clean_stop, Fault::daemon_killed}) {
    print_rows(fault, heats[fault] = run_side_by_side(fault, count));
  }
  return judge(heats) ? 0 : 1;
}

/// Four threads spin for each core, at the daemons' own priority, while the client keeps the holder's cache busy.
int stay_calm(Duration time) {
  Testbed net{valid(Topology::parse(network))};
  const auto takeovers = [&] {
    return net.metric("m1.cfpd", "translucent_cfp_takeovers_total") +
           net.metric("m2.cfpd", "translucent_cfp_takeovers_total");
  };
  if (!eventually([&] { return net.holders("service") == Words{"m1"}; })) fail("the cluster did not start");
  const double before = takeovers();
  const unsigned spinners = 4 * std::thread::hardware_concurrency();
  {
    const Client client{net};
    std::vector<std::jthread> load;
    while (load.size() < spinners) {
      load.emplace_back([end = Clock::now() + time] {
        while (Clock::now() < end) {
        }
      });
    }
  }
  const double moves = takeovers() - before;
  fmt::print("Failovers in {} s beside {} spinning threads: {}\n", time / 1s, spinners, moves);
  if (moves > 0) fmt::print("{}{}", net.log("m1.cfpd"), net.log("m2.cfpd"));
  return moves > 0 ? 1 : 0;
}

int measure(Arguments arguments) {
  if (arguments.size() != 2) throw UsageError{error("usage: failover faults COUNT | calm TIME")};
  isolate_process();
  find_programs_in(TRANSLUCENT_PROGRAMS);
  if (arguments[0] == "calm") return stay_calm(valid(parse_duration(arguments[1])));
  return compare(valid(CountParser{1, 1000}(arguments[1])));
}

}  // namespace
}  // namespace translucent::testbed

int main(int argc, char** argv) {
  return translucent::run_program("failover", argc, argv, translucent::testbed::measure);
}
