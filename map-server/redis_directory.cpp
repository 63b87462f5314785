#include "map-server/redis_directory.h"

#include <hiredis/hiredis.h>

namespace translucent::map {
namespace {

constexpr std::string_view object_prefix = "translucent:object:";

std::string object_key(std::uint64_t key) {
  return fmt::format("{}{:016x}", object_prefix, key);
}

std::string member_for(Directory::Session session) {
  return fmt::format("{:016x}", session);
}

std::string session_key(std::string_view member) {
  return fmt::format("translucent:session:{}", member);
}

std::string text_of(const redisReply& reply) {
  return reply.type == REDIS_REPLY_STRING ? std::string{reply.str, reply.len} : "";
}

std::vector<std::string> texts_in(const redisReply& reply) {
  std::vector<std::string> texts;
  for (const redisReply* element : std::span{reply.element, reply.elements}) texts.push_back(text_of(*element));
  return texts;
}

}  // namespace

Result<> RedisDirectory::open(Session session, const Endpoint& cache, Duration lease, Instant /*now*/) {
  const auto replies = redis_.run(std::array{
      Redis::Command{"SET", session_key(member_for(session)), cache.to_string(), "PX", std::to_string(lease / 1ms)}});
  return replies ? Result<>{} : replies.error();
}

Result<bool> RedisDirectory::update(Session session, std::span<const MapChange> changes, Duration lease,
                                    Instant /*now*/) {
  const std::string member = member_for(session);
  std::vector<Redis::Command> commands{{"PEXPIRE", session_key(member), std::to_string(lease / 1ms)}};
  for (const auto& [key, is_held] : changes) commands.push_back({is_held ? "SADD" : "SREM", object_key(key), member});
  const auto replies = redis_.run(commands);
  if (!replies) return replies.error();
  return replies->front()->integer == 1;
}

void RedisDirectory::close(Session session) {
  std::ignore = redis_.run(std::array{Redis::Command{"DEL", session_key(member_for(session))}});  // Or else it expires.
}

Result<std::vector<Endpoint>> RedisDirectory::holders_of(std::uint64_t key, Instant /*now*/) {
  return live_holders(std::array{object_key(key)});
}

Result<std::vector<Endpoint>> RedisDirectory::live_holders(std::span<const std::string> objects) {
  std::vector<Redis::Command> commands;
  for (const std::string& object : objects) commands.push_back({"SMEMBERS", object});
  const auto sets = redis_.run(commands);
  if (!sets) return sets.error();

  std::map<std::string, std::vector<std::string>> objects_by_member;
  for (std::size_t i = 0; i < objects.size(); ++i) {
    for (const std::string& member : texts_in(*(*sets)[i])) objects_by_member[member].push_back(objects[i]);
  }
  commands.clear();
  for (const auto& [member, held] : objects_by_member) commands.push_back({"GET", session_key(member)});
  const auto caches = redis_.run(commands);
  if (!caches) return caches.error();

  std::vector<Endpoint> holders;
  commands.clear();
  auto reply = caches->begin();
  for (const auto& [member, held] : objects_by_member) {
    if (const auto cache = Endpoint::parse(text_of(**reply++))) {
      holders.push_back(*cache);
    } else {
      for (const std::string& object : held) commands.push_back({"SREM", object, member});
    }
  }
  std::ignore = redis_.run(commands);
  return holders;
}

void RedisDirectory::sweep(Instant /*now*/) {
  const auto nodes = redis_.nodes();
  if (nodes.empty()) return;
  const auto page = redis_.run_on(nodes[swept_node_ % nodes.size()],
                                  {"SCAN", cursor_, "MATCH", fmt::format("{}*", object_prefix), "COUNT", "200"});
  const bool is_page = page && (*page)->elements == 2;
  cursor_ = is_page ? text_of(*(*page)->element[0]) : "0";
  if (cursor_ == "0") ++swept_node_;
  if (is_page) std::ignore = live_holders(texts_in(*(*page)->element[1]));
}

}  // namespace translucent::map
