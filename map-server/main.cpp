#include "common/daemon/program.h"
#include "map-server/server.h"

int main(int argc, char** argv) {
  using namespace translucent;
  return run_daemon<map::Config>(
      "translucent-mapd", "Knows which cache holds which object, so that a miss costs one probe.", argc, argv,
      [](map::Config config, const auto& load_config) { map::Server{std::move(config)}.run(load_config); });
}
