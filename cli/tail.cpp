// `translucent tail`: a cache's requests, as they end.
#include <boost/json/serialize.hpp>
#include <fmt/chrono.h>
#include <re2/re2.h>

#include <thread>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/log_summary.h"
#include "common/daemon/admin_ports.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

constexpr Duration time_between_polls = 200ms;

/// The fields of a line in Squid's format.
struct LiveRequest {
  std::int64_t time = 0;
  std::uint64_t milliseconds = 0;
  std::string_view client;
  std::string_view result;
  std::string_view status;
  std::uint64_t bytes = 0;
  std::string_view method;
  std::string_view url;
  std::string_view user;
  std::string_view route;

  static std::optional<LiveRequest> of(std::string_view line) {
    const auto words = split(line, " \n");
    if (words.size() < 9) return std::nullopt;
    const auto number = [](std::string_view text) { return parse_number<std::uint64_t>(text).value_or(0); };
    const auto [result, status] = cut(words[3], '/');
    return LiveRequest{parse_number<std::uint32_t>(cut(words[0], '.').first).value_or(0),
                       number(words[1]),
                       words[2],
                       result,
                       status,
                       number(words[4]),
                       words[5],
                       words[6],
                       words[7],
                       words[8]};
  }
};

struct TailFilter {
  std::optional<RE2> pattern;
  std::vector<Prefix> clients;
  std::vector<std::string> users;
  std::vector<std::string> statuses;
  bool wants_hits = false;
  bool wants_misses = false;

  bool admits(const LiveRequest& request) const {
    const auto client = IpAddress::parse(request.client);
    const auto has_status = [&](std::string_view wanted) {
      return request.status.starts_with(wanted.substr(0, wanted.find_first_of("xX")));
    };
    return (!pattern || RE2::PartialMatch({request.url.data(), request.url.size()}, *pattern)) &&
           (clients.empty() || (client && any_contains(clients, *client))) &&
           (users.empty() || std::ranges::count(users, request.user) > 0) &&
           (statuses.empty() || std::ranges::any_of(statuses, has_status)) &&
           (wants_hits == wants_misses || is_hit_result(request.result) == wants_hits);
  }
};

void print_request(const LiveRequest& request, const std::string& not_stored, bool as_json) {
  if (as_json) {
    const json::object line{{"time", request.time},     {"milliseconds", request.milliseconds},
                            {"client", request.client}, {"user", request.user},
                            {"result", request.result}, {"status", parse_number<unsigned>(request.status).value_or(0)},
                            {"bytes", request.bytes},   {"method", request.method},
                            {"url", request.url},       {"route", request.route},
                            {"not_stored", not_stored}};
    fmt::print("{}\n", serialize(line));
    return;
  }
  fmt::print("{}\n",
             printable(fmt::format("{:%T}  {:<15} {:<18} {} {:>9} {:>6} ms  {} {}{}", fmt::localtime(request.time),
                                   request.user == "-" ? request.client : request.user,
                                   request.result.substr(request.result.starts_with("TCP_") ? 4 : 0), request.status,
                                   human_size(request.bytes), request.milliseconds, request.method, request.url,
                                   not_stored.empty() ? "" : fmt::format("  (not stored: {})", not_stored))));
}

Result<std::string> parse_status(std::string_view text) {
  static const RE2 form{"[1-5]([0-9][0-9]|[xX][xX])"};
  return RE2::FullMatch({text.data(), text.size()}, form) ? Result<std::string>{std::string{text}}
                                                          : error("'{}' is not a status; write 404, or 5xx", text);
}

}  // namespace

int tail(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  TailFilter filter;
  unsigned left = UINT_MAX;
  call.options().add_list({"client", "CIDR", "only the requests from there"}, filter.clients, Prefix::parse);
  call.options().add_list({"user", "NAME", "only those of this user"}, filter.users, parse_text);
  call.options().add_list({"status", "404|5xx", "only those with this status"}, filter.statuses, parse_status);
  call.options().add_switch("hits", "only those that the store answered", filter.wants_hits);
  call.options().add_switch("misses", "only the others", filter.wants_misses);
  call.options().add({"count", "N", "stop after so many"}, left, CountParser{1, UINT_MAX});
  call.offer_json();
  for (const std::string& pattern : call.read(0, 1)) {
    if (!filter.pattern.emplace(pattern, RE2::Quiet).ok())
      throw UsageError{error("'{}' is not a regular expression: {}", pattern, filter.pattern->error())};
  }

  std::string next = text_of(cache.ask("/tail", {}), "next");
  fmt::print(stderr, "Each request is shown when it ends. Stop with Ctrl-C.\n");
  for (;; std::this_thread::sleep_for(time_between_polls)) {
    const json::value page = cache.ask("/tail", {{"from", next}});
    next = text_of(page, "next");
    if (const auto missed = number_of(page, "missed"))
      fmt::print(stderr, "{} came too fast to be shown.\n", counted(missed, "request"));
    for (const json::value& item : list_of(page, "requests")) {
      const std::string line = text_of(item, "line");
      const auto request = LiveRequest::of(line);
      if (!request || !filter.admits(*request)) continue;
      print_request(*request, text_of(item, "not_stored"), call.wants_json());
      if (--left == 0) return 0;
    }
    checked(std::fflush(stdout), "write the output");
  }
}

}  // namespace translucent::cli
