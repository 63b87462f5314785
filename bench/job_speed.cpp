// What the cache costs a job: cold ones over a long link, a warm pull, and a warm index by mirror path.
//
//   client ── site ── r ════ origins        100 ms there and back
//                     └───── path           in the second network, where r runs the agent. It has no key.
#include "bench/harness.h"
#include "common/tls/authority.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"
#include "tests/registry/mock_registry.h"

namespace translucent::bench {
namespace {

using testbed::Testbed;

constexpr double most_time_alone = 1.05;
constexpr double most_time_with_path_cache = 1.15;
constexpr double most_cpu_by_mirror = 3;
constexpr std::array origins{"index", "store", "registry", "cdn"};

struct JobPlan {
  unsigned rounds = 0;

  Options options() {
    Options options;
    options.add({"rounds", "N", "how often", "5"}, rounds, CountParser{1, 99});
    return options;
  }
};

struct Run {
  double seconds = 0;
  std::size_t requests = 0;
};

class JobNetwork {
 public:
  explicit JobNetwork(bool has_path_cache)
      : has_path_cache_{has_path_cache},
        net_{valid(testbed::Topology::parse(fmt::format(
            "host client\ncache site\n{}\norigin index --https\norigin store --https\norigin registry --https\n"
            "origin cdn --https\nlink client site r\nlink r index store registry cdn 198.51.100.0/24\n"
            "shape r index round-trip=100ms",
            has_path_cache ? "agent r --cache {path} --probe-interval 0\ncache path\nlink r path" : "router r")))} {
    valid(Authority::create(net_.file("authority"), testbed::Words{".test"}, std::chrono::days{30}, WallClock::now()));
    const testbed::Words common{"--translucent", "--ca-file", "{files}/origins/root.pem"};
    if (has_path_cache) net_.topology().node("path").arguments = common;
    testbed::Words& of_site = net_.topology().node("site").arguments = common;
    of_site.insert(of_site.end(), {"--mirror", ".test", "--decrypt", ".test", "--authority", "{files}/authority"});
    // Or each connection would begin with what the one before it had learnt.
    for (const char* node : origins) net_.sysctl(node, "net.ipv4.tcp_no_metrics_save", "1");

    net_.shell("index", script("publish", ""), 2min);
    for (const char* node : {"index", "store"}) net_.origin(node).serve_files(net_.file(node));
    for (const char* node : {"registry", "cdn"}) net_.origin(node).handle_others(registry_.handler());
    publish_image();
    empty_caches();
  }

  Testbed& net() { return net_; }

  /// They then have no connection, token or next hop either.
  void empty_caches() {
    for (const char* node : {"path", "site"}) {
      if (node == std::string_view{"path"} && !has_path_cache_) continue;
      net_.stop(node);
      net_.start(node);
    }
  }

  Run run(std::string_view job, bool uses_cache) {
    const std::size_t before = requests();
    const Instant start = Clock::now();
    net_.shell("client", script(job, uses_cache ? "site" : ""), 2min);
    return {std::chrono::duration<double>{Clock::now() - start}.count(), requests() - before};
  }

 private:
  std::string script(std::string_view job, std::string_view cache) const {
    return fmt::format(TRANSLUCENT_SOURCE "/bench/job_speed/jobs.bash {} {} {}", job, net_.site().files().string(),
                       cache);
  }

  std::size_t requests() {
    std::size_t count = 0;
    for (const char* node : origins) count += net_.origin(node).requests().size();
    return count;
  }

  void publish_image() {
    const auto describe = [&](std::string_view type, const std::string& blob) {
      registry_.add_blob("app", blob);
      return fmt::format(R"({{"mediaType": "application/vnd.oci.image.{}", "digest": "{}", "size": {}}})", type,
                         testbed::digest_of(blob), blob.size());
    };
    testbed::Words layers;
    for (const std::uint64_t size : {8 * mebibyte, 4 * mebibyte, mebibyte, 256 * kibibyte, 16 * kibibyte, kibibyte})
      layers.push_back(describe("layer.v1.tar", testbed::noise(size, size)));
    registry_.add_manifest("app", "1",
                           fmt::format(R"({{"schemaVersion": 2, "config": {}, "layers": [{}]}})",
                                       describe("config.v1+json", "{}"), fmt::join(layers, ",")));
  }

