#include "router-agent/config.h"

#include "common/admin_server.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::agent {
namespace {

Result<std::string> parse_policy(std::string_view text) {
  if (text != "round-robin") return error("'{}' is not a policy of this release; use round-robin", text);
  return std::string{text};
}

}  // namespace

Options Config::options() {
  Options options;
  options.add_list({"cache", "ADDR[:ICP_PORT]", "a cache beside this router"}, caches, Cache::parse);
  options.add({"database", "FILE", "read the caches from FILE, one a line"}, database_file, parse_text);
  options.add({"policy", "NAME", "how to choose among the caches", "round-robin"}, policy, parse_policy);
  options.add_list({"exempt", "CIDR", "let queries from or to this range pass"}, exempt, Prefix::parse);
  options.add({"key-file", "FILE", "sign answers with the first key in FILE"}, keyring, Keyring::load);
  options.add({"queue", "N", "the netfilter queue to use", "3130"}, queue, CountParser{0, 65535});
  add_admin_option(options, admin, "127.0.0.1:9130");
  return options;
}

Result<> Config::finish() {
  if (database_file.empty()) {
    if (caches.empty()) return error("no cache to name; give --cache ADDR or --database FILE");
    return {};
  }
  if (!caches.empty()) return error("--cache and --database exclude each other; put all caches in the file");

  const auto lines = read_config(database_file);
  if (!lines) return lines.error();
  auto listed = parse_caches(*lines);
  if (!listed) return listed.error();
  caches = std::move(*listed);
  return {};
}

}  // namespace translucent::agent
