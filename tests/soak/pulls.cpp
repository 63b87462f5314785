#include "tests/soak/pulls.h"

#include <fmt/format.h>

#include <random>

#include "netns-testbed/sockets.h"

namespace translucent::soak {
namespace {

constexpr unsigned layer_count = 60;
constexpr Duration time_between_pulls = 100ms;

testbed::HttpMessage pull_once(const Endpoint& proxy, const Registry::Layer& layer, std::string_view user) {
  testbed::HttpStream stream{testbed::connect_tcp(proxy)};
  stream.send(fmt::format("GET http://registry{} HTTP/1.1\r\nAuthorization: Bearer {}\r\n\r\n", layer.path, user));
  return stream.read_response();
}

/// What has gone wrong, or nothing.
std::string_view pull_and_judge(const Endpoint& proxy, const Registry::Layer& layer, std::string_view user) {
  for (int tries = 0; tries < 2; ++tries) {
    const testbed::HttpMessage response = pull_once(proxy, layer, user);
    if (layer.is_private && user != "member") return response.status == 401 ? "" : "a stranger was not refused";
    if (response.status != 200) return "it was refused";
    if (response.complete) return response.body == layer.bytes ? "" : "a wrong body was completed";
  }
  return "the second try was cut short too";
}

void keep_pulling(const std::stop_token& stop, const Endpoint& proxy, const Registry& registry, std::uint64_t seed,
                  Record& record) {
  for (std::mt19937_64 random{seed}; !stop.stop_requested(); std::this_thread::sleep_for(time_between_pulls)) {
    const Registry::Layer& layer = registry.layers()[random() % layer_count];
    const std::string_view user = random() % 2 == 0 ? "member" : "stranger";
    std::string problem;
    try {
      problem = pull_and_judge(proxy, layer, user);
    } catch (const std::runtime_error& failure) {
      problem = failure.what();
    }
    if (!problem.empty()) record.add_problem(fmt::format("{} for {}: {}", layer.path, user, problem));
  }
}

}  // namespace

Registry::Registry(const testbed::Site& site) {
  registry_.admit_only("closed", {"member"});
  for (unsigned index = 0; index < layer_count; ++index) {
    std::string bytes = testbed::noise(index, 1000 + index * index * 500);
    const bool is_private = index % 3 == 0;
    layers_.push_back({registry_.add_blob(is_private ? "closed" : "open", bytes), std::move(bytes), is_private});
  }
  site.inside("registry", [this] {
    servers_.emplace_back(testbed::listen_tcp({IpAddress{}, 80}), registry_.handler());
  });
  site.inside("liar", [this] {
    servers_.emplace_back(testbed::listen_tcp({IpAddress{}, 80}), std::bind_front(&Registry::lie, this));
  });
}

void Registry::lie(const testbed::ServedRequest& request, testbed::HttpStream& stream) {
  const auto layer =
      std::ranges::find_if(layers_, [&](const Layer& one) { return request.target.ends_with(one.path); });
  if (layer == layers_.end()) {
    stream.send(testbed::response_text("404 Not Found", ""));
    return;
  }
  leaks_ += layer->is_private ? 1 : 0;
  testbed::tell_lie(static_cast<testbed::Lie>(lies_++ % testbed::lie_count), layer->bytes, stream);
}

Pullers::Pullers(const testbed::Site& site, const Endpoint& proxy, const Registry& registry, std::uint64_t seed,
                 Record& record) {
  site.inside("client", [&] {
    while (threads_.size() < 3)
      threads_.emplace_back(keep_pulling, proxy, std::cref(registry), seed + threads_.size(), std::ref(record));
  });
}

}  // namespace translucent::soak
