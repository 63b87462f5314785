#include "bench/site_scenarios/clients.h"

#include "common/error.h"
#include "common/text.h"

namespace translucent::bench {
namespace {

constexpr std::size_t max_noted_faults = 1000;

}  // namespace

void Clients::Connection::ask(const Download& download) {
  if (!stream_) {
    // By loopback, which a site with only IPv6 has too.
    const Endpoint cache{IpAddress{IpAddress::V4{127, 0, 0, 1}}, testbed::Testbed::proxy_port};
    clients_.net_.site().inside(site_, [&] { stream_.emplace(testbed::connect_tcp(cache)); });
  }
  const std::string for_registry =
      fmt::format("Accept: {}\r\nAuthorization: Bearer anonymous\r\n", testbed::MockRegistry::manifest_type);
  stream_->send(fmt::format("GET {} HTTP/1.1\r\nHost: cache\r\n{}\r\n", download.target,
                            download.target.starts_with("/v2/") ? for_registry : ""));
}

void Clients::Connection::fetch(const Download& download) {
  try {
    ask(download);
    const testbed::HttpMessage response = stream_->read_response();
    if (response.status != 200) fail("{}: {}", response.status, printable(trim(response.body).substr(0, 200)));
    if (!response.complete) fail("cut short after {} bytes", response.body.size());
    if (response.body != *download.body) clients_.note(&Faults::wrong_bodies, site_ + ": " + download.target);
  } catch (const std::runtime_error& failure) {
    clients_.note(&Faults::failures, fmt::format("{}: {}: {}", site_, download.target, failure.what()));
    stream_.reset();
  }
}

void Clients::pull(const std::string& site, const Downloads& downloads, unsigned connections) {
  std::atomic<std::size_t> next = 0;
  std::vector<std::jthread> threads(connections);
  for (std::jthread& thread : threads) {
    thread = std::jthread{[&] {
      Connection connection{*this, site};
      for (std::size_t index = next++; index < downloads.size(); index = next++) connection.fetch(downloads[index]);
    }};
  }
}

std::future<void> Clients::begin_pull(std::string site, Downloads downloads, unsigned connections) {
  return std::async(std::launch::async, &Clients::pull, this, std::move(site), std::move(downloads), connections);
}

void Clients::pull_in_turn(const testbed::Words& sites, const Downloads& downloads) {
  for (const std::string& site : sites) pull(site, downloads);
}

void Clients::pull_at_once(const testbed::Words& sites, const Downloads& downloads) {
  std::vector<std::future<void>> pulls;
  for (const std::string& site : sites) pulls.push_back(begin_pull(site, downloads));
}

bool Clients::run(const std::string& site, const testbed::Words& command) {
  try {
    const testbed::Outcome outcome = net_.run(site, command, 60s);
    if (outcome.exit_code != 0) fail("{}", printable(trim(outcome.err).substr(0, 600)));
    return true;
  } catch (const std::runtime_error& failure) {
    note(&Faults::failures, fmt::format("{}: {}", site, failure.what()));
    return false;
  }
}

void Clients::note(std::vector<std::string> Faults::*kind, std::string line) {
  const std::scoped_lock lock{mutex_};
  if ((faults_.*kind).size() < max_noted_faults) (faults_.*kind).push_back(std::move(line));
}

Faults Clients::take_faults() {
  const std::scoped_lock lock{mutex_};
  return std::exchange(faults_, {});
}

Load::Load(Clients& clients, const testbed::Words& sites, Downloads downloads) : downloads_{std::move(downloads)} {
  for (std::size_t client = 0; client < 2 * sites.size(); ++client) {
    threads_.emplace_back([this, &clients, site = sites[client / 2]](const std::stop_token& stop) {
      for (Clients::Connection connection{clients, site}; !stop.stop_requested();) {
        connection.fetch(downloads_[requests_++ % downloads_.size()]);
        std::this_thread::sleep_for(10ms);  // Leaves the routers and the agents some processor time.
      }
    });
  }
}

void Load::wait_for_rounds(unsigned rounds) const {
  const std::size_t end = requests_ + rounds * downloads_.size();
  if (!testbed::eventually([&] { return requests_ >= end; }, 2min)) fail("the clients have come to a halt");
}

}  // namespace translucent::bench