  const bool has_path_cache_;
  testbed::MockRegistry registry_{"https://registry.test", "https://cdn.test"};
  Testbed net_;
};

/// Prints the round with the median ratio, and the lowest and highest.
bool time_cold_jobs(JobNetwork& network, unsigned rounds, std::string_view title, double most) {
  bool is_met = true;
  fmt::print("{:<24}{:>10}{:>10}{:>8}{:>14}{:>18}\n", title, "Direct, s", "Cache, s", "Ratio", "Spread",
             "Origin requests");
  for (const char* job : {"pip", "npm", "image"}) {
    std::multimap<double, std::pair<Run, Run>> by_ratio;
    while (by_ratio.size() < rounds) {
      const Run direct = network.run(job, false);
      network.empty_caches();
      const Run cached = network.run(job, true);
      by_ratio.insert({cached.seconds / direct.seconds, {direct, cached}});
    }
    const auto& [ratio, runs] = *std::next(by_ratio.begin(), rounds / 2);
    fmt::print("{:<24}{:>10.2f}{:>10.2f}{:>8.2f}{:>9.2f}-{:.2f}{:>12} to {}\n", job, runs.first.seconds,
               runs.second.seconds, ratio, by_ratio.begin()->first, by_ratio.rbegin()->first, runs.first.requests,
               runs.second.requests);
    is_met = is_met && ratio <= most;
  }
  const std::size_t warm = network.run("image", true).requests;
  fmt::print("Requests to the origins for a warm pull: {}\n\n", warm);
  return is_met && warm == 1;
}

/// In milliseconds of the cache's CPU for each hit.
double cpu_per_hit(Testbed& net, std::string_view target) {
  constexpr int hits = 3000;
  testbed::HttpStream stream = net.connect("client", "site");
  const auto ask = [&] {
    stream.send(fmt::format("GET {} HTTP/1.1\r\nHost: site:3128\r\nAccept-Encoding: gzip\r\n\r\n", target));
    if (stream.read_response().status != 200) fail("{} is not served", target);
  };
  ask();
  const Duration before = net.process("site").processor_time();
  for (int count = 0; count < hits; ++count) ask();
  return std::chrono::duration<double, std::milli>{net.process("site").processor_time() - before}.count() / hits;
}

bool time_warm_index(Testbed& net) {
  std::string page;
  for (int version = 0; page.size() < 27 * mebibyte / 10; ++version) {
    const std::string hash = testbed::digest_of(std::to_string(version)).substr(7);
    page += fmt::format("<a href=\"https://store.test/packages/{0}/a-{1}-py3-none-any.whl#sha256={0}\">a-{1}</a>\n",
                        hash, version);
  }
  testbed::write_file(net.file("page"), page);
  const std::string head = "200 OK\r\nContent-Type: text/html\r\nCache-Control: max-age=600";
  net.origin("index").reply("/simple/plain/", head, page);
  net.origin("index").reply("/simple/gzip/", head + "\r\nContent-Encoding: gzip",
                            net.shell("index", "gzip <" + net.file("page").string()));

  bool is_met = true;
  fmt::print("{:<24}{:>14}{:>15}{:>8}\n", "CPU for a hit, 2.7 MiB", "By proxy, ms", "By mirror, ms", "Ratio");
  for (const char* form : {"plain", "gzip"}) {
    const double by_proxy = cpu_per_hit(net, fmt::format("https://index.test/simple/{}/", form));
    const double by_mirror = cpu_per_hit(net, fmt::format("/index.test/simple/{}/", form));
    fmt::print("{:<24}{:>14.2f}{:>15.2f}{:>8.2f}\n", form, by_proxy, by_mirror, by_mirror / by_proxy);
    is_met = is_met && by_mirror <= most_cpu_by_mirror * by_proxy;
  }
  return is_met;
}

int time_jobs(JobPlan plan) {
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  bool is_met = true;
  {
    JobNetwork network{true};
    is_met = time_cold_jobs(network, plan.rounds, "With a cache on the path", most_time_with_path_cache);
  }
  JobNetwork network{false};
  is_met = time_cold_jobs(network, plan.rounds, "With none", most_time_alone) && is_met;
  return time_warm_index(network.net()) && is_met ? 0 : 1;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("job_speed", "Times jobs over a long link, through the cache and without it.", argc,
                               argv, translucent::bench::time_jobs);
}
