#include "netns-testbed/delay_line.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include <deque>

#include "common/error.h"
#include "common/system/readiness.h"
#include "common/units.h"

namespace translucent::testbed {
namespace {

/// A frame may be a whole batch of TCP segments.
constexpr std::size_t max_frame_size = 128 * kibibyte;
/// In each direction. Further frames are dropped.
constexpr std::size_t max_bytes_in_flight = 64 * mebibyte;

Descriptor open_tap(const Site& site, const DelayLine::End& end) {
  Descriptor device;
  site.inside(end.node, [&] {
    device = Descriptor{checked(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), "open /dev/net/tun")};
    ifreq request{};
    end.device.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_flags = IFF_TAP | IFF_NO_PI | IFF_VNET_HDR;
    checked(ioctl(device.get(), TUNSETIFF, &request), "make a TAP device");
    // Batches of segments then pass whole, as they do through a veth pair.
    checked(ioctl(device.get(), TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6), "set a TAP device's offloads");
  });
  return device;
}

void carry(const std::stop_token& stop, const Descriptor& from, const Descriptor& to, Duration delay) {
  std::deque<std::pair<Instant, std::string>> in_flight;
  std::size_t bytes_in_flight = 0;
  std::vector<char> frame(max_frame_size);
  while (!stop.stop_requested()) {
    pollfd source{from.get(), POLLIN};
    wait_for_any({&source, 1}, in_flight.empty() ? Clock::now() + 50ms : in_flight.front().first);
    const Instant now = Clock::now();
    for (ssize_t size = 0; (size = read(from.get(), frame.data(), frame.size())) > 0;) {
      if (bytes_in_flight > max_bytes_in_flight) continue;
      in_flight.emplace_back(now + delay, std::string{frame.begin(), frame.begin() + size});
      bytes_in_flight += in_flight.back().second.size();
    }
    for (; !in_flight.empty() && in_flight.front().first <= now; in_flight.pop_front()) {
      const std::string& due = in_flight.front().second;
      std::ignore = write(to.get(), due.data(), due.size());  // A device that is down loses it.
      bytes_in_flight -= due.size();
    }
  }
}

}  // namespace

DelayLine::DelayLine(const Site& site, const End& near, const End& far, Duration round_trip)
    : near_{open_tap(site, near)},
      far_{open_tap(site, far)},
      outward_{carry, std::cref(near_), std::cref(far_), round_trip / 2},
      homeward_{carry, std::cref(far_), std::cref(near_), round_trip / 2} {}

}  // namespace translucent::testbed
