#include "cfp/start_up.h"

#include "common/error.h"
#include "common/log.h"
#include "common/readiness.h"
#include "common/service_manager.h"
#include "common/signals.h"

namespace translucent::cfp {
namespace {

/// Those among which this member's own is to be found.
std::vector<IpAddress> addresses_to_offer(const Interface& interface, const Config& config) {
  const std::vector<IpAddress> all = interface.addresses();
  const auto source = config.peer ? interface.source_toward(*config.peer) : std::nullopt;
  return source && std::ranges::count(all, *source) > 0 && config.may_be_self(*source) ? std::vector{*source} : all;
}

}  // namespace

Result<Settings> settings_on(const Interface& interface, const Config& config) {
  if (interface.index == 0) return error("there is no interface {}; see 'ip link'", config.interface);
  return config.settings_for(addresses_to_offer(interface, config));
}

std::optional<Config> wait_for_own_address(Config config, const std::function<Result<Config>()>& load_config) {
  const Signals signals;
  for (std::string logged;; service::report_alive()) {
    const Interface interface = Interface::named(config.interface);
    if (std::ranges::any_of(interface.addresses(), std::bind_front(&Config::may_be_self, &config))) return config;

    const auto settings = settings_on(interface, config);
    if (!settings && settings.error().message != logged) {
      logged = settings.error().message;
      log::warning("waiting, since {}", logged);
      service::report_ready();  // Or systemd would give up on it, and hold up the boot until then.
    }
    pollfd source{signals.descriptor(), POLLIN};
    if (!wait_for_any({&source, 1}, Clock::now() + 100ms)) continue;
    const Signal signal = signals.wait();
    if (signal == Signal::stop) return std::nullopt;
    if (auto loaded = load_config()) {
      config = std::move(*loaded);
    } else {
      log::warning("reload refused, nothing changed: {}", loaded.error().message);
    }
  }
}

}  // namespace translucent::cfp
