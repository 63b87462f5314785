#include "bench/comparison/workload.h"

#include <zlib.h>

#include <cmath>
#include <memory>
#include <random>
#include <unordered_map>

#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::comparison {
namespace {

constexpr double object_skew = 0.8;
constexpr double site_skew = 1;
/// It divides evenly among 3, 4, 12 and 16 caches.
constexpr unsigned zipf_clients = 240;
constexpr std::size_t max_line_size = 128 * kibibyte;

class WorkloadBuilder {
 public:
  /// An object keeps its largest size, since a log shows less for a download that was given up.
  void add(std::string_view client, std::string_view site, std::string_view url, std::uint64_t size) {
    const std::uint32_t object = number_in(objects_, url);
    if (object == workload_.objects.size()) workload_.objects.push_back({number_in(sites_, site)});
    workload_.objects[object].size = std::max(workload_.objects[object].size, size);
    workload_.requests.push_back({number_in(clients_, client), object});
  }

  std::size_t requests() const { return workload_.requests.size(); }
  std::size_t sites() const { return sites_.size(); }

  Workload finish(std::string description) {
    workload_.description = std::move(description);
    workload_.clients = clients_.size();
    workload_.sites = sites_.size();
    return std::move(workload_);
  }

 private:
  using Numbers = std::unordered_map<std::string, std::uint32_t>;

  static std::uint32_t number_in(Numbers& numbers, std::string_view name) {
    return numbers.try_emplace(std::string{name}, numbers.size()).first->second;
  }

  Workload workload_;
  Numbers clients_;
  Numbers sites_;
  Numbers objects_;
};

/// From 0 up to 1. The standard's distributions differ between libraries, and a seed has to mean one workload.
double draw_fraction(std::mt19937_64& random) {
  return static_cast<double>(random() >> 11) * 0x1p-53;
}

class Zipf {
 public:
  Zipf(unsigned count, double skew) {
    double sum = 0;
    for (unsigned rank = 1; rank <= count; ++rank) ends_.push_back(sum += std::pow(rank, -skew));
  }

  std::size_t draw(std::mt19937_64& random) const {
    return std::ranges::lower_bound(ends_, draw_fraction(random) * ends_.back()) - ends_.begin();
  }

 private:
  std::vector<double> ends_;
};

struct LogLine {
  std::string_view client;
  std::string site;
  std::string_view url;
  std::uint64_t bytes = 0;
};

enum class Unusable { malformed, other_request, hidden_query };

// TIME ELAPSED CLIENT RESULT/STATUS BYTES METHOD URL USER HIERARCHY/PEER TYPE
Result<LogLine, Unusable> parse_log_line(std::string_view line) {
  const auto fields = split(line, " \t\r\n");
  if (fields.size() < 9) return Unusable::malformed;
  const auto status = parse_number<unsigned>(cut(fields[3], '/').second);
  const auto bytes = parse_number<std::uint64_t>(fields[4]);
  if (!status || !bytes) return Unusable::malformed;

  const std::string_view url = fields[6];
  const auto scheme_end = url.find("://");
  if (fields[5] != "GET" || status != 200U || scheme_end == std::string_view::npos) return Unusable::other_request;
  // Unless told otherwise, Squid logs no query, so different objects would pass for one.
  if (url.ends_with('?')) return Unusable::hidden_query;
  std::string_view host = url.substr(scheme_end + 3);
  host = host.substr(0, host.find_first_of("/?"));
  host.remove_prefix(host.rfind('@') + 1);
  return LogLine{fields[2], to_lower(cut(host, host.starts_with('[') ? ']' : ':').first), url, *bytes};
}

/// False at the end. Of a line that is too long, only the start is kept.
bool read_line(gzFile file, std::string& line) {
  line.clear();
  int byte = gzgetc(file);
  if (byte < 0) return false;
  for (; byte >= 0 && byte != '\n'; byte = gzgetc(file)) {
    if (line.size() < max_line_size) line += static_cast<char>(byte);
  }
  return true;
}

}  // namespace

std::uint64_t Workload::distinct_bytes() const {
  std::uint64_t sum = 0;
  for (const Object& object : objects) sum += object.size;
  return sum;
}

Workload zipf_workload(const ZipfShape& shape, unsigned requests) {
  std::mt19937_64 random{shape.seed};
  const Zipf sites{shape.sites, site_skew};
  std::vector<Workload::Object> ranked(shape.objects);
  for (Workload::Object& object : ranked) {
    object.site = sites.draw(random);
    object.size = std::llround(kibibyte * std::pow(64, draw_fraction(random)));
  }

  const Zipf popularity{shape.objects, object_skew};
  WorkloadBuilder builder;
  while (builder.requests() < requests) {
    const std::size_t rank = popularity.draw(random);
    builder.add(std::to_string(random() % zipf_clients), std::to_string(ranked[rank].site), std::to_string(rank),
                ranked[rank].size);
  }
  return builder.finish(fmt::format("A Zipf workload from seed {}", shape.seed));
}

Result<Workload> read_access_log(const std::string& file, unsigned most_requests, std::uint64_t largest_object) {
  // zlib reads a plain file as it is.
  const std::unique_ptr<gzFile_s, int (*)(gzFile)> input{gzopen(file.c_str(), "r"), gzclose};
  if (!input) return error("cannot read {}: {}", file, errno_text());

  WorkloadBuilder builder;
  std::array<std::size_t, 3> unusable{};
  std::size_t oversized = 0;
  std::string text;
  while (builder.requests() < most_requests && read_line(input.get(), text)) {
    if (trim(text).empty()) continue;
    const auto line = parse_log_line(text);
    if (!line) {
      ++unusable.at(static_cast<std::size_t>(line.error()));
      continue;
    }
    oversized += line->bytes > largest_object ? 1 : 0;
    builder.add(line->client, line->site, line->url, std::min(line->bytes, largest_object));
    if (builder.sites() > Workload::max_sites) {
      return error("{} has more than {} sites; lower --requests", file, Workload::max_sites);
    }
  }
  int code = Z_OK;
  if (const char* problem = gzerror(input.get(), &code); code != Z_OK) return error("cannot read {}", problem);

  const std::string left_out =
      fmt::format("{} lines not in Squid's native format, {} other than a GET with status 200, {} with a hidden query",
                  unusable[0], unusable[1], unusable[2]);
  if (builder.requests() < 2) return error("{} has too few requests to replay; left out: {}", file, left_out);
  return builder.finish(fmt::format("The log {}{}\nLeft out: {}\nCut to --largest: {} responses", printable(file),
                                    read_line(input.get(), text) ? ", as far as --requests goes" : "", left_out,
                                    oversized));
}

}  // namespace translucent::comparison
