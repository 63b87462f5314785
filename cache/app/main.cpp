#include "cache/app/server.h"
#include "common/daemon/program.h"

/// jemalloc's settings. All threads start in one arena, and the server adds more for many workers (sync/allocator.h).
extern "C" {
const char* malloc_conf = "narenas:1";

#ifdef __SANITIZE_THREAD__
/// OpenSSL's threads share a certificate's parsed extensions by an atomic, which the sanitizer cannot see.
const char* __tsan_default_suppressions() {
  return "race:ASN1_STRING_cmp";
}
#endif
}

int main(int argc, char** argv) {
  using namespace translucent;
  return run_daemon<cache::Config>("translucent-cache",
                                   "A caching HTTP proxy that finds other caches on the way to the origin.", argc, argv,
                                   cache::serve);
}
