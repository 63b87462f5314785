#include "cfp/start_up.h"

#include "common/daemon/log.h"
#include "common/error.h"
#include "common/system/readiness.h"
#include "common/system/service_manager.h"
#include "common/system/signals.h"

namespace translucent::cfp {
namespace {

/// Those among which this member's own is to be found.
std::vector<IpAddress> addresses_to_offer(const Interface& interface, const Config& config) {
  const std::vector<IpAddress> all = interface.addresses();
  const auto source = config.peer ? interface.source_toward(*config.peer) : std::nullopt;
  return source && std::ranges::count(all, *source) > 0 && config.may_be_self(*source) ? std::vector{*source} : all;
}

/// Empty if there is nothing to wait for.
std::string what_is_missing(const Interface& interface, const Config& config) {
  if (std::ranges::none_of(interface.addresses(), std::bind_front(&Config::may_be_self, &config))) {
    const auto settings = settings_on(interface, config);
    return settings ? "" : settings.error().message;
  }
  // Any other address of the interface would be taken for this member's.
  if (!config.peer || interface.leads_straight_to(*config.peer)) return {};
  return fmt::format("{} has no address in the subnet of {}, nor a route straight to it", config.interface,
                     *config.peer);
}

}  // namespace

Result<Settings> settings_on(const Interface& interface, const Config& config) {
  if (interface.index == 0) return error("there is no interface {}; see 'ip link'", config.interface);
  return config.settings_for(addresses_to_offer(interface, config));
}

std::optional<Config> wait_for_own_address(Config config, const std::function<Result<Config>()>& load_config) {
  const Signals signals;
  for (std::string logged;; service::report_alive()) {
    const std::string missing = what_is_missing(Interface::named(config.interface), config);
    if (missing.empty()) return config;
    if (missing != logged) {
      logged = missing;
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
