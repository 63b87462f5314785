// A whole network made of namespaces, with the real programs running in it.
//
// The constructor returns when every link carries packets and every daemon is ready; the destructor removes it all.
// Nothing in a testbed has a link to the machine's network. Methods throw when they cannot do their job.
#pragma once

#include <map>

#include "netns-testbed/capture.h"
#include "netns-testbed/daemons.h"
#include "netns-testbed/delay_line.h"
#include "netns-testbed/http_stream.h"
#include "netns-testbed/name_server.h"
#include "netns-testbed/origin.h"
#include "netns-testbed/ospf.h"
#include "netns-testbed/site.h"
#include "netns-testbed/sockets.h"

namespace translucent::testbed {

class Testbed {
 public:
  static constexpr std::uint16_t proxy_port = 3128;

  /// A shipped topology's name, or a file.
  explicit Testbed(std::string_view topology);
  explicit Testbed(Topology topology);
  ~Testbed();

  /// Sees each testbed just before it goes, to report on it.
  static inline std::function<void(Testbed&)> before_teardown;

  /// Changes to a node's arguments take effect when it next starts.
  Topology& topology() { return topology_; }
  const Topology& topology() const { return topology_; }
  const Site& site() const { return site_; }
  /// Of a node, a cluster or "NODE.v6".
  IpAddress address(std::string_view node) const { return topology_.address(node); }
  /// The nodes whose kernels have a cluster's address now.
  Words holders(std::string_view cluster) const;

  /// The one on `node`, or else the first.
  Origin& origin(std::string_view node = {});
  /// The topology's `nameserver`.
  NameServer& name_server();
  /// A path on the first origin, as a URL. A whole URL is left as it is.
  std::string url(std::string_view path) const;

  /// Fetches a path or URL with curl, on the node `cache` and through its proxy port.
  HttpMessage fetch(std::string_view cache, std::string_view path, const Words& curl_arguments = {}) const;
  /// The same with curl on another node.
  HttpMessage fetch_from(std::string_view client, std::string_view cache, std::string_view path,
                         const Words& curl_arguments = {}) const;
  /// Runs curl with no proxy unless the arguments name one.
  HttpMessage curl(std::string_view node, const Words& arguments) const;

  Outcome run(std::string_view node, const Words& command, Duration limit = patience) const;
  /// Runs a shell script, which has to succeed, and returns its output.
  std::string shell(std::string_view node, std::string_view script, Duration limit = patience) const;

  HttpStream connect(std::string_view client, std::string_view server, std::uint16_t port = proxy_port) const;
  UdpSocket udp_socket(std::string_view node, std::uint16_t port = 0) const;
  /// Of ICP and of HTTP heads, on every node that is not a router.
  Capture capture_messages() const;

  /// A path in a directory that all nodes share and that goes with the testbed.
  std::filesystem::path file(std::string_view name) const { return site_.files() / name; }
  /// All that the node's daemon has logged, over all its runs.
  std::string log(std::string_view node) const;
  /// Waits until that holds `text`. A daemon may log a change after its effect shows.
  [[nodiscard]] bool comes_to_log(std::string_view node, std::string_view text) const;
  /// One sample from the daemon's /metrics, by its name and labels.
  double metric(std::string_view node, std::string_view sample) const;
  /// What the kernel of `node` has counted on the link that it shares with `neighbour`, in both directions together.
  std::uint64_t bytes_carried(std::string_view node, std::string_view neighbour) const;
  Process& process(std::string_view node);
  /// The nodes whose daemons have died though nobody killed or stopped them.
  Words crashed();

  /// Ends the node's daemon with SIGKILL, or its origin or name server. Its kernel lives on.
  void kill(std::string_view node);
  /// Ends the daemon with SIGTERM and returns its exit code.
  int stop(std::string_view node);
  void start(std::string_view node);
  void start_together(const Words& nodes);
  /// Sends SIGHUP, and waits for the daemon to log whether it took the new configuration.
  void reload(std::string_view node);

  /// Silently takes `node` off the link that it shares with `neighbour`.
  void cut(std::string_view node, std::string_view neighbour) const;
  void mend(std::string_view node, std::string_view neighbour) const;
  /// As `rate=` on a `shape` line does.
  void limit_rate(std::string_view node, std::string_view neighbour, std::uint64_t bits_per_second) const;
  /// Makes `node` send what is for `destination` through its neighbour `via`.
  void route(std::string_view node, std::string_view destination, std::string_view via) const;
  void sysctl(std::string_view node, std::string_view key, std::string_view value) const;

 private:
  void launch(const Node& node);
  const Node& first_origin() const;

  Topology topology_;
  OwnedSite site_;
  std::list<DelayLine> delay_lines_;
  Ospf ospf_;
  std::optional<NameServer> name_server_;
  std::map<std::string, Origin, std::less<>> origins_;
  std::map<std::string, Daemon, std::less<>> daemons_;
};

/// The nodes that are not routers.
Words end_hosts(const Topology& topology);

}  // namespace translucent::testbed
