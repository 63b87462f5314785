#include "cache/routing/icp_client.h"

#include "common/datagram.h"
#include "common/interfaces.h"
#include "common/random.h"
#include "icp/encode.h"

namespace translucent::cache {

constexpr std::size_t max_replies = 256;

IcpClient::Inquiry::Inquiry(IcpClient& client, std::string url, Waker waker)
    : client_{client}, url_{std::move(url)}, waker_{std::move(waker)} {
  const std::uint32_t number = random_nonzero();
  const std::scoped_lock lock{client_.mutex_};
  if (client_.inquiries_.size() < max_inquiries && client_.inquiries_.emplace(number, this).second) number_ = number;
}

IcpClient::Inquiry::~Inquiry() {
  const std::scoped_lock lock{client_.mutex_};
  client_.inquiries_.erase(number_);
}

bool IcpClient::Inquiry::send(const Endpoint& to, icp::Opcode opcode, const std::optional<IpAddress>& from) const {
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

std::vector<IcpClient::Heard> IcpClient::Inquiry::take() {
  const std::scoped_lock lock{client_.mutex_};
  return std::exchange(heard_, {});
}

void IcpClient::send_through(int socket, bool is_v4) {
  int& kept = sockets_[is_v4 ? 0 : 1];
  if (kept < 0) kept = socket;
}

bool IcpClient::deliver(const Endpoint& source, const icp::Message& message) {
  const std::scoped_lock lock{mutex_};
  const auto found = inquiries_.find(header_of(message).request_number);
  if (found == inquiries_.end()) return false;
  Inquiry& inquiry = *found->second;
  // Squid echoes its own spelling of a URL in an error.
  if ((url_of(message) != inquiry.url_ && opcode_of(message) != icp::Opcode::error) ||
      inquiry.heard_.size() == max_replies) {
    return false;
  }
  inquiry.heard_.push_back({source, opcode_of(message), Clock::now() - inquiry.start_});
  inquiry.waker_->wake();
  return true;
}

}  // namespace translucent::cache
