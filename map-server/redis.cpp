#include "map-server/redis.h"

#include <boost/crc.hpp>
#include <hiredis/hiredis.h>

#include "common/error.h"
#include "common/text.h"

namespace translucent::map {
namespace {

constexpr timeval time_limit{.tv_usec = 500'000};
constexpr Duration retry_interval = 1s;
constexpr int max_redirections = 4;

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
    : seeds_{std::move(seeds)}, password_{std::move(password)} {}

// No key of ours has braces, which would make only a part of it count.
std::uint16_t Redis::slot_of(std::string_view key) {
  return boost::crc<16, 0x1021, 0, 0, false, false>(key.data(), key.size()) % 16'384;
}

Result<std::vector<Redis::Reply>> Redis::run(std::span<const Command> commands) {
  std::map<HostPort, std::vector<const Command*>> by_node;
  for (const Command& command : commands) {
    const auto owner = owners_.find(slot_of(command.at(1)));
    by_node[owner == owners_.end() ? seeds_.front() : owner->second].push_back(&command);
  }

  std::vector<Reply> replies(commands.size());
  for (const auto& [node, batch] : by_node) {
    const auto answered = exchange(node, batch);
    if (!answered) return answered.error();
    for (std::size_t i = 0; i < batch.size(); ++i) {
      const auto reply = follow((*answered)[i], *batch[i]);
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

// "MOVED SLOT HOST:PORT" holds from now on, and "ASK SLOT HOST:PORT" for one command, while the slot is being moved.
Result<Redis::Reply> Redis::follow(Reply reply, const Command& command) {
  for (int count = 0; reply->type == REDIS_REPLY_ERROR; ++count) {
    const auto words = split({reply->str, reply->len});
    const bool is_redirection = words.size() == 3 && (words[0] == "MOVED" || words[0] == "ASK");
    const auto colon = is_redirection ? words[2].rfind(':') : std::string_view::npos;
    const auto port =
        colon == std::string_view::npos ? std::nullopt : parse_number<std::uint16_t>(words[2].substr(colon + 1));
    if (!port || count == max_redirections) return error("Redis says: {}", reply->str);

    const HostPort node{std::string{words[2].substr(0, colon)}, *port};
    const Command asking{"ASKING"};
    if (words[0] == "MOVED") owners_.insert_or_assign(slot_of(command[1]), node);
    const auto replies = exchange(node, words[0] == "MOVED" ? std::vector{&command} : std::vector{&asking, &command});
    if (!replies) return replies.error();
    reply = replies->back();
  }
  return reply;
}

Result<std::vector<Redis::Reply>> Redis::exchange(const HostPort& name, std::span<const Command* const> commands) {
  Node& node = nodes_[name];
  const Result<> connected = node.connection ? Result<>{} : connect(name, node);
  auto replies = connected ? pipeline(*node.connection, commands) : connected.error();
  if (replies) return replies;

  const Error failure = error("Redis at {}: {}", name.to_string(), replies.error().message);
  node.connection.reset();
  node.last_failure = replies.error();
  if (Clock::now() >= node.retry_at) node.retry_at = Clock::now() + retry_interval;
  // Another node will say who has taken its slots.
  std::erase_if(owners_, [lost = name](const auto& owner) { return owner.second == lost; });
  if (name == seeds_.front()) std::rotate(seeds_.begin(), seeds_.begin() + 1, seeds_.end());
  return failure;
}

Result<> Redis::connect(const HostPort& name, Node& node) const {
  if (Clock::now() < node.retry_at) return node.last_failure;
  node.connection = {redisConnectWithTimeout(name.host.c_str(), name.port, time_limit), redisFree};
  if (!node.connection) return error("out of memory");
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
