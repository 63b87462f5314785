#include "cache/upstream/peer_status.h"

#include "cache/message/reply.h"

namespace translucent::cache {

// One that a cache only passes on has the upstream status in that cache's member of Cache-Status. If it came from a
// further cache, that one's counts.
bool is_own_error(const http::ResponseHead& head) {
  if (head.status < 400) return false;
  if (head.status == 407) return true;
  if (head.fields.joined("Proxy-Status").find("error=") == std::string::npos && !head.fields.has("X-Squid-Error")) {
    return false;
  }
  for (auto members = head.fields.list("Cache-Status"); !members.empty(); members.pop_back()) {
    const auto says = [&](std::string_view parameter) {
      return members.back().find(parameter) != std::string_view::npos;
    };
    if (!says("; fwd-status=")) return !says("; hit");
    if (!says("; detail=") || members.back().ends_with(direct_way)) return false;
  }
  return true;
}

bool is_copy(const http::ResponseHead& head) {
  const std::string members = head.fields.joined("Cache-Status");
  return members.find("; hit") != std::string::npos || members.find("detail=stale-if-") != std::string::npos;
}

bool is_offline_copy(const http::ResponseHead& head) {
  for (auto members = head.fields.list("Cache-Status"); !members.empty(); members.pop_back()) {
    if (members.back().ends_with(stale_if_offline_detail)) return true;
    if (members.back().find("; hit") != std::string_view::npos || members.back().ends_with(direct_way)) break;
  }
  return false;
}

}  // namespace translucent::cache
