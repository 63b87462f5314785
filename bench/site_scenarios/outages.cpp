#include "bench/site_scenarios/trial.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::bench {
namespace {

constexpr std::string_view client_scripts = TRANSLUCENT_SOURCE "/tests/e2e/registries";

/// Has skopeo pull the image, and pip download a package, each into an empty home. Returns how many of the two fail.
double failed_jobs(Trial& trial, const std::string& site) {
  const std::string files = trial.net.site().files();
  const Words skopeo{fmt::format("{}/pull.bash", client_scripts), "skopeo", "mirror", site, files, "app"};
  const Words pip{
      "sh", "-ec",
      fmt::format("cd $(mktemp -d {}/home.XXXX); HOME=$PWD TMPDIR=$PWD PIP_CONFIG_FILE=/dev/null "
                  "/usr/bin/python3 -m pip --isolated --disable-pip-version-check download --quiet --retries 0 "
                  "--index-url http://127.0.0.1:3128/index.test/simple/ sample",
                  files)};
  return (trial.clients.run(site, skopeo) ? 0 : 1) + (trial.clients.run(site, pip) ? 0 : 1);
}

double failed_jobs_after_restart(Trial& trial, const std::string& site) {
  trial.net.stop(site);
  trial.net.start(site);
  return failed_jobs(trial, site);
}

/// In both families.
void wait_until_withdrawn(const Trial& trial, const std::string& router) {
  for (const char* origin : {"registry", "registry.v6"}) {
    const Words look_up{"ip", "route", "get", trial.net.address(origin).to_string()};
    if (!testbed::eventually([&] { return trial.net.run(router, look_up).exit_code != 0; })) {
      fail("{} keeps its route to {}", router, origin);
    }
  }
}

void wait_until_registry_is_reached(const Trial& trial, const std::string& site) {
  for (const char* family : {"-4", "-6"}) {
    const auto is_reached = [&] {
      return trial.net.curl(site, {family, "--max-time", "0.5", "registry.test/v2/"}).complete;
    };
    if (!testbed::eventually(is_reached)) fail("{} gets no new route to the registry", site);
  }
}

}  // namespace

Figures internet_is_down(const Setup& setup) {
  Trial trial{setup};
  trial.start_afresh([&](Topology& topology) {
    const Words keyless = topology.node("s4").arguments;
    trial.give_peer_key(topology);
    topology.node("s4").arguments = keyless;
  });
  trial.net.shell("index",
                  fmt::format("/usr/bin/python3 {}/make.py pypi {}", client_scripts, trial.content.root().native()));
  const Downloads image = trial.content.add_image({2 * mebibyte, 64 * kibibyte});
  const Downloads for_keyless_site{image.back(), trial.content.add_plain_file(mebibyte)};

  // The other sites have been at work, but on other things.
  trial.clients.pull_in_turn({"s2", "s3", "s6"}, trial.content.add_npm_packages(Sizes(16, 16 * kibibyte)));
  trial.clients.pull("s4", trial.content.add_layers({64 * kibibyte}));
  trial.record("Failed jobs of skopeo and pip: at s1, with all up", failed_jobs(trial, "s1"), Goal::at_most(0));
  trial.clients.pull("s1", for_keyless_site);

  trial.net.cut("exit1", "isp1");
  trial.net.cut("exit2", "isp2");
  for (const char* router : {"r2", "r4", "r6", "west", "east"}) wait_until_withdrawn(trial, router);
  trial.record("Failed jobs: exits and DNS down, at s2 after a restart", failed_jobs_after_restart(trial, "s2"),
               Goal::at_most(0));
  trial.record("Failed jobs: the same at s6, in the other region", failed_jobs_after_restart(trial, "s6"),
               Goal::at_most(0));
  const LinkMeter meter{trial.net};
  trial.clients.pull("s4", for_keyless_site);
  trial.record("Exits down: copies that a site with no key gets from the hub",
               meter.bytes("r4", "west") / bytes_of(for_keyless_site), Goal::at_least(1));

  trial.net.mend("exit1", "isp1");
  trial.net.mend("exit2", "isp2");
  wait_until_registry_is_reached(trial, "s3");
  trial.net.name_server().set_silent(true);
  trial.record("Failed jobs: exits up and DNS silent, at s3 after a restart", failed_jobs_after_restart(trial, "s3"),
               Goal::at_most(0));
  return trial.finish();
}

Figures exit_goes_silent(const Setup& setup) {
  Trial trial{setup};
  trial.start_afresh();
  constexpr std::size_t size = 4 * mebibyte;
  // With these, the east's hub knows the west's as its next hop, which will soon be the wrong way round.
  trial.clients.pull_in_turn({"s2", "s5"}, trial.content.add_layers(Sizes(8, 16 * kibibyte)));

  const Downloads layer = trial.content.add_layers({size});
  const HeldBody held{trial.content.registry(), size / 2};
  const LinkMeter meter{trial.net};
  Clients::Connection first{trial.clients, "s1"};
  first.ask(layer.front());
  if (!testbed::eventually([&] { return meter.bytes("r1", "west") >= 0.4 * size; }))
    fail("the download does not begin");
  // The hub hears nothing of this. With no carrier to wait out, routes move while the stalled fetch still looks alive.
  for (const auto& [router, neighbour] : {std::pair{"exit1", "isp1"}, std::pair{"isp1", "exit1"}}) {
    trial.net.shell(router, fmt::format("ip link set {} down", trial.net.topology().interface(router, neighbour).name));
  }
  wait_until_registry_is_reached(trial, "s2");

  const Instant start = Clock::now();
  trial.clients.pull_at_once({"s2", "s3", "s4", "s5"}, layer);
  trial.record("Seconds for other sites to get a body in which an exit went silent",
               std::chrono::duration<double>{Clock::now() - start}.count(), Goal::at_most(7).timed());
  // The first fetch gets its missing half from the origin. One more begins if that has stalled for 5 s when the sites
  // ask, or if the east has learnt by then that it is now nearest to the exit.
  trial.record("Copies of that body through the other exit", meter.bytes("exit2", "isp2") / size, Goal::at_most(1.6));
  return trial.finish();
}

}  // namespace translucent::bench
