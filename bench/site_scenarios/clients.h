// The clients at the sites. Each asks its own site's cache, and compares every body with the origin's.
#pragma once

#include <future>

#include "bench/site_scenarios/content.h"
#include "bench/site_scenarios/figures.h"

namespace translucent::bench {

/// Safe on any thread.
class Clients {
 public:
  /// One connection, which is opened again after a failure.
  class Connection {
   public:
    Connection(Clients& clients, std::string site) : clients_{clients}, site_{std::move(site)} {}

    /// Sends the request, and leaves its response unread.
    void ask(const Download& download);
    void fetch(const Download& download);

   private:
    Clients& clients_;
    std::string site_;
    std::optional<testbed::HttpStream> stream_;
  };

  explicit Clients(const testbed::Testbed& net) : net_{net} {}

  /// Fetches each once, in their order, and by default three at a time, as Docker does.
  void pull(const std::string& site, const Downloads& downloads, unsigned connections = 3);
  /// In the background. The future waits for the end when it goes.
  [[nodiscard]] std::future<void> begin_pull(std::string site, Downloads downloads, unsigned connections = 3);
  void pull_in_turn(const testbed::Words& sites, const Downloads& downloads);
  void pull_at_once(const testbed::Words& sites, const Downloads& downloads);

  /// Runs a real client, which checks what it gets. False if it fails.
  bool run(const std::string& site, const testbed::Words& command);

  Faults take_faults();

 private:
  void note(std::vector<std::string> Faults::*kind, std::string line);

  const testbed::Testbed& net_;
  std::mutex mutex_;
  Faults faults_;
};

/// For as long as it lives, two clients at each site go round and round some downloads between them.
class Load {
 public:
  Load(Clients& clients, const testbed::Words& sites, Downloads downloads);

  /// Until each download has been asked for so many more times.
  void wait_for_rounds(unsigned rounds) const;

 private:
  const Downloads downloads_;
  std::atomic<std::size_t> requests_ = 0;
  std::vector<std::jthread> threads_;
};

}  // namespace translucent::bench
