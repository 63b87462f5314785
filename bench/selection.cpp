// What a query costs the agent, with a small database and with a large one.
//
// Every cache has ranges, and a tenth of the caches, five at least, also serve all origins. Queries come for 65,536
// origins, each with its own host name, half of them inside some range. `select` is the choice alone, and `answer` all
// that the agent computes for a packet, from its bytes to those of the answer.
#include <benchmark/benchmark.h>

#include <bit>
#include <random>

#include "common/ip_packet.h"
#include "icp/encode.h"
#include "router-agent/decide.h"

namespace translucent::agent {
namespace {

constexpr std::size_t query_count = 1 << 16;

struct Scene {
  struct Query {
    IpAddress origin;
    std::string url;
    std::vector<std::uint8_t> packet;
  };

  Scene(std::size_t cache_count, std::size_t range_count) : caches(cache_count) {
    std::mt19937 random{97'662};
    const auto any_address = [&] {
      auto bytes = std::bit_cast<IpAddress::V4>(static_cast<std::uint32_t>(random()));
      bytes[0] = 128 + bytes[0] % 64;
      return IpAddress{bytes};
    };
    std::vector<Prefix> ranges;
    while (ranges.size() < range_count) ranges.push_back(Prefix::around(any_address(), 20 + random() % 5));
    for (std::size_t i = 0; i < range_count; ++i) caches[i % cache_count].ranges.push_back(ranges[i]);
    for (std::size_t i = 0; i < cache_count; ++i) {
      caches[i].icp = {IpAddress{IpAddress::V4{10, 1, static_cast<std::uint8_t>(i >> 8), static_cast<std::uint8_t>(i)}},
                       3130};
      caches[i].weight = 1 + i % 3;
      if (i < std::max<std::size_t>(cache_count / 10, 5)) caches[i].ranges.push_back(all_addresses().front());
    }

    for (std::size_t i = 0; i < query_count; ++i) {
      Query query{i % 2 == 0 ? ranges[random() % range_count].base : any_address(),
                  fmt::format("http://site{}.example/file", i)};
      query.packet = icp::encode(icp::Query{.url = query.url}).value();
      query.packet.insert(query.packet.begin(), udp_packet_overhead, 0);
      write_udp_headers(query.packet, *Endpoint::parse("10.0.1.1:40000"), {query.origin, 3130});
      queries.push_back(std::move(query));
    }
  }

  std::vector<Cache> caches;
  std::vector<Query> queries;
};

void measure(benchmark::State& state, Policy policy, bool is_whole_answer) {
  const Scene scene{static_cast<std::size_t>(state.range(0)), static_cast<std::size_t>(state.range(1))};
  const Rotation rotation{scene.caches, policy};
  const Rules rules;
  Selector selector;
  RateLimiter limiter;
  std::array<std::uint8_t, 256> reply{};
  for (const Scene::Query& query : scene.queries) selector.select(rotation, query.origin, query.url);

  std::size_t next = 0;
  while (state.KeepRunning()) {
    const Scene::Query& query = scene.queries[next++ % query_count];
    if (is_whole_answer) {
      const auto answer = std::get<Answer>(decide(query.packet, {rules, rotation, selector, limiter}));
      benchmark::DoNotOptimize(write_packet(answer, std::nullopt, reply));
    } else {
      benchmark::DoNotOptimize(selector.select(rotation, query.origin, query.url));
    }
  }
}

}  // namespace
}  // namespace translucent::agent

int main(int argc, char** argv) {
  using namespace translucent::agent;
  for (const bool is_whole_answer : {false, true}) {
    for (const Policy policy : {Policy::round_robin, Policy::hash, Policy::least_load}) {
      const std::string name = fmt::format("{}/{}", is_whole_answer ? "answer" : "select", name_of(policy));
      benchmark::RegisterBenchmark(name.c_str(), measure, policy, is_whole_answer)
          ->Args({10, 10})
          ->Args({1000, 100'000});
    }
  }
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
