#include "bench/proxies/works.h"
#include "common/config/config_text.h"
#include "common/error.h"
#include "common/random.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

using testbed::write_file;

struct Load {
  std::string size = "1K";
  /// How many URLs are asked for in turn, all of them stored beforehand. With 0, each request is for a new one.
  unsigned objects = 1;
  unsigned connections = 64;
  bool keeps_alive = true;
};

/// The origin's one file, and the requests for it.
class Objects {
 public:
  explicit Objects(Load load) : load_{std::move(load)}, body_{testbed::Origin::body("/size=" + load_.size)} {
    write_file(file(), body_);
  }

  const std::filesystem::path& folder() const { return scratch_.path; }
  std::filesystem::path file() const { return folder() / load_.size; }

  Traffic traffic(Way way, std::function<bool(std::uint64_t count)> goes_on) const {
    const std::string prefix = fmt::format("{}/{}/{}", way == Way::proxy || way == Way::tls_port ? "http://origin" : "",
                                           load_.size, load_.objects > 0 ? 0 : random_id());
    const auto next = [=, this, count = std::uint64_t{0}](unsigned) mutable -> std::optional<Download> {
      if (!goes_on(count)) return std::nullopt;
      const std::uint64_t number = load_.objects > 0 ? count++ * 7919 % load_.objects : count++;
      return Download{fmt::format("{}-{}", prefix, number), body_};
    };
    return {.connections = load_.connections, .keeps_alive = load_.keeps_alive, .next = next};
  }

  /// Asks for each object once, and compares every byte.
  Speed check_each(Lane& lane) const {
    Traffic once = traffic(lane.way(), [this](std::uint64_t count) { return count < std::max(load_.objects, 1U); });
    once.connections = 1;
    once.compares_all = true;
    return lane.measure(once);
  }

  bool are_misses(const Lane& lane) const { return load_.objects == 0 || lane.way() == Way::tunnel; }

  void warm_up(Lane& lane) const {
    unsigned passes = 0;
    // The third pass takes whatever short cuts a server has for popular objects.
    const auto is_warm = [&] { return check_each(lane).miss_share <= 0.005 && (++passes == 3 || load_.objects > 1); };
    if (are_misses(lane)) {
      check_each(lane);
    } else if (!testbed::eventually(is_warm, 2min)) {
      fail("the cache does not keep what it is given");
    }
  }

 private:
  Scratch scratch_;
  Load load_;
  std::string body_;
};

Work race_of(std::string_view name, const Race& race, const Load& load) {
  const auto run = [=](const Plan& plan) {
    const Objects objects{load};
    Race prepared = race;
    for (Contender& contender : prepared.contenders) {
      contender.setup.has_large_bodies = load.size != Load{}.size;
      contender.setup.body_file = objects.file();
    }
    const auto take_turn = [&](Lane& lane, const Contender&) {
      std::optional<Instant> end;
      const Speed speed = lane.measure(objects.traffic(lane.way(), [&](std::uint64_t) {
        if (!end) end = Clock::now() + race.stretch * plan.time;
        return Clock::now() < *end;
      }));
      if (objects.are_misses(lane) ? speed.miss_share < 0.99 : speed.miss_share > 0.01) {
        fail("{:.1f}% were misses", 100 * speed.miss_share);
      }
      return speed;
    };
    return run_race(plan, prepared, {objects.folder(), std::bind_front(&Objects::warm_up, &objects), take_turn});
  };
  return {name, run};
}

Contender ours(bool has_disk = false, Way way = Way::proxy) {
  return {Product::translucent, {.way = way}, has_disk};
}

Contender bare_loop(std::string work, bool has_disk = false, Way way = Way::proxy) {
  return {Product::bare_loop, {.options = std::move(work), .way = way}, has_disk};
}

/// It always stores files, and sends them fastest from a disk's page cache. It writes small ones fastest to tmpfs.
Contender nginx(bool uses_sendfile, bool has_disk = true, Way way = Way::proxy) {
  return {Product::nginx,
          {.way = way, .uses_sendfile = uses_sendfile},
          has_disk,
          uses_sendfile ? "nginx, sendfile" : "nginx"};
}

std::vector<Contender> with_every_peer(std::vector<Contender> contenders, bool has_disk = false) {
  for (const Product product : {Product::traffic_server, Product::varnish, Product::squid}) {
    contenders.push_back({product, {}, has_disk});
  }
  return contenders;
}

