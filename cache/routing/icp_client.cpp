#include "cache/routing/icp_client.h"

#include "common/net/datagram.h"
#include "common/net/interfaces.h"
#include "common/random.h"
#include "icp/encode.h"

namespace translucent::cache {

constexpr std::size_t max_replies = 256;

IcpClient::Query::Query(IcpClient& client, std::string url, Waker waker)
    : client_{client}, url_{std::move(url)}, waker_{std::move(waker)} {
  const std::uint32_t number = random_nonzero();
  const std::scoped_lock lock{client_.mutex_};
  if (client_.queries_.size() < max_queries && client_.queries_.emplace(number, this).second) number_ = number;
}

IcpClient::Query::~Query() {
  const std::scoped_lock lock{client_.mutex_};
  client_.queries_.erase(number_);
}

bool IcpClient::Query::send(const Endpoint& to, icp::Opcode opcode, const std::optional<IpAddress>& from) const {
  const icp::Header header{.request_number = number_};
  const auto datagram = opcode == icp::Opcode::query ? icp::encode(icp::Query{header, {}, url_})
                                                     : icp::encode(icp::Reply{opcode, header, url_});
  if (number_ == 0 || !datagram) return false;

  std::optional<InterfaceAddress> source;
  for (const InterfaceAddress& own : from ? interface_addresses() : std::vector<InterfaceAddress>{}) {
    if (own.address == from) source = own;
  }
  return send_datagram(client_.sockets_[to.address.is_v4() ? 0 : 1], to, *datagram, source) == 0;
}

std::vector<IcpClient::PeerReply> IcpClient::Query::take() {
  const std::scoped_lock lock{client_.mutex_};
  return std::exchange(replies_, {});
}

void IcpClient::send_through(int socket, bool is_v4) {
  int& kept = sockets_[is_v4 ? 0 : 1];
  if (kept < 0) kept = socket;
}

bool IcpClient::deliver(const Endpoint& source, const icp::Message& message) {
  const std::scoped_lock lock{mutex_};
  const auto found = queries_.find(header_of(message).request_number);
  if (found == queries_.end()) return false;
  Query& query = *found->second;
  // Squid echoes its own spelling of a URL in an error.
  if ((url_of(message) != query.url_ && opcode_of(message) != icp::Opcode::error) ||
      query.replies_.size() == max_replies) {
    return false;
  }
  query.replies_.push_back({source, opcode_of(message), Clock::now() - query.start_});
  query.waker_->wake();
  return true;
}

}  // namespace translucent::cache
