#include "bench/long_link.h"

#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>

#include <deque>

#include "common/error.h"
#include "common/system/readiness.h"

namespace translucent::bench {
namespace {

constexpr std::string_view near_address = "10.9.0.1";
/// A packet that would queue for longer is dropped.
constexpr Duration longest_queue = 200ms;

Descriptor open_tun(const testbed::Testbed& net, std::string_view node, std::string_view own, std::string_view peer) {
  Descriptor device;
  net.site().inside(node, [&] {
    device = Descriptor{checked(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), "open /dev/net/tun")};
    ifreq request{};
    std::string_view{"long"}.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_flags = IFF_TUN | IFF_NO_PI;
    checked(ioctl(device.get(), TUNSETIFF, &request), "make a TUN device");
  });
  net.shell(node, fmt::format("ip address add {} peer {} dev long; ip link set long txqueuelen 10000 up", own, peer));
  // Or each connection would begin with what the one before it had learnt.
  net.sysctl(node, "net.ipv4.tcp_no_metrics_save", "1");
  return device;
}

void carry(const std::stop_token& stop, const Descriptor& from, const Descriptor& to, Duration delay,
           std::uint64_t bits_per_second) {
  std::deque<std::pair<Instant, std::string>> in_flight;
  Instant busy_until;
  while (!stop.stop_requested()) {
    pollfd source{from.get(), POLLIN};
    wait_for_any({&source, 1}, in_flight.empty() ? Clock::now() + 100ms : in_flight.front().first);
    const Instant now = Clock::now();
    std::array<char, 2048> packet{};
    for (ssize_t size = 0; (size = read(from.get(), packet.data(), packet.size())) > 0;) {
      if (busy_until > now + longest_queue) continue;
      busy_until = std::max(busy_until, now) + Duration{1s} * size * 8 / static_cast<std::int64_t>(bits_per_second);
      in_flight.emplace_back(busy_until + delay, std::string{packet.data(), static_cast<std::size_t>(size)});
    }
    for (; !in_flight.empty() && in_flight.front().first <= now; in_flight.pop_front()) {
      checked(write(to.get(), in_flight.front().second.data(), in_flight.front().second.size()), "deliver a packet");
    }
  }
}

}  // namespace

LongLink::LongLink(const testbed::Testbed& net, std::string_view near, std::string_view far, Duration round_trip,
                   std::uint64_t bits_per_second)
    : near_{open_tun(net, near, near_address, far_address)},
      far_{open_tun(net, far, far_address, near_address)},
      outward_{carry, std::cref(near_), std::cref(far_), round_trip / 2, bits_per_second},
      homeward_{carry, std::cref(far_), std::cref(near_), round_trip / 2, bits_per_second} {}

}  // namespace translucent::bench
