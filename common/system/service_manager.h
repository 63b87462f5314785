// What a daemon tells systemd (see sd_notify(3)). Under any other parent, these do nothing.
#pragma once

#include <string_view>
namespace translucent::service {

void report_ready();
/// For the watchdog. Call it from the loop whose hanging should end the daemon, at least once a second.
void report_alive();

/// systemd keeps a copy while the service restarts, and passes it to the next run.
void add_to_store(int descriptor, std::string_view name);
void remove_from_store(std::string_view name);
/// Until it has acted on all that it was told, or for a few seconds.
void wait_until_heard();

}  // namespace translucent::service
