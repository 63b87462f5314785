#include "cache/server.h"
#include "common/program.h"

int main(int argc, char** argv) {
  using namespace translucent;
  return run_daemon<cache::Config>("translucent-cache",
                                   "A caching HTTP proxy that finds other caches on the way to the origin.", argc, argv,
                                   cache::serve);
}
