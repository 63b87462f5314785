#include "tests/e2e/support.h"

#include <iomanip>
#include <sstream>

#include "common/config/config_text.h"
#include "common/text.h"

namespace translucent::testbed {

Topology topology(std::string_view text) {
  return valid(Topology::parse(text));
}

Topology patient(std::string_view name) {
  return valid(Topology::load(name)).set(Role::cache, "--discovery-timeout", "5s");
}

std::string peer_program(std::string_view path) {
  return fmt::format("{}/build/peers/usr/{}", TRANSLUCENT_SOURCE, path);
}

Topology lone_cache(std::string_view cache_options) {
  return topology(fmt::format(
      "host client\ncache cache {}\norigin origin --port 80 --port 443\nlink client cache origin", cache_options));
}

HttpStream ask(const Testbed& net, std::string_view request, std::string_view cache) {
  HttpStream stream = net.connect(cache == "cache" ? "client" : cache, cache);
  stream.send(request);
  return stream;
}

int waiting_requests(const Testbed& net) {
  return static_cast<int>(net.metric("cache", "translucent_cache_waiting_requests"));
}

Words icp_messages(Capture& capture, Testbed& net) {
  Words lines;
  for (const WireMessage& message : transcript(capture.packets(), net.topology())) {
    if (message.protocol == WireMessage::Protocol::icp) lines.push_back(message.to_string());
  }
  return lines;
}

std::string get(std::string_view path, std::string_view fields) {
  return fmt::format("GET http://origin{} HTTP/1.1\r\nHost: origin\r\n{}\r\n", path, fields);
}

std::string cache_status(const HttpMessage& response) {
  const std::string all = response.field("Cache-Status");
  return std::string{trim(std::string_view{all}.substr(all.rfind(',') + 1))};
}

std::string way_of(const HttpMessage& response) {
  const std::string status = cache_status(response);
  return status.find("; hit") != std::string::npos ? "hit" : status.substr(status.rfind('=') + 1);
}

void restart(Testbed& net, std::string_view node, std::string_view arguments) {
  net.stop(node);
  std::istringstream text{std::string{arguments}};
  Words& words = net.topology().node(node).arguments = {};
  for (std::string word; text >> std::quoted(word);) words.push_back(word);
  net.start(node);
}

std::string firewall_of(const Testbed& net, std::string_view node) {
  return net.shell(node, fmt::format("{} --stateless list ruleset; (iptables-legacy-save; ip6tables-legacy-save) | "
                                     "sed -n '/^-A/p'",
                                     peer_program("sbin/nft")));
}

int queue_rules(const Testbed& net, std::string_view node) {
  const std::string firewall = firewall_of(net, node);
  return static_cast<int>(std::ranges::count_if(split(firewall, "\n"), [](std::string_view rule) {
    return rule.find("NFQUEUE") != rule.npos || rule.find(" queue ") != rule.npos;
  }));
}

std::string documented(std::string_view page, std::string_view start) {
  const std::string text = valid(read_small_file(fmt::format("{}/docs/{}", TRANSLUCENT_SOURCE, page)));
  const auto first = text.find(start);
  return text.substr(first, text.find("```", first) - first);
}

testing::AssertionResult is_whole(const HttpMessage& response, std::string_view path) {
  if (response.status == 200 && response.complete && response.body == Origin::body(path)) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << "status " << response.status << (response.complete ? "" : ", cut short") << ", "
                                     << response.body.size() << " bytes: " << response.body.substr(0, 200);
}

void Gate::pass() const {
  ++state_->arrivals;
  if (!eventually([this] { return state_->is_open.load(); })) fail("the gate was never opened");
}

void Gate::wait_for_arrivals(int count) const {
  if (!eventually([&] { return state_->arrivals >= count; })) {
    fail("{} of {} came to the gate", state_->arrivals.load(), count);
  }
}

Handler held_by(const Gate& gate) {
  return [gate](const ServedRequest& request, HttpStream& stream) {
    gate.pass();
    Origin::respond(request, stream);
  };
}

Handler pausing_after(std::size_t sent, const Gate& gate) {
  return [=, is_first = std::make_shared<std::atomic<bool>>(true)](const ServedRequest& request, HttpStream& stream) {
    if (!is_first->exchange(false)) return Origin::respond(request, stream);
    const std::string body = Origin::body(request.target);
    const std::string text =
        response_text("200 OK\r\nCache-Control: max-age=3600\r\nETag: " + Origin::tag(request.target), body);
    const std::size_t pause = text.size() - body.size() + sent;
    stream.send(std::string_view{text}.substr(0, pause));
    gate.pass();
    stream.send(std::string_view{text}.substr(pause));
  };
}

}  // namespace translucent::testbed
