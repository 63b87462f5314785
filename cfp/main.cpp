#include "cfp/daemon.h"
#include "cfp/start_up.h"
#include "common/daemon/program.h"

int main(int argc, char** argv) {
  using namespace translucent;
  return run_daemon<cfp::Config>("translucent-cfpd", "Keeps a cache cluster's address on one healthy member.", argc,
                                 argv, [](cfp::Config config, const auto& load_config) {
                                   if (auto usable = cfp::wait_for_own_address(std::move(config), load_config))
                                     cfp::Daemon{std::move(*usable)}.run(load_config);
                                 });
}
