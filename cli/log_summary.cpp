#include "cli/log_summary.h"

#include <boost/json/parse.hpp>

#include "cli/log_line.h"
#include "common/error.h"
#include "common/formats/shapes.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

namespace json = boost::json;
using Tally = LogSummary::Tally;

constexpr int format_version = 1;
constexpr std::size_t max_name_size = 255;

std::string site_of(std::string_view url) {
  if (const auto scheme_end = url.find("://"); scheme_end != std::string_view::npos) url.remove_prefix(scheme_end + 3);
  url = url.substr(0, url.find_first_of("/?"));
  url.remove_prefix(url.rfind('@') + 1);
  return to_lower(url.starts_with('[') ? url.substr(0, url.find(']') + 1) : cut(url, ':').first);
}

json::object json_of(const Tally& tally) {
  return {
      {"requests", tally.requests}, {"hits", tally.hits}, {"bytes", tally.bytes}, {"saved_bytes", tally.saved_bytes}};
}

json::object json_of(const LogSummary::Breakdown& breakdown) {
  json::object all;
  for (const auto& [name, tally] : breakdown.tallies) all[name] = json_of(tally);
  return all;
}

/// These throw for a field that is absent or no count.
std::uint64_t count_in(const json::value& object, std::string_view field) {
  return object.as_object().at(field).to_number<std::uint64_t>();
}

Tally tally_in(const json::value& object) {
  return {count_in(object, "requests"), count_in(object, "hits"), count_in(object, "bytes"),
          count_in(object, "saved_bytes")};
}

}  // namespace

bool is_hit_result(std::string_view result) {
  return result.find("HIT") != std::string_view::npos || result.starts_with("TCP_REFRESH_UNMODIFIED") ||
         result.starts_with("TCP_REFRESH_FAIL_OLD");
}

Tally& Tally::operator+=(const Tally& other) {
  return *this = {requests + other.requests, hits + other.hits, bytes + other.bytes, saved_bytes + other.saved_bytes};
}

void LogSummary::Breakdown::add(std::string_view name, const Tally& tally) {
  tallies[printable(name).substr(0, max_name_size)] += tally;
  if (tallies.size() <= capacity) return;

  std::vector<std::uint64_t> counts;
  counts.reserve(tallies.size());
  for (const auto& entry : tallies) counts.push_back(entry.second.requests);
  const auto middle = counts.begin() + capacity / 2;
  std::ranges::nth_element(counts, middle);
  Tally rest;
  std::erase_if(tallies, [&](const auto& entry) {
    if (entry.second.requests <= *middle) rest += entry.second;
    return entry.second.requests <= *middle;
  });
  tallies[std::string{other}] += rest;
}

void LogSummary::cover(std::uint64_t time) {
  if (time == 0) return;
  first_time = first_time == 0 ? time : std::min(first_time, time);
  last_time = std::max(last_time, time);
}

void LogSummary::add_line(std::string_view text) {
  const auto line = LogLine::parse(text);
  if (!line) {
    bad_lines += trim(text).empty() ? 0 : 1;
    return;
  }
  const auto& [time, result, bytes, method, url, way_and_peer] = *line;
  if (result.starts_with("UDP_")) {
    ++icp_queries;
    return;
  }

  const bool is_hit = is_hit_result(result);
  const Tally tally{1, is_hit ? 1U : 0U, bytes, is_hit ? bytes : 0};
  total += tally;
  cover(time);
  results.add(result, tally);
  const std::string site = url.starts_with("error:") ? "" : site_of(url);
  sites.add(site.empty() ? Breakdown::other : site, tally);
  const formats::KnownShape* const known = formats::shape_of(url.substr(0, url.find_last_not_of('?') + 1));
  formats.add(method == "CONNECT" ? formats::tunnel_format
              : known != nullptr  ? known->format.name
                                  : formats::other_format,
              tally);
  const auto way = cut(way_and_peer, '/').first;
  if (!way.ends_with("NONE")) {
    peers.add(way.ends_with("DIRECT") || way == "ORIGINAL_DST" ? "HIER_DIRECT" : way_and_peer, tally);
  }
}

json::object LogSummary::to_json() const {
  return {{"translucent_report", format_version},
          {"total", json_of(total)},
          {"icp_queries", icp_queries},
          {"bad_lines", bad_lines},
          {"first_time", first_time},
          {"last_time", last_time},
          {"results", json_of(results)},
          {"peers", json_of(peers)},
          {"sites", json_of(sites)},
          {"formats", json_of(formats)}};
}

Result<> LogSummary::merge(std::string_view json_text) {
  LogSummary sum = *this;
  try {
    const json::value other = json::parse(json_text);
    if (count_in(other, "translucent_report") != format_version) return error("it is the summary of a later release");
    sum.total += tally_in(other.at("total"));
    sum.icp_queries += count_in(other, "icp_queries");
    sum.bad_lines += count_in(other, "bad_lines");
    for (const char* time : {"first_time", "last_time"}) {
      sum.cover(std::min<std::uint64_t>(count_in(other, time), UINT32_MAX));
    }
    for (const auto& [name, breakdown] : {std::pair{"results", &sum.results},
                                          {"peers", &sum.peers},
                                          {"sites", &sum.sites},
                                          {"formats", &sum.formats}}) {
      // The first release had no formats.
      if (breakdown == &sum.formats && !other.as_object().contains(name)) continue;
      for (const auto& entry : other.at(name).as_object()) breakdown->add(entry.key(), tally_in(entry.value()));
    }
  } catch (const std::exception&) {
    return error("it is JSON, but not a whole summary from 'translucent report --json'");
  }
  *this = std::move(sum);
  return {};
}

}  // namespace translucent::cli
