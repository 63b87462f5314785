#include "map-server/config.h"

#include "common/daemon/admin_ports.h"
#include "common/daemon/admin_server.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::map {
namespace {

Result<Duration> parse_cache_timeout(std::string_view text) {
  auto timeout = parse_duration(text);
  if (timeout && *timeout < 2s) {
    return error("caches report once a second, so '{}' is too short; write 2s or more", text);
  }
  return timeout;
}

Result<std::string> read_password(std::string_view file) {
  const auto content = read_small_file(file);
  if (!content) return content.error();
  return std::string{trim(*content)};
}

}  // namespace

Options Config::options() {
  Options options;
  options.add({"key-file", "FILE", "the key that the caches have"}, keyring, Keyring::load);
  options.add({"port", "PORT", "the UDP port to serve, on every address", "3132"}, fixed.port, parse_port);
  options.add({"cache-timeout", "TIME", "the silence after which a cache's entries lapse", "5s"}, cache_timeout,
              parse_cache_timeout);
  options.add({"max-entries", "N", "how many entries to keep in memory", "100000000"}, fixed.max_entries,
              CountParser{1, 4'000'000'000});
  options.add_list({"redis", "HOST[:PORT]", "keep the directory in this Redis server or cluster instead"}, fixed.redis,
                   HostPort::Parser{6379});
  options.add_need("redis-password-file", {"redis"});
  options.add({"redis-password-file", "FILE", "its password"}, fixed.redis_password, read_password);
  add_admin_option(options, fixed.admin, default_admin<mapd_admin_port>());
  return options;
}

Result<> Config::finish() const {
  if (!keyring) return error("updates have to be signed; give --key-file, with the key that the caches have");
  return {};
}

}  // namespace translucent::map
