#pragma once

#include <netinet/in.h>

#include <vector>

#include "common/wire/ip_packet.h"
#include "icp/encode.h"

namespace translucent::testbed {

/// An Ethernet frame from the asker to r of fast_path_fixture.h. It starts as a right query, and each change leaves
/// the checksums right.
class Frame {
 public:
  enum Offset : std::size_t { ip = 14, udp = 34, icp = 42, url = 66 };

  explicit Frame(std::string_view to = "10.0.2.2", std::string_view from = "10.0.1.1",
                 std::string_view address = "http://far/") {
    const auto query = *icp::encode(icp::Query{{.request_number = 0x01020304, .option_data = 2}, {}, address});
    bytes_.resize(icp);
    bytes_.insert(bytes_.end(), query.begin(), query.end());
    write_udp_headers(MutableBytes{bytes_}.subspan(ip), *Endpoint::parse(from, 40'000), *Endpoint::parse(to, 3130));
  }

  static Frame with_url(std::string_view address) { return Frame{"10.0.2.2", "10.0.1.1", address}; }

  Bytes bytes() const { return bytes_; }
  std::uint16_t word(std::size_t offset) const { return ByteReader{bytes().subspan(offset)}.number<std::uint16_t>(); }

  /// With no care for checksums.
  Frame spoilt(std::size_t offset, std::uint16_t value) const {
    Frame copy = *this;
    ByteWriter{MutableBytes{copy.bytes_}.subspan(offset)}.number(value);
    return copy;
  }

  Frame with(std::size_t offset, std::uint16_t value) const { return spoilt(offset, value).summed(); }

  /// Lengths are left as they were.
  Frame inserted(std::size_t offset, std::initializer_list<std::uint8_t> more) const {
    Frame copy = *this;
    copy.bytes_.insert(copy.bytes_.begin() + offset, more);
    return copy;
  }

  Frame with_ip_options() const {
    return inserted(udp, {1, 1, 1, 0}).spoilt(ip, 0x4600).spoilt(ip + 2, word(ip + 2) + 4).ip_summed(24);
  }

 private:
  Frame ip_summed(std::size_t size) const {
    return spoilt(ip + 10, internet_checksum(spoilt(ip + 10, 0).bytes().subspan(ip, size)));
  }

  Frame summed() const {
    // What is left of this IP header adds up to the pseudo header.
    const Frame pseudo = spoilt(udp + 6, 0).spoilt(ip + 8, IPPROTO_UDP).spoilt(ip + 10, word(udp + 4));
    const std::uint16_t sum = internet_checksum(pseudo.bytes().subspan(ip + 8));
    return spoilt(udp + 6, sum == 0 ? 0xffff : sum).ip_summed(20);
  }

  std::vector<std::uint8_t> bytes_{2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x08, 0x00};
};

}  // namespace translucent::testbed
