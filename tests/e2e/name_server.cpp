#include "tests/e2e/name_server.h"

namespace translucent::testbed {
namespace {

using DnsMessage = std::vector<std::uint8_t>;

constexpr std::size_t dns_header_size = 12;
constexpr std::uint8_t type_a = 1;
constexpr std::uint8_t type_cname = 5;
constexpr std::uint8_t type_aaaa = 28;

/// `name` is the offset of its owner's name. Returns that of its data.
std::uint8_t add_record(DnsMessage& message, std::uint8_t name, std::uint8_t type, std::uint32_t ttl, Bytes data) {
  ++message[7];
  message.insert(message.end(), {0xc0, name, 0, type, 0, 1});
  for (const int shift : {24, 16, 8, 0}) message.push_back(static_cast<std::uint8_t>(ttl >> shift));
  message.insert(message.end(), {0, static_cast<std::uint8_t>(data.size())});
  message.insert(message.end(), data.begin(), data.end());
  return static_cast<std::uint8_t>(message.size() - data.size());
}

}  // namespace

NameServer::NameServer(const Testbed& net, std::string_view node)
    : socket_{net.udp_socket(node, 53)}, thread_{std::bind_front(&NameServer::serve, this)} {}

void NameServer::answer(Answer for_ipv4, Answer for_ipv6) {
  const std::scoped_lock lock{mutex_};
  answers_ = {std::move(for_ipv4), std::move(for_ipv6)};
}

void NameServer::serve(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    auto question = socket_.try_receive(20ms);
    if (!question) continue;
    DnsMessage& message = question->payload;
    const auto name_end = std::find(message.begin() + dns_header_size, message.end(), 0);
    const std::uint8_t type = name_end[2];
    message.erase(name_end + 5, message.end());

    const std::scoped_lock lock{mutex_};
    const Answer& answer = answers_.at(type == type_aaaa ? 1 : 0);
    if (answer.kind == Answer::Kind::silence) continue;
    message[2] |= 0x80;
    message[3] = answer.kind == Answer::Kind::failure ? 0x82 : 0x80;
    message[11] = 0;
    std::uint8_t name = dns_header_size;
    if (answer.alias_ttl) name = add_record(message, name, type_cname, *answer.alias_ttl, DnsMessage{1, 'x', 0});
    for (const IpAddress& address : answer.addresses) {
      add_record(message, name, type, answer.ttl, Bytes{address.v6()}.last(type == type_a ? 4 : 16));
    }
    socket_.send(question->source, message);
  }
}

}  // namespace translucent::testbed
