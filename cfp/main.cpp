#include "cfp/daemon.h"
#include "common/program.h"

int main(int argc, char** argv) {
  using namespace translucent;
  return run_daemon<cfp::Config>(
      "translucent-cfpd", "Keeps a cache cluster's address on one healthy member.", argc, argv,
      [](cfp::Config config, const auto& load_config) { cfp::Daemon{std::move(config)}.run(load_config); });
}
