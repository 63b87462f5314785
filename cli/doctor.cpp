#include <linux/capability.h>
#include <netinet/in.h>
#include <sys/resource.h>
#include <sys/utsname.h>

#include <map>
#include <set>

#include "cli/admin.h"
#include "cli/commands.h"
#include "common/descriptor.h"
#include "common/s3/client.h"
#include "common/text.h"
#include "common/wire/map_message.h"
#include "icp/message.h"

namespace translucent::cli {
namespace {

struct Finding {
  std::string subject;
  /// Empty if all is well.
  std::string remedy;
  bool is_fatal = true;
};

using Findings = std::vector<Finding>;

std::string content_of(const std::string& file) {
  const auto text = read_small_file(file);
  return text ? *text : "";
}

Finding check_capability(std::string_view name, int number) {
  const std::string status = content_of("/proc/self/status");
  const auto field = status.find("CapEff:");
  const bool has_it =
      field != std::string::npos && (std::stoull(status.substr(field + 7), nullptr, 16) >> number & 1) != 0;
  return {std::string{name}, has_it ? "" : "run it as root, or from its systemd unit, which gives it this"};
}

Finding check_setting(const std::string& key, bool is_fatal) {
  const bool is_on = trim(content_of(fmt::format("/proc/sys/{}", fmt::join(split(key, "."), "/")))) == "1";
  return {key, is_on ? "" : fmt::format("run 'sysctl {}=1', and put that in /etc/sysctl.d", key), is_fatal};
}

/// A router sends them if the setting is on for all interfaces, or for the one that a packet both comes and goes by.
Finding check_redirects() {
  std::set<std::string> senders;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator{"/proc/sys/net/ipv4/conf", unreadable}) {
    const std::string name = entry.path().filename();
    if (name != "lo" && trim(content_of(entry.path() / "send_redirects")) == "1") senders.insert(name);
  }
  senders.erase("default");
  const std::string remedy = fmt::format(
      "where clients and the next router share a link, ICMP redirects take the clients round the agent; set "
      "net.ipv4.conf.NAME.send_redirects=0 for all and for that interface (it is on for {})",
      fmt::join(senders, ", "));
  return {"send_redirects", senders.empty() ? "" : remedy, false};
}

/// `proof` is in `list` once the module is in the kernel. One that is only on disk is loaded when it is needed.
Finding check_module(const std::string& module, const std::string& list, std::string_view proof, bool is_fatal) {
  utsname system{};
  uname(&system);
  const bool is_loaded =
      std::filesystem::exists(list) && (proof.empty() || content_of(list).find(proof) != std::string::npos);
  const auto lists = [&](const char* file) {
    return content_of(fmt::format("/lib/modules/{}/{}", system.release, file)).find("/" + module + ".ko") !=
           std::string::npos;
  };
  const bool is_there = is_loaded || lists("modules.dep") || lists("modules.builtin");
  return {"kernel module " + module,
          is_there ? "" : fmt::format("run 'modprobe {}' on the host, or use a kernel that has it", module), is_fatal};
}

Finding check_iptables() {
  const std::string path = fmt::format("{}:/usr/sbin", getenv("PATH") != nullptr ? getenv("PATH") : "");
  const bool is_there = std::ranges::any_of(split(path, ":"), [](auto directory) {
    return access(fmt::format("{}/iptables", directory).c_str(), X_OK) == 0;
  });
  return {"iptables", is_there ? "" : "install the package iptables, or add your own rule and use --no-rule"};
}

Findings check_firewall() {
  const Finding native = check_module("nft_queue", "/sys/module/nft_queue", "", false);
  if (native.remedy.empty()) return {native};
  return {check_iptables(), check_module("xt_NFQUEUE", "/proc/net/ip_tables_targets", "NFQUEUE", geteuid() == 0),
          check_module("xt_u32", "/proc/net/ip_tables_matches", "u32", false)};
}

Finding check_descriptors() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return {fmt::format("descriptor limit of {}", limit.rlim_max),
          limit.rlim_max >= 65'536 ? "" : "raise it with 'ulimit -Hn', or LimitNOFILE in its unit", false};
}

/// A port that the daemon itself has is no fault.
Finding check_port(int type, std::uint16_t port, std::string_view option, bool is_running) {
  const Descriptor probe{socket(AF_INET, type | SOCK_CLOEXEC, 0)};
  const int on = 1;
  if (type == SOCK_STREAM) setsockopt(probe.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const SocketAddress address{{IpAddress{}, port}};
  const bool is_free = bind(probe.get(), address.get(), address.size()) == 0;
  const std::string remedy = fmt::format("another program has it; see 'ss -l{}p sport = {}', or change {}",
                                         type == SOCK_STREAM ? 't' : 'u', port, option);
  return {fmt::format("{} port {}", type == SOCK_STREAM ? "TCP" : "UDP", port), is_free || is_running ? "" : remedy};
}

/// As a running cache sees them.
Findings check_store(const json::value& status) {
  Findings findings;
  for (const json::value& disk : list_of(status, "disks")) {
    const std::string state = text_of(disk, "state");
    findings.push_back({"disk " + text_of(disk, "directory"),
                        state == "up" ? "" : fmt::format("it is {}: {}", state, text_of(disk, "reason"))});
  }
  if (const json::value& bucket = part_of(status, "bucket"); !bucket.is_null())
    findings.push_back({fmt::format("bucket {}, in use", text_of(bucket, "url")), text_of(bucket, "reason")});
  return findings;
}

Options& add_bucket_options(Options& options, s3::Settings& bucket) {
  bucket.add_options(options);
  options.add_list({"ca-file", "FILE", "trust these authorities for the bucket, beside the system's"}, bucket.ca_files,
                   parse_text);
  return options;
}

/// Its other lines are for the cache to judge.
Result<s3::Settings> bucket_in(const std::string& cache_config) {
  auto lines = read_config(cache_config);
  if (!lines) return lines.error();
  std::erase_if(*lines, [](const ConfigLine& line) {
    const std::string start = to_lower(line.text.substr(std::min(line.text.find_first_not_of('-'), line.text.size())));
    return !start.starts_with("s3") && !start.starts_with("ca-file") && !start.starts_with("ca_file");
  });
  s3::Settings bucket;
  Options options;
  if (const auto read = add_bucket_options(options, bucket).read_lines(*lines); !read) return read.error();
  return bucket;
}

Finding check_bucket(s3::Settings bucket) {
  Result<> works = bucket.finish();
  if (works) works = s3::Client{bucket}.try_everything({10s, 5s});
  return {"bucket " + bucket.location.value().to_string(), works ? "" : works.error().message};
}

Findings examine(const std::string& daemon, std::uint16_t admin_port, const s3::Settings& bucket) {
  const auto status = status_at({"127.0.0.1", admin_port});
  const bool is_running = status && text_of(*status, "program") == "translucent-" + daemon;
  Findings findings;
  if ((daemon == "agent" || daemon == "cfpd") && !is_running) {
    findings = {check_capability("CAP_NET_ADMIN", CAP_NET_ADMIN), check_capability("CAP_NET_RAW", CAP_NET_RAW)};
  }
  if (daemon == "agent") {
    findings.insert(findings.end(), {check_setting("net.ipv4.ip_forward", true),
                                     check_setting("net.ipv6.conf.all.forwarding", false), check_redirects(),
                                     check_module("nfnetlink_queue", "/proc/net/netfilter/nfnetlink_queue", "", true)});
    std::ranges::copy(check_firewall(), std::back_inserter(findings));
  }
  if (daemon == "cache") {
    findings = {check_port(SOCK_STREAM, 3128, "--listen", is_running),
                check_port(SOCK_DGRAM, icp::default_port, "--icp-port", is_running), check_descriptors()};
    if (is_running) std::ranges::copy(check_store(*status), std::back_inserter(findings));
    if (bucket.location) findings.push_back(check_bucket(bucket));
  }
  if (daemon == "mapd") findings = {check_port(SOCK_DGRAM, default_map_port, "--port", is_running)};
  findings.push_back(is_running ? Finding{"it is running"} : check_port(SOCK_STREAM, admin_port, "--admin", false));
  return findings;
}

}  // namespace

int doctor(Invocation& call) {
  const std::map<std::string, std::uint16_t> daemons{
      {"agent", agent_admin_port}, {"cache", cache_admin_port}, {"cfpd", cfpd_admin_port}, {"mapd", mapd_admin_port}};
  s3::Settings bucket;
  std::string cache_config;
  add_bucket_options(call.options(), bucket)
      .add({"cache-config", "FILE", "try the bucket that this configuration of a cache names"}, cache_config,
           parse_text);
  call.offer_json();
  auto chosen = call.read(0, daemons.size());
  if (!cache_config.empty() && !bucket.location) bucket = valid(bucket_in(cache_config));
  if (chosen.empty() && (bucket.location || !cache_config.empty())) chosen = {"cache"};
  if (chosen.empty()) chosen = {"agent", "cache", "cfpd", "mapd"};

  Table table{{"FOR", "CHECK", "RESULT", "TO MEND IT"}};
  json::array rows;
  bool has_failed = false;
  for (const std::string& daemon : chosen) {
    if (!daemons.contains(daemon)) throw UsageError{error("'{}' is not agent, cache, cfpd or mapd", daemon)};
    for (const auto& [subject, remedy, is_fatal] : examine(daemon, daemons.at(daemon), bucket)) {
      const std::string result = remedy.empty() ? "ok" : is_fatal ? "FAIL" : "warning";
      has_failed = has_failed || result == "FAIL";
      table.add({daemon, subject, result, remedy});
      rows.push_back(
          json::object{{"for", daemon}, {"check", subject}, {"result", to_lower(result)}, {"remedy", remedy}});
    }
  }
  call.wants_json() ? print_json(rows) : table.print();
  return has_failed ? exit_negative : 0;
}

}  // namespace translucent::cli
