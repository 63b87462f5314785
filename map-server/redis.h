// The map server's connections to Redis. It connects to a node when it first needs it, and drops the connection after
// any failure.
#pragma once

#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/clock.h"
#include "common/net/name_lookup.h"

struct redisContext;
struct redisReply;

namespace translucent::map {

/// A blocking client of a Redis primary, or of a Redis Cluster, whose layout it learns from the redirections that it
/// gets. A replica counts as a redirection to its primary.
class Redis {
 public:
  /// Its second word is its key.
  using Command = std::vector<std::string>;
  using Reply = std::shared_ptr<const redisReply>;

  Redis(std::vector<HostPort> seeds, std::string password);

  /// In one round trip for each node. Commands for one key keep their order.
  Result<std::vector<Reply>> run(std::span<const Command> commands);
  /// For a command that has no key.
  Result<Reply> run_on(const HostPort& node, const Command& command);

  /// Those that keys have been sent to.
  std::vector<HostPort> nodes() const;

  static std::uint16_t slot_of(std::string_view key);

  /// "MOVED SLOT HOST:PORT" holds from now on, and "ASK SLOT HOST:PORT" for one command, while the slot is being moved.
  struct Redirection {
    HostPort node;
    bool is_lasting = false;

    /// From the error reply that `sender` gave.
    static std::optional<Redirection> parse(std::string_view text, const HostPort& sender);
  };

 private:
  struct Node {
    std::shared_ptr<redisContext> connection;
    Instant retry_at;
    Error last_failure;
    std::optional<NameLookup> lookup;
  };

  Result<std::vector<Reply>> exchange(const HostPort& node, std::span<const Command* const> commands);
  Result<> connect(const HostPort& name, Node& node) const;
  Result<Reply> follow(Reply reply, HostPort node, const Command& command);
  Result<HostPort> primary_of(const HostPort& replica);
  void fail_over_from(const HostPort& name);

  std::vector<HostPort> seeds_;
  std::string password_;
  std::map<HostPort, Node> nodes_;
  std::map<std::uint16_t, HostPort> owners_;  ///< By slot. Others go to `default_node_`.
  HostPort default_node_;                     ///< The first seed, or the primary that it named.
};

}  // namespace translucent::map
