#include "cli/squid/parts.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli::squid {
namespace {

/// They tune or name what only Squid has.
constexpr std::string_view harmless_directives =
    "coredump_dir cache_log pid_filename cache_store_log cache_swap_log cache_swap_state logfile_rotate logfile_daemon "
    "buffered_logs cache_effective_user cache_effective_group cache_mgr mail_from mail_program cachemgr_passwd umask "
    "error_directory error_default_language err_page_stylesheet error_log_languages icon_directory mime_table "
    "cache_swap_low cache_swap_high cache_replacement_policy memory_replacement_policy memory_cache_mode "
    "memory_cache_shared maximum_object_size_in_memory minimum_object_size memory_pools memory_pools_limit "
    "store_dir_select_algorithm store_avg_object_size store_objects_per_bucket ipcache_size ipcache_low ipcache_high "
    "fqdncache_size max_filedescriptors max_filedesc max_open_disk_fds workers cpu_affinity_map unlinkd_program "
    "diskd_program pinger_enable pinger_program netdb_filename netdb_low netdb_high client_db half_closed_clients "
    "quick_abort_min quick_abort_max quick_abort_pct read_ahead_gap range_offset_limit collapsed_forwarding "
    "pipeline_prefetch client_persistent_connections server_persistent_connections persistent_connection_after_error "
    "detect_broken_pconn pconn_timeout server_idle_pconn_timeout persistent_request_timeout client_idle_pconn_timeout "
    "peer_connect_timeout forward_timeout forward_max_tries connect_retries dns_v4_first dns_timeout "
    "dns_retransmit_interval positive_dns_ttl negative_dns_ttl balance_on_multiple_ip httpd_suppress_version_string "
    "unique_hostname hostname_aliases hierarchy_stoplist log_icp_queries log_fqdn log_mime_hdrs emulate_httpd_log "
    "logformat ftp_user ftp_passive ftp_epsv ftp_sanitycheck ftp_list_width authenticate_ttl authenticate_ip_ttl "
    "authenticate_cache_garbage_interval sslcrtd_program sslcrtd_children url_rewrite_children redirect_children "
    "htcp_access snmp_access digest_generation broken_vary_encoding vary_ignore_expire check_hostnames deny_info "
    "tcp_recv_bufsize external_acl_type";

/// They limit what a client may do, or hide something, but do not decide who gets in.
constexpr std::string_view limiting_directives =
    "request_header_access reply_header_access header_access request_header_replace reply_header_replace "
    "header_replace via request_body_max_size reply_body_max_size delay_access client_delay_access client_lifetime "
    "tcp_outgoing_address client_netmask dns_nameservers hosts_file";

/// They change what the access rules see.
constexpr std::string_view misleading_directives = "follow_x_forwarded_for configuration_includes_quoted_values";

struct Quantity {
  std::string_view directive;
  std::string_view key;
  bool may_be_zero = true;
};

constexpr std::array quantities{
    Quantity{"cache_mem", "memory-size"},
    Quantity{"maximum_object_size", "max-object-size"},
    Quantity{"negative_ttl", "negative-ttl"},
    Quantity{"max_stale", "stale-if-offline"},
    Quantity{"shutdown_lifetime", "drain-timeout"},
    Quantity{"connect_timeout", "connect-timeout", false},
    Quantity{"read_timeout", "response-timeout", false},
    Quantity{"request_timeout", "client-timeout", false},
};

/// A size or a time, with its unit as a word of its own.
Result<std::string> quantity_text(const Quantity& quantity, Words words) {
  const std::map<std::string_view, std::string_view> sizes{{"byte", ""}, {"kb", "K"}, {"mb", "M"}, {"gb", "G"}};
  const std::map<std::string_view, std::string_view> times{
      {"millisecond", "ms"}, {"second", "s"}, {"minute", "m"}, {"hour", "h"}, {"day", "d"}};
  if (quantity.may_be_zero && !words.empty() && words[0] == "0") return words[0];
  const bool is_size = quantity.key.ends_with("size");
  const auto& units = is_size ? sizes : times;
  const std::string unit = words.size() == 2 ? to_lower(words[1]) : "?";
  const auto known = units.find(unit.substr(0, unit.size() - (unit.ends_with('s') ? 1 : 0)));
  const std::string text = known == units.end() ? "" : fmt::format("{}{}", words[0], known->second);
  const auto size = parse_size(text);
  const auto time = parse_duration(text);
  const std::uint64_t smallest = quantity.key == "memory-size" ? 4 * kibibyte : 0;
  const bool is_valid = is_size ? size && *size >= smallest : time && *time > 0s;
  return is_valid ? Result<std::string>{text} : error("write a number and a unit that the cache can use");
}

/// In Squid the last line counts.
const Line* last_of(Draft& draft, std::string_view directive) {
  const auto lines = draft.take_certain({directive});
  return lines.empty() ? nullptr : lines.back();
}

void convert_disk(Draft& draft) {
  std::uint64_t megabytes = 0;
  for (const Line* line : draft.take_certain({"cache_dir"})) {
    const auto size = line->words.size() >= 3 ? parse_number<unsigned>(line->words[2]) : std::nullopt;
    if (!size && !line->has("null")) draft.note(*line, Fate::left_out, "write it as TYPE DIRECTORY MEGABYTES");
    megabytes += size.value_or(0);
  }
  if (megabytes == 0) return;
  draft.set("cache-dir", "/var/cache/translucent");  // Not Squid's own directory: the formats differ.
  draft.set("disk-size", fmt::format("{}M", std::min<std::uint64_t>(megabytes, 1U << 30)));
}

void convert_logs(Draft& draft, const Files& files) {
  const auto lines = draft.take_certain({"access_log", "cache_access_log"});
  bool is_wanted = lines.empty();
  for (const Line* line : lines) {
    const bool is_off = line->words.empty() || line->words[0] == "none" || line->words[0].ends_with("/dev/null");
    is_wanted = is_wanted || !is_off || line->words.size() > 1;
    if (line->words.size() > 1 && (line->words.size() > 2 || !is_among(line->words[1], "squid logformat=squid"))) {
      draft.note(*line, Fate::left_out, "every request is logged, in Squid's native format");
    }
  }
  const bool has_directory = !files.find("/var/log/translucent/").empty();
  draft.set("access-log", !is_wanted ? "none" : has_directory ? "/var/log/translucent/access.log" : "/dev/stdout");
  if (is_wanted && !has_directory) {
    draft.remarks.emplace_back("Requests are logged on standard output, since there is no /var/log/translucent.");
  }
  const Line* debugging = last_of(draft, "debug_options");
  for (const std::string& word : debugging != nullptr ? Words{debugging->words} : Words{}) {
    if (!word.starts_with("ALL,")) continue;
    return draft.set("log-level", word == "ALL,0" ? "warning" : word == "ALL,1" ? "info" : "debug");
  }
}

void note_untaken(Draft& draft, const Line& line) {
  const std::string value = joined(line.words, " ");
  const bool is_as_here = (line.directive == "forwarded_for" && value != "on") ||
                          (line.directive == "via" && value == "on") || value == "allow all" ||
                          (line.directive.ends_with("_port") && value == "0");
  if (is_among(line.directive, misleading_directives)) {
    if (value != "deny all" && value != "off") draft.refuse_all(line, "it changes what the access rules mean");
  } else if (is_among(line.directive, harmless_directives) ||
             (is_as_here &&
              is_among(line.directive,
                       "forwarded_for via htcp_port snmp_port request_header_access reply_header_access"))) {
    draft.note(line, Fate::no_effect, "the cache does not need it");
  } else if (is_among(line.directive, limiting_directives)) {
    draft.note(line, Fate::restriction, "there is nothing like it, so this no longer applies");
  } else {
    draft.note(line, Fate::left_out, "there is nothing like it");
  }
}

}  // namespace

void convert_tuning(Draft& draft, const Files& files) {
  for (const Quantity& quantity : quantities) {
    const Line* line = last_of(draft, quantity.directive);
    if (line == nullptr) continue;
    const auto text = quantity_text(quantity, line->words);
    text ? draft.set(quantity.key, *text) : draft.note(*line, Fate::left_out, text.error().message);
  }
  if (const Line* line = last_of(draft, "visible_hostname"); line != nullptr && !line->words.empty()) {
    const bool is_plain = line->words[0].find_first_of("\"'$") == std::string::npos;
    is_plain ? draft.set("name", line->words[0]) : draft.note(*line, Fate::left_out, "it is not a host's name");
  }
  if (const Line* line = last_of(draft, "client_ip_max_connections"); line != nullptr && !line->words.empty()) {
    if (CountParser{1, 10'000'000}(line->words[0])) draft.set("max-connections-per-client", line->words[0]);
  }
  convert_disk(draft);
  convert_logs(draft, files);
  for (const Line* line : draft.untaken()) note_untaken(draft, *line);
}

}  // namespace translucent::cli::squid
