#include "tests/e2e/squid.h"

namespace translucent::testbed {
namespace {

Process launch(Testbed& net, const std::string& node, std::string_view configuration, std::string_view ending) {
  const std::string base = net.file("squid-" + node);
  // On a connection that it uses again, Squid would log the way of the first request.
  write_file(base + ".conf", fmt::format(R"(
      http_port 3128
      unique_hostname {0}
      visible_hostname {0}
      {2}
      {3}
      icp_access allow all
      icp_query_timeout 5000
      pinger_enable off
      server_persistent_connections off
      pid_filename none
      netdb_filename none
      unlinkd_program /bin/true
      logfile_daemon /bin/true
      cache_log /dev/null
      access_log stdio:{1}.log
      buffered_logs off
      cache_mem 8 MB
      max_filedescriptors 1024
      )",
                                         node, base, valid(net.topology().expand(configuration)), ending));
  write_file(base + ".out", "");
  // Squid will not run as root, and its shared memory has a fixed name.
  const std::string script =
      fmt::format("mount -t tmpfs squid /dev/shm && exec unshare --map-user=1 --map-group=1 {} -N -d1 -f {}.conf",
                  peer_program("sbin/squid"), base);
  return net.site().spawn(node, {"sh", "-c", script}, base + ".out");
}

}  // namespace

Squid::Squid(Testbed& net, const std::string& node, std::string_view configuration, std::string_view ending)
    : access_log_{net.file("squid-" + node + ".log")}, process_{launch(net, node, configuration, ending)} {
  const auto output = [&] { return read_log(net.file("squid-" + node + ".out")); };
  const auto is_ready = [&] {
    return output().find("Accepting ICP") != std::string::npos && output().find("Accepting HTTP") != std::string::npos;
  };
  if (!eventually([&] { return is_ready() || process_.exit_code(); }) || !is_ready()) {
    fail("Squid did not start: {}", output());
  }
}

testing::AssertionResult Squid::logs(const std::string& pattern) const {
  const auto matches = testing::Matches(testing::ContainsRegex(pattern));
  return testing::AssertionResult{eventually([&] { return matches(read_log(access_log_)); })} << read_log(access_log_);
}

}  // namespace translucent::testbed
