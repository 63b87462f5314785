#include "bench/comparison/replay.h"

#include <future>

#include "common/error.h"

namespace translucent::comparison {
namespace {

/// Enough that requests which wait for an origin hold up no others.
constexpr unsigned paced_threads = 64;
constexpr unsigned unpaced_threads = 8;

Served::Source source_of(const testbed::HttpMessage& response, std::size_t number) {
  if (response.field(fetcher_field) == std::to_string(number)) return Served::Source::origin;
  const std::string statuses = response.field("Cache-Status");
  const std::string own = statuses.substr(statuses.rfind(',') + 1);
  const bool is_own = own.find("; hit") != std::string::npos || own.find("; collapsed") != std::string::npos;
  return is_own ? Served::Source::first_cache : Served::Source::other_cache;
}

class Clients {
 public:
  Clients(Network& network, const Workload& workload) : network_{network}, workload_{workload} {}

  Served ask(const Workload::Request& request) {
    const std::size_t number = &request - workload_.requests.data();
    const Workload::Object& object = workload_.objects[request.object];
    const IpAddress site = address_of_site(object.site);
    // Not in a query, which discovery leaves out: misses that differed only there could share an exchange.
    const std::string target = fmt::format("/size={}/{}", object.size, request.object);
    const std::size_t cache = cache_for(request, caches_.size());
    testbed::HttpStream stream = take_connection(cache);

    const Instant start = Clock::now();
    stream.send(fmt::format("GET http://{0}{1} HTTP/1.1\r\nHost: {0}\r\n{2}: {3}\r\n\r\n", site, target, fetcher_field,
                            number));
    const testbed::HttpMessage response = stream.read_response();
    const Duration latency = Clock::now() - start;

    if (response.status != 200 || !response.complete || response.body != testbed::Origin::body(target)) {
      fail("{} gave a wrong response for http://{}{}: status {}, {} bytes, Cache-Status '{}'", caches_[cache], site,
           target, response.status, response.body.size(), response.field("Cache-Status"));
    }
    const std::scoped_lock lock{mutex_};
    idle_[cache].push_back({std::move(stream), Clock::now()});
    return {source_of(response, number), latency};
  }

 private:
  struct Idle {
    testbed::HttpStream stream;
    Instant since;
  };

  /// Well within the time after which a cache closes an idle connection.
  static constexpr Duration longest_idle = 20s;

  testbed::HttpStream take_connection(std::size_t cache) {
    for (const std::scoped_lock lock{mutex_}; !idle_[cache].empty();) {
      Idle latest = std::move(idle_[cache].back());
      idle_[cache].pop_back();
      if (Clock::now() < latest.since + longest_idle) return std::move(latest.stream);
    }
    return network_.testbed().connect("client", caches_[cache]);
  }

  Network& network_;
  const Workload& workload_;
  testbed::Words caches_ = network_.layout().first_tier();
  std::mutex mutex_;
  std::map<std::size_t, std::vector<Idle>> idle_;
};

}  // namespace

std::vector<Served> replay(Network& network, const Workload& workload, std::span<const Workload::Request> part,
                           Duration interval) {
  Clients clients{network, workload};
  std::vector<Served> served(part.size());
  std::atomic<std::size_t> next = 0;
  const Instant start = Clock::now();
  const auto play = [&] {
    try {
      for (std::size_t index = next++; index < part.size(); index = next++) {
        std::this_thread::sleep_until(start + interval * index);
        served[index] = clients.ask(part[index]);
      }
    } catch (const std::exception&) {
      next = part.size();
      throw;
    }
  };

  std::vector<std::future<void>> threads(interval == 0s ? unpaced_threads : paced_threads);
  for (auto& thread : threads) thread = std::async(std::launch::async, play);
  for (auto& thread : threads) thread.get();
  return served;
}

}  // namespace translucent::comparison
