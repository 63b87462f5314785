#include "cache/stats/access_entry.h"

#include <map>

#include "cache/routing/route.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

using Outcome = CacheStatus::Outcome;

/// So that a field can hold neither a separator nor anything that steers a terminal.
std::string word(std::string_view text) {
  std::string safe;
  for (const char c : text) {
    if (c > ' ' && c <= '~') {
      safe += c;
    } else {
      safe += fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return safe.empty() ? "-" : safe;
}

std::string_view code_of_hit(const AccessEntry& entry) {
  if (entry.status == 304) return "TCP_IMS_HIT";
  if (entry.status >= 400 && entry.status != 416) return "TCP_NEGATIVE_HIT";
  if (entry.is_stale) return "TCP_STALE_HIT";
  return entry.cache_status.tier == TierKind::memory ? "TCP_MEM_HIT" : "TCP_HIT";
}

std::string_view result_code(const AccessEntry& entry) {
  const CacheStatus& cache_status = entry.cache_status;
  if (cache_status.outcome == Outcome::hit) return code_of_hit(entry);
  if (cache_status.outcome == Outcome::own_reply) {
    if (entry.status == 403 || entry.status == 407 || entry.status == 429) return "TCP_DENIED";
    return entry.status == 504 || entry.method == "PURGE" ? "TCP_MISS" : "NONE";
  }
  if (entry.method == "CONNECT" || entry.status == 101) return "TCP_TUNNEL";
  if (cache_status.collapsed) return "TCP_HIT";
  if (cache_status.outcome != Outcome::stale && cache_status.outcome != Outcome::request) return "TCP_MISS";

  if (cache_status.is_stale_fallback()) return "TCP_REFRESH_FAIL_OLD";
  if (cache_status.upstream_status == 304) return "TCP_REFRESH_UNMODIFIED";
  if (entry.status >= 500) return "TCP_REFRESH_FAIL_ERR";
  return cache_status.outcome == Outcome::request ? "TCP_CLIENT_REFRESH_MISS" : "TCP_REFRESH_MODIFIED";
}

std::string hierarchy(const CacheStatus& cache_status) {
  if (!cache_status.server || cache_status.collapsed) return "HIER_NONE/-";
  static const std::map<std::string_view, std::string_view> nearest_in_squid{
      {direct_way, "HIER_DIRECT"},     {way::mesh, "CARP"},
      {way::crisp, "CD_SIBLING_HIT"},  {way::sibling_hit, "SIBLING_HIT"},
      {way::parent_hit, "PARENT_HIT"}, {way::parent_miss, "FIRST_PARENT_MISS"},
      {way::parent, "DEFAULT_PARENT"}};
  const auto code = nearest_in_squid.find(cache_status.detail);
  return fmt::format("{}/{}", code == nearest_in_squid.end() ? "CLOSEST_PARENT" : code->second, *cache_status.server);
}

}  // namespace

std::string AccessEntry::to_line() const {
  const auto milliseconds = ended.time_since_epoch() / 1ms;
  // As Squid does, it leaves out the query, where secrets travel.
  const auto shown_url = url.substr(0, std::min(url.find('?'), url.size() - 1) + 1);
  return fmt::format("{}.{:03} {:6} {} {}{}/{:03} {} {} {} {} {} {}\n", milliseconds / 1000, milliseconds % 1000,
                     elapsed / 1ms, client, result_code(*this), is_aborted ? "_ABORTED" : "", status, bytes_sent,
                     word(method), word(shown_url), word(user), hierarchy(cache_status),
                     word(trim(cut(content_type, ';').first)));
}

}  // namespace translucent::cache
