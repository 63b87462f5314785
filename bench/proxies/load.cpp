#include "bench/proxies/load.h"

#include <future>
#include <numeric>

#include "common/error.h"
#include "common/random.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

using namespace testbed;

std::string url_prefix(const Load& load) {
  return fmt::format("http://origin/size={}/", load.size);
}

void fetch_and_check(HttpStream& stream, const Load& load, std::uint64_t number, const std::string& body) {
  stream.send(fmt::format("GET {}{} HTTP/1.1\r\nHost: origin\r\n\r\n", url_prefix(load), number));
  const HttpMessage reply = stream.read_response();
  if (reply.status != 200 || reply.body != body) fail("a wrong reply, with status {}", reply.status);
}

std::string wrk_script(const Load& load) {
  std::string script = fmt::format(R"(
      local rest = " HTTP/1.1\r\nHost: origin\r\nUser-Agent: wrk\r\nAccept: */*\r\n{}\r\n"
      local count = 0
      function done(summary, latency)
        local e = summary.errors
        print(string.format("result %d %d %d %d %d", summary.requests, summary.duration, summary.bytes,
                            latency:percentile(99), e.connect + e.read + e.write + e.status))
      end
      )",
                                   load.keeps_alive ? "" : R"(Connection: close\r\n)");
  // Without a function to call for each request, wrk has more of its core for the network.
  if (load.objects == 1) {
    return script + fmt::format("function wrk.format() return 'GET {}0' .. rest end\n", url_prefix(load));
  }
  const std::string number =
      load.objects > 0 ? fmt::format("count * 7919 % {}", load.objects) : fmt::format("'{}-' .. count", random_id());
  return script + fmt::format("function request() count = count + 1; return 'GET {}' .. {} .. rest end\n",
                              url_prefix(load), number);
}

Duration processor_time_of(const std::list<Server>& servers) {
  return std::transform_reduce(servers.begin(), servers.end(), Duration{}, std::plus{},
                               std::mem_fn(&Server::processor_time));
}

}  // namespace

void warm_up(Testbed& net, const std::string& node, const Load& load) {
  HttpStream stream = net.connect("client", node);
  const std::string body = Origin::body("/size=" + load.size);
  const auto all_are_hits = [&] {
    const std::uint64_t before = origin_requests(net);
    for (unsigned number = 0; number < load.objects; ++number) fetch_and_check(stream, load, number, body);
    return origin_requests(net) - before <= 1 + load.objects / 200;
  };
  if (!eventually(all_are_hits, 2min)) fail("the cache does not keep what it is given");
}

Speed measure(Testbed& net, const std::string& node, const std::list<Server>& servers, const Load& load,
              Duration time) {
  write_file(net.file("wrk.lua"), wrk_script(load));
  const std::string body = Origin::body("/size=" + load.size);
  const std::uint64_t fetched_before = origin_requests(net);
  const Duration busy_before = processor_time_of(servers);

  auto wrk = std::async(std::launch::async, [&] {
    // wrk counts its time in whole seconds, but also gives its figures when it is interrupted.
    return net.shell(
        "client",
        fmt::format("timeout --preserve-status -s INT {} taskset -c {} wrk -t1 -c{} -d{}s --timeout 20s "
                    "-s {} http://{}:3128",
                    time / 1.0s, load_core, load.connections, time / 1s + 1, net.file("wrk.lua").string(), node),
        time + patience);
  });
  // wrk would spend its core on looking into bodies, so a second client does that for a sample.
  HttpStream sampler = net.connect("client", node);
  while (wrk.wait_for(100ms) == std::future_status::timeout) {
    fetch_and_check(sampler, load, load.objects > 0 ? random_id() % load.objects : random_id(), body);
  }
  const Duration busy = processor_time_of(servers) - busy_before;

  const std::string output = wrk.get();
  const auto words = split(std::string_view{output}.substr(output.rfind("result ")), " \n");
  const auto figure = [&](std::size_t place) { return std::stod(std::string{words.at(place)}); };
  const double requests = figure(1);
  const double miss_share = static_cast<double>(origin_requests(net) - fetched_before - 1) / requests;
  if (figure(5) > 0 || figure(3) < requests * static_cast<double>(body.size())) fail("wrk saw errors: {}", output);
  if (load.objects > 0 ? miss_share > 0.01 : miss_share < 0.99) fail("{:.1f}% were misses", 100 * miss_share);
  return {requests / figure(2) * 1e6, figure(4) / 1e3, static_cast<double>(busy / 1us) / requests};
}

std::vector<HttpStream> open_idle(Testbed& net, const std::string& node, std::size_t count) {
  const Load load;
  const std::string body = Origin::body("/size=" + load.size);
  std::vector<HttpStream> streams;
  net.site().inside("client", [&] {
    while (streams.size() < count) {
      fetch_and_check(streams.emplace_back(connect_tcp({net.address(node), Testbed::proxy_port})), load, 0, body);
    }
  });
  return streams;
}

}  // namespace translucent::bench
