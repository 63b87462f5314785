#include "common/daemon/program.h"
#include "router-agent/agent.h"

int main(int argc, char** argv) {
  using namespace translucent;
  return run_daemon<agent::Config>(
      "translucent-agent", "Answers the cache queries that this router forwards with a cache beside it.", argc, argv,
      [](agent::Config config, const auto& load_config) { agent::Agent{std::move(config)}.run(load_config); });
}
