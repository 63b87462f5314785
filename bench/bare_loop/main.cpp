#include <csignal>

#include "bench/bare_loop/loops.h"
#include "common/error.h"

int main(int argc, char** argv) try {
  using namespace translucent::bench;
  std::signal(SIGPIPE, SIG_IGN);
  const std::string_view work = argc == 4 ? argv[1] : "";
  if (work == "hits") serve_hits(argv[2]);
  if (work == "small-hits") serve_small_hits(argv[2]);
  if (work == "opened-tunnels") serve_opened_tunnels(argv[2]);
  if (work == "misses") serve_misses(argv[3]);
  if (work == "checked-files") serve_checked_files(argv[2], argv[3]);
  translucent::fail("usage: bare_loop hits|small-hits|opened-tunnels|misses|checked-files FILE STORE");
} catch (const std::exception& failure) {
  fputs(failure.what(), stderr);
  return 1;
}
