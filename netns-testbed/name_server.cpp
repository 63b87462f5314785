#include "netns-testbed/name_server.h"

#include "common/text.h"
#include "netns-testbed/testbed.h"

namespace translucent::testbed {
namespace {

using DnsMessage = std::vector<std::uint8_t>;
using AnswerKind = NameServer::Answer::Kind;

constexpr std::size_t dns_header_size = 12;
constexpr std::size_t max_label_size = 63;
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

std::uint8_t response_code(AnswerKind kind) {
  if (kind == AnswerKind::failure) return 2;
  return kind == AnswerKind::no_such_name ? 3 : 0;
}

void turn_into_reply(DnsMessage& message, const DnsQuestion& question, const NameServer::Answer& answer) {
  message.resize(question.end);
  message[2] |= 0x80;
  message[3] = 0x80 | response_code(answer.kind);
  std::fill(message.begin() + 6, message.begin() + dns_header_size, 0);
  std::uint8_t name = dns_header_size;
  if (answer.alias_ttl) name = add_record(message, name, type_cname, *answer.alias_ttl, DnsMessage{1, 'x', 0});
  for (const IpAddress& address : answer.addresses) {
    add_record(message, name, question.wants_ipv6 ? type_aaaa : type_a, answer.ttl,
               Bytes{address.v6()}.last(question.wants_ipv6 ? 16 : 4));
  }
}

}  // namespace

std::optional<DnsQuestion> DnsQuestion::parse(Bytes message) {
  if (message.size() < dns_header_size || message[4] != 0 || message[5] != 1) return std::nullopt;
  std::string name;
  Bytes rest = message.subspan(dns_header_size);
  for (; !rest.empty() && rest[0] != 0; rest = rest.subspan(1 + rest[0])) {
    if (rest[0] > max_label_size || rest[0] >= rest.size()) return std::nullopt;
    if (!name.empty()) name += '.';
    name.append(rest.begin() + 1, rest.begin() + 1 + rest[0]);
  }
  // The empty label, the type and the class.
  constexpr std::size_t tail_size = 5;
  if (rest.size() < tail_size || rest[1] != 0 || (rest[2] != type_a && rest[2] != type_aaaa)) return std::nullopt;
  return DnsQuestion{to_lower(name), rest[2] == type_aaaa, message.size() - rest.size() + tail_size};
}

NameServer::NameServer(const Testbed& net, std::string_view node) : socket_{net.udp_socket(node, 53)} {
  if (net.topology().node(node).role == Role::nameserver) answers_.fill({AnswerKind::no_such_name});
  for (const Node& named : net.topology().nodes) {
    if (named.rotating.empty()) continue;
    for (const bool is_v4 : {true, false}) {
      Pool& pool = pools_.emplace_back(Pool{{named.name, named.name + ".test"}, named.rotating});
      std::erase_if(pool.addresses, [&](const IpAddress& address) { return address.is_v4() != is_v4; });
    }
  }
  thread_ = std::jthread{std::bind_front(&NameServer::serve, this)};
}

void NameServer::answer(Answer for_ipv4, Answer for_ipv6) {
  const std::scoped_lock lock{mutex_};
  answers_ = {std::move(for_ipv4), std::move(for_ipv6)};
}

void NameServer::set_silent(bool is_silent) {
  const std::scoped_lock lock{mutex_};
  is_silent_ = is_silent;
}

NameServer::Answer NameServer::answer_to(const DnsQuestion& question) {
  const std::scoped_lock lock{mutex_};
  if (is_silent_) return {AnswerKind::silence};
  Answer answer = answers_.at(question.wants_ipv6 ? 1 : 0);
  for (Pool& pool : pools_) {
    if (std::ranges::count(pool.names, question.name) == 0) continue;
    answer = {.ttl = rotating_ttl};
    if (pool.addresses.empty() || pool.addresses.front().is_v4() == question.wants_ipv6) continue;
    answer.addresses = {pool.addresses[pool.turn++ % pool.addresses.size()]};
    break;
  }
  return answer;
}

void NameServer::serve(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    auto received = socket_.try_receive(20ms);
    const auto question = received ? DnsQuestion::parse(received->payload) : std::nullopt;
    if (!question) continue;
    const Answer answer = answer_to(*question);
    if (answer.kind == AnswerKind::silence) continue;
    turn_into_reply(received->payload, *question, answer);
    // Not `send`, which throws: a test may have taken the route back away.
    const SocketAddress client{received->source};
    sendto(socket_.descriptor().get(), received->payload.data(), received->payload.size(), 0, client.get(),
           client.size());
  }
}

}  // namespace translucent::testbed
