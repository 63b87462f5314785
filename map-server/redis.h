#pragma once

#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/clock.h"
#include "common/host_port.h"

struct redisContext;
struct redisReply;

namespace translucent::map {

/// A blocking client of one Redis server, or of a Redis Cluster, whose layout it learns from the redirections that it
/// gets.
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

 private:
  struct Node {
    std::shared_ptr<redisContext> connection;
    Instant retry_at;
    Error last_failure;
  };

  Result<std::vector<Reply>> exchange(const HostPort& node, std::span<const Command* const> commands);
  Result<> connect(const HostPort& name, Node& node) const;
  Result<Reply> follow(Reply reply, const Command& command);

  std::vector<HostPort> seeds_;
  std::string password_;
  std::map<HostPort, Node> nodes_;
  std::map<std::uint16_t, HostPort> owners_;  ///< By slot. Others go to the first seed.
};

}  // namespace translucent::map
