// What a daemon tells systemd (see sd_notify(3)). Under any other parent, these do nothing.
#pragma once

namespace translucent::service {

void report_ready();
/// For the watchdog. Call it from the loop whose hanging should end the daemon, at least once a second.
void report_alive();

}  // namespace translucent::service
