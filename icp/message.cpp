#include "icp/message.h"

namespace translucent::icp {

NextHop NextHop::replying_to(const Query& query, Ipv4 router, Ipv4 cache) {
  const Header header{
      .request_number = query.header.request_number, .option_data = query.header.option_data, .sender = router};
  return {.header = header, .address = cache, .url = query.url};
}

Opcode opcode_of(const Message& message) {
  if (std::holds_alternative<Query>(message)) return Opcode::query;
  if (std::holds_alternative<NextHop>(message)) return Opcode::next_hop;
  if (std::holds_alternative<NoInterceptQuery>(message)) return Opcode::no_intercept;
  if (std::holds_alternative<HitObject>(message)) return Opcode::hit_object;
  return std::get<Reply>(message).opcode;
}

const Header& header_of(const Message& message) {
  return std::visit([](const auto& layout) -> const Header& { return layout.header; }, message);
}

std::string_view url_of(const Message& message) {
  return std::visit([](const auto& layout) { return layout.url; }, message);
}

std::string_view name_of(Opcode opcode) {
  switch (opcode) {
    case Opcode::invalid: return "INVALID";
    case Opcode::query: return "QUERY";
    case Opcode::hit: return "HIT";
    case Opcode::miss: return "MISS";
    case Opcode::error: return "ERR";
    case Opcode::source_echo: return "SECHO";
    case Opcode::dumb_echo: return "DECHO";
    case Opcode::next_hop: return "NEXT_HOP";
    case Opcode::no_intercept: return "NO_INTERCEPT";
    case Opcode::miss_no_fetch: return "MISS_NOFETCH";
    case Opcode::denied: return "DENIED";
    case Opcode::hit_object: return "HIT_OBJ";
  }
  return "UNKNOWN";
}

bool is_reply(Opcode opcode) {
  switch (opcode) {
    case Opcode::hit:
    case Opcode::miss:
    case Opcode::error:
    case Opcode::source_echo:
    case Opcode::dumb_echo:
    case Opcode::miss_no_fetch:
    case Opcode::denied: return true;
    default: return false;
  }
}

}  // namespace translucent::icp
