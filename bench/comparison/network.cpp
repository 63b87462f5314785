#include "bench/comparison/network.h"

#include <boost/json/parse.hpp>

#include <set>

#include "common/error.h"
#include "netns-testbed/wiring.h"

namespace translucent::comparison {
namespace {

constexpr HttpClient::Request status_request{.target = "/status.json"};

testbed::Topology with_settings(testbed::Topology topology, const Settings& settings) {
  for (const auto& [option, value] : settings) topology.set(testbed::Role::cache, option, value);
  return topology;
}

}  // namespace

IpAddress address_of_site(std::uint32_t site) {
  const auto byte = [number = site + 1](int shift) { return static_cast<std::uint8_t>(number >> shift); };
  return IpAddress{IpAddress::V4{198, static_cast<std::uint8_t>(18 + byte(16)), byte(8), byte(0)}};
}

Network::Network(const Layout& layout, std::uint64_t storage, const Settings& settings)
    : layout_{layout}, net_{with_settings(layout.topology(storage), settings)} {
  route_sites_to_origin();
  net_.site().inside("origin", [this] {
    origin_.emplace(testbed::listen_tcp({IpAddress{}, 80}), std::bind_front(&Network::respond, this));
  });
  for (const std::string& cache : layout_.first_tier()) {
    if (!testbed::eventually([&] { return is_in_touch(cache); })) {
      fail("{} did not find the others: {}", cache, net_.log(cache));
    }
  }
}

void Network::route_sites_to_origin() {
  const auto route = [this](std::string_view node, std::string_view via) {
    const IpAddress gateway = net_.topology().interface(via, node).address;
    testbed::run_ip(net_.site(), node, fmt::format("route add {} via {}\n", site_range, gateway));
  };
  for (const std::string& cache : layout_.all_caches()) route(cache, "router");
  route("router", "origin");
  testbed::run_ip(net_.site(), "origin", fmt::format("route add local {} dev lo\n", site_range));
}

// It closes each connection, or it would need a thread for every pair of a cache and a site.
void Network::respond(const testbed::ServedRequest& request, testbed::HttpStream& stream) {
  const std::string body = testbed::Origin::body(request.target);
  ++origin_requests_;
  origin_bytes_ += body.size();
  std::this_thread::sleep_for(origin_delay_.load());
  const std::string head = fmt::format("200 OK\r\nCache-Control: max-age=604800\r\nConnection: close\r\n{}: {}",
                                       fetcher_field, request.field(fetcher_field));
  stream.send(testbed::response_text(head, body));
  stream.finish_sending();
}

bool Network::is_in_touch(const std::string& cache) {
  const boost::json::value status = ask_admin(cache, status_request);
  if (layout_.method == Method::crisp) return !status.at("map").is_null();
  if (layout_.method != Method::cachemesh) return true;
  return !status.at("mesh").is_null() && status.at("mesh").at("members").as_array().size() == layout_.caches;
}

boost::json::value Network::ask_admin(const std::string& cache, const HttpClient::Request& request) {
  Result<HttpReply> reply;
  net_.site().inside(cache, [&] {
    reply =
        HttpClient{HttpUrl::at({IpAddress{IpAddress::V4{127, 0, 0, 1}}, 9128}, "/")}.ask(request, testbed::patience);
  });
  if (!reply || reply->status != 200) {
    fail("cannot get {} from {}: {}", request.target, cache, reply ? reply->body : reply.error().message);
  }
  return boost::json::parse(reply->body);
}

std::uint64_t Network::bytes_between_caches() {
  std::uint64_t sum = 0;
  for (const std::string& cache : layout_.all_caches()) {
    const boost::json::value status = ask_admin(cache, status_request);
    for (const boost::json::value& upstream : status.at("upstreams").as_array()) {
      if (upstream.at("server") != "origins") sum += upstream.at("bytes").to_number<std::uint64_t>();
    }
  }
  return sum;
}

Network::Stored Network::stored() {
  std::set<std::string> urls;
  std::uint64_t copies = 0;
  for (const std::string& cache : layout_.all_caches()) {
    for (std::string target = "/list"; !target.empty();) {
      const boost::json::value page = ask_admin(cache, {.method = "POST", .target = target});
      for (const boost::json::value& object : page.at("objects").as_array()) urls.emplace(object.at("url").as_string());
      copies += page.at("objects").as_array().size();
      const auto* next = page.as_object().if_contains("next_page");
      target = next != nullptr ? fmt::format("/list?page={}", next->to_number<std::uint64_t>()) : "";
    }
  }
  return {urls.size(), copies};
}

}  // namespace translucent::comparison