/// In reads of 1 MiB a second, from the server's core: past the page cache, or through it. The C library gives it huge
/// pages, into which a virtual disk reads up to three times as fast.
double rate_of_fio(const testbed::Testbed& net, const std::filesystem::path& file, const Load& load, bool is_direct) {
  const std::string how =
      is_direct ? fmt::format("--size={}M --direct=1 --ioengine=libaio --iodepth={}", load.objects, load.connections)
                : fmt::format("--size={0}M --offset_increment={0}M --thread --numjobs={1}",
                              load.objects / load.connections, load.connections);
  const std::string output =
      net.shell("cc",
                fmt::format("GLIBC_TUNABLES=glibc.malloc.hugetlb=1 "
                            "taskset -c {} fio --name=cold --filename={} --bs=1M --rw=randread {} --group_reporting "
                            "--output-format=terse | tail -n1",
                            server_core, file.string(), how),
                5min);
  return std::stod(std::string{split(output, ";").at(6)}) / 1024;
}

Speed read_each_from_disk(Lane& lane, const Objects& objects, const Load& load) {
  lane.cool_down();
  touch_free_memory();
  const Speed speed =
      lane.measure(objects.traffic(Way::proxy, [&](std::uint64_t count) { return count < load.objects; }));
  if (speed.miss_share > 0) fail("{:.1f}% were misses", 100 * speed.miss_share);
  return speed;
}

bool read_cold_store(const Plan& plan) {
  const Load load{.size = "1M", .objects = 1500, .connections = 32};
  const Objects objects{load};
  Lane lane{{Product::translucent, {.options = "--memory-size 64M"}, true}, objects.folder()};
  Contender bare = bare_loop("checked-files", true);
  bare.setup.body_file = objects.file();
  Lane bare_lane{bare, objects.folder()};
  objects.warm_up(lane);
  objects.warm_up(bare_lane);
  const auto fio = std::bind_front(rate_of_fio, std::cref(lane.net()), objects.folder() / "fio", load);
  fio(true);  // It writes its file first.

  constexpr std::array names{"Translucent", "A bare loop", "fio", "fio, through the page cache"};
  std::array<std::vector<double>, names.size()> rates;
  std::array<std::vector<double>, names.size()> ratios;
  std::vector<double> shares;
  for (unsigned round = 0; round <= plan.rounds / 4; ++round) {
    const std::array rate{read_each_from_disk(lane, objects, load).requests_per_second,
                          read_each_from_disk(bare_lane, objects, load).requests_per_second, fio(true), fio(false)};
    for (std::size_t index = 0; index < names.size(); ++index) {
      rates.at(index).push_back(rate.at(index));
      ratios.at(index).push_back(rate[0] / rate.at(index));
    }
    shares.push_back(rate[0] / std::max(rate[2], rate[3]));
  }
  fmt::print("\n{:<34}{:>11}{:>24}\n", "A cold store of 1 MiB objects", "MiB/s", "Our rate (quartiles)");
  for (std::size_t index = 0; index < names.size(); ++index) {
    fmt::print("  {:<32}{:>11.0f}{:>9.2f} ({:.2f} to {:.2f})\n", names.at(index), median(rates.at(index)),
               median(ratios.at(index)), quartile(ratios.at(index), 1), quartile(ratios.at(index), 3));
  }
  return report_goal("0.85 of the faster fio", median(shares) >= 0.85);
}

bool weigh_idle_connections(const Plan& plan) {
  constexpr std::size_t count = 10'000;
  const Objects objects{{}};
  fmt::print("\n{:<34}{:>11}{:>11}{:>18}\n", "10,000 idle connections", "MiB before", "MiB with", "Bytes for each");
  for (const Contender& contender : plan.is_ours_only ? std::vector{ours()} : with_every_peer({ours(), nginx(false)})) {
    Lane lane{contender, objects.folder()};
    objects.warm_up(lane);
    const auto before = static_cast<double>(lane.server().memory());
    std::vector<testbed::HttpStream> streams;
    lane.net().site().inside("client", [&] {
      while (streams.size() < count) {
        auto& stream =
            streams.emplace_back(testbed::connect_tcp({lane.net().address("cc"), testbed::Testbed::proxy_port}));
        stream.send("GET http://origin/1K/0-0 HTTP/1.1\r\nHost: origin\r\n\r\n");
        if (stream.read_response().status != 200) fail("{} gives an error", contender.name);
      }
    });
    std::this_thread::sleep_for(1s);
    const auto with = static_cast<double>(lane.server().memory());
    fmt::print("  {:<32}{:>11.1f}{:>11.1f}{:>18.0f}\n", contender.name, before / mebibyte, with / mebibyte,
               (with - before) / count);
  }
  return true;
}

