#include "cache/app/server.h"
#include "common/daemon/program.h"

/// jemalloc's settings. With a heap for each thread, what one worker evicts would be of no use to another, and each
/// could grow to the budget.
extern "C" {
const char* malloc_conf = "narenas:1";
}

int main(int argc, char** argv) {
  using namespace translucent;
  return run_daemon<cache::Config>("translucent-cache",
                                   "A caching HTTP proxy that finds other caches on the way to the origin.", argc, argv,
                                   cache::serve);
}
