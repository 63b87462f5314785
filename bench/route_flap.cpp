// The USC report's central claim: a route that flaps breaks connections that a router has intercepted, and none that go
// to a cache by its own address.
//
//              ┌── ra ──┐                 transparent: ra and rb redirect port 80 to caches on themselves
//   client ── near      far ── origin     translucent: their agents name ca and cb, which stand beside them
//              └── rb ──┘
//
// 100 downloads start 20 ms apart, and the origin spreads each over 4 s. Every 500 ms, all traffic between the client's
// side and the rest changes to the other path, in both directions.
#include <future>

#include "common/daemon/program.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::testbed {
namespace {

constexpr int download_count = 100;
constexpr int pieces = 40;

constexpr std::string_view network = R"(
    cache client --translucent
    router near
    agent ra --cache {ca}
    agent rb --cache {cb}
    cache ca
    cache cb
    router far
    origin origin
    link client near
    link near ra
    link near rb
    link ra ca
    link rb cb
    link ra far
    link rb far
    link far origin 198.51.100.0/24)";

void respond_slowly(const ServedRequest& request, HttpStream& stream) {
  const std::string text = response_text("200 OK\r\nCache-Control: max-age=600", Origin::body(request.target));
  const std::size_t piece = text.size() / pieces + 1;
  for (std::size_t sent = 0; sent < text.size() && stream.send(std::string_view{text}.substr(sent, piece));
       sent += piece) {
    std::this_thread::sleep_for(100ms);
  }
}

Process intercept_on(const Testbed& net, const std::string& router) {
  Process cache = net.site().spawn(router, {"translucent-cache", "--intercept-listen", "3129"}, net.file(router));
  if (!comes_to_log(net.file(router), "info: ready")) {
    fail("the cache on {} did not start", router);
  }
  net.shell(router, "iptables -t nat -A PREROUTING -i eth0 -p tcp --dport 80 -j REDIRECT --to-ports 3129");
  return cache;
}

void use_path(const Testbed& net, std::string_view router) {
  for (const char* destination : {"origin", "ca", "cb"}) net.route("near", destination, router);
  net.route("far", "client", router);
  for (const std::string_view other : {"ra", "rb"}) net.route(other, "client", other == router ? "near" : "far");
}

struct Download {
  bool is_whole = false;
  bool used_cache_on_path = false;
};

Download download(const Testbed& net, bool is_translucent, int number) {
  const std::string path = fmt::format("/file?size=1M&number={}", number);
  try {
    HttpStream stream = is_translucent ? net.connect("client", "client") : net.connect("client", "origin", 80);
    stream.send(fmt::format("GET {} HTTP/1.1\r\nHost: origin\r\n\r\n", is_translucent ? net.url(path) : path));
    const HttpMessage response = stream.read_response();
    const std::string via = response.field("Via");
    return {response.complete && response.body == Origin::body(path), !via.empty() && !via.starts_with("1.1 client")};
  } catch (const std::runtime_error&) {
    return {};
  }
}

/// Returns how many downloads broke.
long run(bool is_translucent, bool flaps) {
  Testbed net{valid(Topology::parse(network))};
  net.origin().handle("/file", respond_slowly);
  net.route("ra", "cb", "far");
  net.route("rb", "ca", "far");
  std::vector<Process> interceptors;
  for (const char* router : {"ra", "rb"}) {
    if (!is_translucent) interceptors.push_back(intercept_on(net, router));
  }

  int changes = 0;
  std::jthread flapping{[&](const std::stop_token& stop) {
    for (; flaps && !stop.stop_requested(); std::this_thread::sleep_for(500ms)) {
      use_path(net, changes++ % 2 == 0 ? "ra" : "rb");
    }
  }};
  std::vector<std::future<Download>> running;
  for (int number = 0; number < download_count; ++number, std::this_thread::sleep_for(20ms)) {
    running.push_back(std::async(std::launch::async, download, std::cref(net), is_translucent, number));
  }
  std::vector<Download> ended(running.size());
  std::ranges::transform(running, ended.begin(), [](auto& future) { return future.get(); });
  flapping = {};

  // A break that a cache has hidden by asking again is a break all the same.
  const long hidden = std::ssize(net.origin().requests()) - download_count;
  const long broken = std::ranges::count(ended, false, &Download::is_whole) + (is_translucent ? hidden : 0);
  fmt::print("{:<13}{:>13}{:>10}{:>30}\n", is_translucent ? "translucent" : "transparent", changes, broken,
             std::ranges::count(ended, true, &Download::used_cache_on_path));
  return broken;
}

int measure(Arguments /*unused*/) {
  isolate_process();
  find_programs_in(TRANSLUCENT_PROGRAMS);
  fmt::print("{:<13}{:>13}{:>10}{:>30}\n", "Mode", "Route changes", "Broken", "Through a cache on the path");
  for (const bool flaps : {false, true}) run(false, flaps);
  return run(true, false) + run(true, true) == 0 ? 0 : 1;
}

}  // namespace
}  // namespace translucent::testbed

int main(int argc, char** argv) {
  return translucent::run_program("route_flap", argc, argv, translucent::testbed::measure);
}