void add_tls_works(std::vector<Work>& works) {
  const auto add = [&](std::string_view name, std::string_view opened_name, std::string_view title, const Load& load,
                       Goal beside_nginx, Goal beside_squid) {
    const bool is_large = load.size != Load{}.size;
    const unsigned stretch = is_large ? 4 : 2;
    const std::vector listening{ours(is_large, Way::tls_port), nginx(false, true, Way::tls_port)};
    std::vector<Contender> opening{ours(is_large, Way::opened_tunnel),
                                   {Product::squid, {.way = Way::opened_tunnel}, is_large}};
    if (!is_large) opening.push_back(bare_loop("opened-tunnels", false, Way::opened_tunnel));
    works.push_back(race_of(name, {fmt::format("TLS: {}", title), listening, beside_nginx, stretch}, load));
    works.push_back(
        race_of(opened_name, {fmt::format("Opened tunnel: {}", title), opening, beside_squid, stretch}, load));
  };
  add("tls-small", "opened-small", "1 KiB hits", {}, {1}, {3});
  add("tls-large", "opened-large", "200 MiB hits", {.size = "200M", .connections = 2, .keeps_alive = false}, {1}, {3});
  // A handshake costs a client more than a server, so on one core each the client is the limit, and the CPU decides.
  add("tls-connect", "opened-connect", "new connections", {.keeps_alive = false}, {0, 1}, {0, 0.33});
}

}  // namespace

std::vector<Work> web_works() {
  const Contender bare_hits = bare_loop("hits");
  const Load huge{.size = "200M", .connections = 2};
  const Load huge_misses{.size = "200M", .objects = 0, .connections = 2};
  const std::vector storing{ours(true), bare_loop("misses", true), nginx(true), nginx(false)};
  const Contender tunnelling_squid{Product::squid, {.way = Way::tunnel}};
  const std::vector<Contender> chains{
      {Product::translucent, {.options = "--translucent"}, false, "Translucent, remembered hops"},
      {Product::translucent, {}, false, "Translucent, fixed parents"},
      {Product::squid}};
  const std::vector<Contender> threads{
      {Product::translucent, {.uses_both_cores = true}, false, "Translucent, 2 threads"},
      {Product::translucent, {}, false, "Translucent, 1 thread"}};
  std::vector<Work> works{
      race_of("small", {"1 KiB hits", with_every_peer({ours(), bare_loop("small-hits"), nginx(false)}), {1.4}}, {}),
      race_of("medium", {"100 KiB hits", with_every_peer({ours(), bare_hits, nginx(true), nginx(false)}), {1.1}},
              {.size = "100K"}),
      race_of("large", {"10 MiB hits", with_every_peer({ours(), bare_hits, nginx(true)}), {1.1}, 2},
              {.size = "10M", .connections = 8}),
      race_of("huge", {"200 MiB disk hits", {ours(true), bare_hits, nginx(true)}, {1, 1.1}}, huge),
      race_of("disk", {"1 KiB disk hits", with_every_peer({ours(true), nginx(false)}, true), {1}}, {.objects = 10'000}),
      race_of("miss", {"1 KiB misses", with_every_peer({ours(), nginx(false, false)}), {1}}, {.objects = 0}),
      race_of("huge-miss", {"200 MiB misses, stored", storing, {1.2, 1}, 2, true}, huge_misses),
      race_of("tunnel", {"200 MiB through a tunnel", {ours(false, Way::tunnel), tunnelling_squid}, {0, 0.5}, 2}, huge),
      race_of("connect", {"A connection for each hit", with_every_peer({ours(), nginx(false)}), {0, 1}},
              {.keeps_alive = false}),
  };
  add_tls_works(works);
  works.insert(works.end(),
               {{"cold", read_cold_store},
                race_of("chain", {"A miss through three caches", chains, {}, 1, false, true}, {.objects = 0}),
                race_of("threads", {"1 KiB hits, on the load's core too", threads}, {}),
                {"idle", weigh_idle_connections}});
  return works;
}

}  // namespace translucent::bench
