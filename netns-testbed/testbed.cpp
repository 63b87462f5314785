#include "netns-testbed/testbed.h"

#include <csignal>

#include "common/daemon/admin_ports.h"
#include "common/error.h"
#include "common/http/client.h"
#include "common/net/interfaces.h"
#include "common/text.h"
#include "netns-testbed/origin_tls.h"
#include "netns-testbed/transcript.h"
#include "netns-testbed/wiring.h"

namespace translucent::testbed {
namespace {

/// The last of the heads that curl dumps: interim ones and a proxy's answer to CONNECT come before it.
HttpMessage parse_dumped_head(std::string_view dump) {
  HttpMessage response;
  for (const auto line : split(dump, "\r\n")) {
    if (line.starts_with("HTTP/")) {
      response = {.status = parse_number<unsigned>(split(line).at(1)).value_or(0)};
    } else {
      const auto [name, value] = translucent::cut(line, ':');
      response.fields.emplace_back(name, trim(value));
    }
  }
  return response;
}

}  // namespace

Testbed::Testbed(std::string_view topology) : Testbed{valid(Topology::load(topology))} {}

Testbed::Testbed(Topology topology)
    : topology_{std::move(topology)}, site_{topology_}, delay_lines_{wire(site_, topology_)}, ospf_{site_, topology_} {
  make_origin_authority(site_, topology_);
  // An agent would take a cache that is slow to start for dead.
  Words agents;
  Words others;
  for (const Node& node : topology_.nodes) (node.role == Role::agent ? agents : others).push_back(node.name);
  start_together(others);
  start_together(agents);
  // Once their caches are up, so that the preferred member is the first to hold the address.
  Words cfpds;
  for (const Node& cfpd : topology_.cfpds) cfpds.push_back(cfpd.name);
  start_together(cfpds);
  ospf_.wait_for_routes(site_, topology_);
}

Testbed::~Testbed() {
  if (before_teardown) before_teardown(*this);
}

void Testbed::launch(const Node& node) {
  if (node.has_daemon()) daemons_.try_emplace(node.name, site_, topology_, node);
  if (node.role == Role::nameserver) name_server_.emplace(*this, node.name);
  if (node.role != Role::origin) return;
  try {
    const auto tls = wants_https(node) ? origin_tls(site_, node.name) : nullptr;
    site_.inside(node.name, [&] { origins_.try_emplace(node.name, arguments_of(site_, topology_, node), tls); });
  } catch (const UsageError& mistake) {
    throw UsageError{error("{} did not start: {}", node.name, mistake.what())};
  }
}

const Node& Testbed::first_origin() const {
  const auto found = std::ranges::find(topology_.nodes, Role::origin, &Node::role);
  if (found == topology_.nodes.end()) fail("the topology has no origin");
  return *found;
}

Origin& Testbed::origin(std::string_view node) {
  const auto found = origins_.find(node.empty() ? first_origin().name : node);
  if (found == origins_.end()) fail("no origin server runs on '{}'", node);
  return found->second;
}

NameServer& Testbed::name_server() {
  if (!name_server_) fail("no name server runs");
  return *name_server_;
}

std::string Testbed::url(std::string_view path) const {
  return path.starts_with('/') ? fmt::format("http://{}{}", first_origin().name, path) : std::string{path};
}

HttpMessage Testbed::fetch(std::string_view cache, std::string_view path, const Words& curl_arguments) const {
  return fetch_from(cache, cache, path, curl_arguments);
}

HttpMessage Testbed::fetch_from(std::string_view client, std::string_view cache, std::string_view path,
                                const Words& curl_arguments) const {
  Words arguments{"--proxy", fmt::format("http://{}:{}", cache, proxy_port), url(path)};
  arguments.insert(arguments.end(), curl_arguments.begin(), curl_arguments.end());
  return curl(client, arguments);
}

HttpMessage Testbed::curl(std::string_view node, const Words& arguments) const {
  Words command{"curl", "--disable", "--silent", "--globoff", "--path-as-is", "--dump-header", "/dev/stderr"};
  command.insert(command.end(), arguments.begin(), arguments.end());
  Outcome outcome = run(node, command);
  if (outcome.exit_code == 127) fail("cannot run curl; install the package curl");
  HttpMessage response = parse_dumped_head(outcome.err);
  response.body = std::move(outcome.out);
  response.complete = outcome.exit_code == 0;
  return response;
}

Outcome Testbed::run(std::string_view node, const Words& command, Duration limit) const {
  return site_.run(topology_.node(node).host, command, {}, limit);
}

std::string Testbed::shell(std::string_view node, std::string_view script, Duration limit) const {
  const Outcome outcome = run(node, {"bash", "-euo", "pipefail", "-c", std::string{script}}, limit);
  if (outcome.exit_code != 0) {
    fail("exit code {} on {} from: {}\n{}{}", outcome.exit_code, node, script, outcome.out, outcome.err);
  }
  return outcome.out;
}

HttpStream Testbed::connect(std::string_view client, std::string_view server, std::uint16_t port) const {
  Descriptor socket;
  site_.inside(client, [&] { socket = connect_tcp({address(server), port}); });
  return HttpStream{std::move(socket)};
}

UdpSocket Testbed::udp_socket(std::string_view node, std::uint16_t port) const {
  std::optional<UdpSocket> socket;
  site_.inside(node, [&] { socket.emplace(Endpoint{topology_.has_ipv6 ? every_address() : IpAddress{}, port}); });
  return std::move(*socket);
}

Capture Testbed::capture_messages() const {
  return {site_, end_hosts(topology_), message_filter};
}

std::string Testbed::log(std::string_view node) const {
  return read_log(site_.log_file(node));
}

bool Testbed::comes_to_log(std::string_view node, std::string_view text) const {
  return testbed::comes_to_log(site_.log_file(node), text);
}

double Testbed::metric(std::string_view node, std::string_view sample) const {
  static const std::map<Role, int> admin_ports{
      {Role::agent, agent_admin_port}, {Role::cfpd, cfpd_admin_port}, {Role::mapd, mapd_admin_port}};
  const auto special = admin_ports.find(topology_.node(node).role);
  const int port = special != admin_ports.end() ? special->second : cache_admin_port;
  std::string text;
  site_.inside(topology_.node(node).host, [&] {
    const Endpoint admin{IpAddress{IpAddress::V4{127, 0, 0, 1}}, static_cast<std::uint16_t>(port)};
    if (const auto reply = HttpClient{HttpUrl::at(admin, "/metrics")}.ask("GET", patience)) text = reply->body;
  });
  const auto start = text.find(fmt::format("\n{} ", sample));
  if (start == std::string::npos) fail("{} has no metric {}", node, sample);
  return std::stod(text.substr(start + sample.size() + 2));
}

std::uint64_t Testbed::bytes_carried(std::string_view node, std::string_view neighbour) const {
  return testbed::bytes_carried(site_, node, topology_.interface(node, neighbour));
}

Process& Testbed::process(std::string_view node) {
  const auto found = daemons_.find(node);
  if (found == daemons_.end()) fail("no daemon runs on '{}'", node);
  return found->second.process();
}

Words Testbed::crashed() {
  Words nodes;
  for (auto& [name, daemon] : daemons_) {
    if (daemon.process().exit_code().value_or(0) != 0) nodes.push_back(name);
  }
  return nodes;
}

void Testbed::kill(std::string_view node) {
  if (topology_.node(node).role == Role::nameserver && name_server_) return name_server_.reset();
  const std::string& name = topology_.node(node).name;
  if (daemons_.erase(name) + origins_.erase(name) == 0) fail("nothing runs on '{}'", node);
}

int Testbed::stop(std::string_view node) {
  process(node).signal(SIGTERM);
  const int exit_code = process(node).wait(patience);
  kill(node);
  return exit_code;
}

void Testbed::start(std::string_view node) {
  start_together({std::string{node}});
}

void Testbed::start_together(const Words& nodes) {
  for (const std::string& node : nodes) {
    if (daemons_.contains(node) || origins_.contains(node)) fail("'{}' is running already", node);
    launch(topology_.node(node));
  }
  for (const std::string& node : nodes) {
    if (const auto daemon = daemons_.find(node); daemon != daemons_.end()) daemon->second.wait_until_ready();
  }
}

void Testbed::reload(std::string_view node) {
  const std::size_t log_start = log(node).size();
  process(node).signal(SIGHUP);
  if (!eventually([&] { return log(node).find(": reload", log_start) != std::string::npos; })) {
    fail("{} did not reload", node);
  }
}

Words Testbed::holders(std::string_view cluster) const {
  Words names;
  const IpAddress wanted = address(cluster);
  for (const Node& node : topology_.nodes) {
    site_.inside(node.name, [&] {
      if (std::ranges::count(interface_addresses(), wanted, &InterfaceAddress::address) > 0) names.push_back(node.name);
    });
  }
  return names;
}

void Testbed::cut(std::string_view node, std::string_view neighbour) const {
  unplug(site_, topology_.interface(node, neighbour));
}

void Testbed::mend(std::string_view node, std::string_view neighbour) const {
  plug(site_, topology_.interface(node, neighbour));
}

void Testbed::limit_rate(std::string_view node, std::string_view neighbour, std::uint64_t bits_per_second) const {
  testbed::limit_rate(site_, node, topology_.interface(node, neighbour), bits_per_second);
}

void Testbed::route(std::string_view node, std::string_view destination, std::string_view via) const {
  const Interface& facing = topology_.interface(via, node);
  const IpAddress gateway = address(destination).is_v4() ? facing.address : facing.address6.value();
  run_ip(site_, node, fmt::format("route replace {} via {}\n", address(destination), gateway));
}

void Testbed::sysctl(std::string_view node, std::string_view key, std::string_view value) const {
  set_sysctl(site_, node, key, value);
}

Words end_hosts(const Topology& topology) {
  Words names;
  for (const Node& node : topology.nodes) {
    if (!node.is_router()) names.push_back(node.name);
  }
  return names;
}

}  // namespace translucent::testbed
