#include "map-server/redis.h"

#include <boost/crc.hpp>
#include <hiredis/hiredis.h>

#include <thread>

#include "common/error.h"
#include "common/text.h"

namespace translucent::map {
namespace {

constexpr Duration step_limit = 500ms;
constexpr timeval time_limit{.tv_usec = step_limit / 1us};
constexpr Duration retry_interval = 1s;
constexpr int max_redirections = 4;
constexpr std::size_t max_addresses = 4;
constexpr Duration pause_before_trying_again = 10ms;
/// Twice the nodes of the largest cluster that Redis recommends.
constexpr std::size_t max_nodes = 2000;

Result<std::vector<Redis::Reply>> pipeline(redisContext& connection, std::span<const Redis::Command* const> commands) {
  for (const Redis::Command* command : commands) {
    std::vector<const char*> words;
    std::vector<std::size_t> sizes;
    for (const std::string& word : *command) {
      words.push_back(word.data());
      sizes.push_back(word.size());
    }
    redisAppendCommandArgv(&connection, static_cast<int>(words.size()), words.data(), sizes.data());
  }
  std::vector<Redis::Reply> replies;
  while (replies.size() < commands.size()) {
    void* reply = nullptr;
    if (redisGetReply(&connection, &reply) != REDIS_OK) return Error{connection.errstr};
    replies.emplace_back(static_cast<redisReply*>(reply), freeReplyObject);
  }
  return replies;
}

}  // namespace

Redis::Redis(std::vector<HostPort> seeds, std::string password)
    : seeds_{std::move(seeds)}, password_{std::move(password)}, default_node_{seeds_.front()} {}

// No key of ours has braces, which would make only a part of it count.
std::uint16_t Redis::slot_of(std::string_view key) {
  return boost::crc<16, 0x1021, 0, 0, false, false>(key.data(), key.size()) % 16'384;
}

Result<std::vector<Redis::Reply>> Redis::run(std::span<const Command> commands) {
  std::map<HostPort, std::vector<const Command*>> by_node;
  for (const Command& command : commands) {
    const auto owner = owners_.find(slot_of(command.at(1)));
    by_node[owner == owners_.end() ? default_node_ : owner->second].push_back(&command);
  }

  std::vector<Reply> replies(commands.size());
  for (const auto& [node, batch] : by_node) {
    const auto answered = exchange(node, batch);
    if (!answered) return answered.error();
    for (std::size_t i = 0; i < batch.size(); ++i) {
      const auto reply = follow((*answered)[i], node, *batch[i]);
      if (!reply) return reply.error();
      replies[batch[i] - commands.data()] = *reply;
    }
  }
  return replies;
}

Result<Redis::Reply> Redis::run_on(const HostPort& node, const Command& command) {
  const auto replies = exchange(node, std::array{&command});
  if (!replies) return replies.error();
  return replies->front();
}

std::optional<Redis::Redirection> Redis::Redirection::parse(std::string_view text, const HostPort& sender) {
  const auto words = split(text);
  if (words.size() != 3 || (words[0] != "MOVED" && words[0] != "ASK")) return std::nullopt;
  const auto colon = words[2].rfind(':');
  const auto port = parse_port(words[2].substr(colon + 1));
  if (colon == std::string_view::npos || !port) return std::nullopt;
  // A node that does not know how clients reach the other names no host, or "?". It is then at the sender's.
  auto host = words[2].substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  return Redirection{{host.empty() || host == "?" ? sender.host : to_lower(host), *port}, words[0] == "MOVED"};
}

Result<Redis::Reply> Redis::follow(Reply reply, HostPort node, const Command& command) {
  const Command asking{"ASKING"};
  std::vector<const Command*> commands{&command};
  for (int count = 0; reply->type == REDIS_REPLY_ERROR; ++count) {
    const std::string_view text{reply->str, reply->len};
    const Error refusal = error("Redis says: {}", text);
    if (count == max_redirections) return refusal;

    if (const auto redirection = Redirection::parse(text, node)) {
      node = redirection->node;
      if (redirection->is_lasting) owners_.insert_or_assign(slot_of(command[1]), node);
      commands = redirection->is_lasting ? std::vector{&command} : std::vector{&asking, &command};
    } else if (text.starts_with("READONLY") || text.starts_with("MASTERDOWN")) {
      // An earlier command of the same batch may have found it.
      const auto primary = count == 0 && node != default_node_ ? default_node_ : primary_of(node);
      if (!primary) return error("{}; {}", refusal.message, primary.error().message);
      node = default_node_ = *primary;
    } else if (text.starts_with("TRYAGAIN")) {
      std::this_thread::sleep_for(pause_before_trying_again);
    } else {
      // Another seed may be on the side of a partition that still serves.
      if (text.starts_with("CLUSTERDOWN") || text.starts_with("LOADING")) fail_over_from(node);
      return refusal;
    }
    const auto replies = exchange(node, commands);
    if (!replies) return replies.error();
    reply = replies->back();
  }
  return reply;
}

Result<HostPort> Redis::primary_of(const HostPort& replica) {
  const auto role = run_on(replica, {"ROLE"});
  // Its name may lead to the new primary by now, and failing that, another seed may.
  nodes_[replica].connection.reset();
  fail_over_from(replica);
  if (!role) return role.error();
  const std::span<redisReply*> words{(*role)->element, (*role)->elements};
  if (words.size() < 3 || words[1]->type != REDIS_REPLY_STRING || words[2]->type != REDIS_REPLY_INTEGER) {
    return error("{} names no primary", replica.to_string());
  }
  return HostPort{to_lower({words[1]->str, words[1]->len}), static_cast<std::uint16_t>(words[2]->integer)};
}

void Redis::fail_over_from(const HostPort& name) {
  // Another node will say who has taken its slots.
  std::erase_if(owners_, [&](const auto& owner) { return owner.second == name; });
  if (name != default_node_) return;
  std::rotate(seeds_.begin(), seeds_.begin() + 1, seeds_.end());
  default_node_ = seeds_.front();
}

Result<std::vector<Redis::Reply>> Redis::exchange(const HostPort& name, std::span<const Command* const> commands) {
  if (nodes_.size() == max_nodes && !nodes_.contains(name)) nodes_.clear();
  Node& node = nodes_[name];
  const Result<> connected = node.connection ? Result<>{} : connect(name, node);
  auto replies = connected ? pipeline(*node.connection, commands) : connected.error();
  if (replies) return replies;

  const Error failure = error("Redis at {}: {}", name.to_string(), replies.error().message);
  node.connection.reset();
  node.last_failure = replies.error();
  if (Clock::now() >= node.retry_at) node.retry_at = Clock::now() + retry_interval;
  fail_over_from(name);
  return failure;
}

Result<> Redis::connect(const HostPort& name, Node& node) const {
  if (Clock::now() < node.retry_at) return node.last_failure;
  // hiredis would wait for the name with no limit. A slow answer serves the next try.
  if (!node.lookup) node.lookup.emplace(name);
  const auto servers = node.lookup->wait(Clock::now() + step_limit);
  if (servers || node.lookup->is_finished()) node.lookup.reset();
  if (!servers) return servers.error();
  for (const Endpoint& server : std::span{*servers}.first(std::min(servers->size(), max_addresses))) {
    node.connection = {redisConnectWithTimeout(server.address.to_string().c_str(), server.port, time_limit), redisFree};
    if (!node.connection) return error("out of memory");
    if (node.connection->err == 0) break;
  }
  if (node.connection->err != 0 || redisSetTimeout(node.connection.get(), time_limit) != REDIS_OK) {
    return Error{node.connection->errstr};
  }
  if (password_.empty()) return {};

  const Command authenticate{"AUTH", password_};
  const auto replies = pipeline(*node.connection, std::array{&authenticate});
  if (!replies) return replies.error();
  return replies->front()->type == REDIS_REPLY_ERROR ? Error{replies->front()->str} : Result<>{};
}

std::vector<HostPort> Redis::nodes() const {
  std::vector<HostPort> names;
  for (const auto& [name, node] : nodes_) {
    if (node.connection) names.push_back(name);
  }
  return names;
}

}  // namespace translucent::map
