#include "tests/soak/clients.h"

#include <sys/socket.h>

#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/sockets.h"

namespace translucent::soak {
namespace {

using testbed::HttpMessage;
using testbed::HttpStream;

constexpr std::uint64_t sip_size = 64 * kibibyte;
constexpr Duration time_between_sips = 25ms;

class Client {
 public:
  Client(const Endpoint& proxy, Record& record) : proxy_{proxy}, record_{record} {}

  void carry_out(const Order& order) {
    const Instant asked = Clock::now();
    HttpMessage response;
    const Finding finding = exchange(order, asked, response);
    record_.add_request(order, finding, response, Clock::now() - asked);
    const bool is_reusable = response.complete && !order.closes && order.action != Action::abort;
    if (!is_reusable || response.field("Connection") == "close") stream_.reset();
  }

 private:
  Finding exchange(const Order& order, Instant asked, HttpMessage& response) {
    try {
      if (!stream_ || order.action == Action::read_slowly) connect(order.action == Action::read_slowly);
    } catch (const std::runtime_error& refusal) {
      return {Verdict::failure, refusal.what()};
    }
    if (!stream_->send(order.text())) return {Verdict::failure, "the cache did not take the request"};
    if (order.action == Action::hang_up) return {};
    try {
      read(order, response);
    } catch (const std::runtime_error& silence) {
      return {Verdict::hang, silence.what()};
    }
    return judge(order, response, asked, Clock::now());
  }

  void connect(bool has_small_buffer) {
    Descriptor socket = testbed::connect_tcp(proxy_);
    const timeval limit{.tv_sec = longest_silence / 1s};
    setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
    // Otherwise the kernel would take the whole body, and the cache would never know that its client is slow.
    const int buffer_size = sip_size;
    if (has_small_buffer) setsockopt(socket.get(), SOL_SOCKET, SO_RCVBUF, &buffer_size, sizeof buffer_size);
    stream_.emplace(std::move(socket));
  }

  void read(const Order& order, HttpMessage& response) {
    if (order.action != Action::abort && order.action != Action::read_slowly) {
      response = stream_->read_response();
      return;
    }
    response = stream_->read_response_head();
    std::uint64_t wanted = parse_number<std::uint64_t>(response.field("Content-Length")).value_or(0);
    if (order.action == Action::abort) wanted = std::min(wanted, order.end);
    while (response.body.size() < wanted) {
      const std::string sip = stream_->read(std::min(sip_size, wanted - response.body.size()));
      if (sip.empty()) break;
      response.body += sip;
      if (order.action == Action::read_slowly) std::this_thread::sleep_for(time_between_sips);
    }
    response.complete = response.body.size() == wanted;
  }

  Endpoint proxy_;
  Record& record_;
  std::optional<HttpStream> stream_;
};

void keep_asking(const std::stop_token& stop, Habit habit, const Endpoint& proxy, Record& record) {
  Client client{proxy, record};
  while (!stop.stop_requested()) client.carry_out(habit.next(Clock::now()));
}

}  // namespace

Clients::Clients(const testbed::Site& site, const Endpoint& proxy, const Endpoint& other_proxy, std::uint64_t seed,
                 Record& record) {
  // A new thread is in the network of the one that started it.
  site.inside("client", [&] {
    for (const Crew& crew : crews()) {
      for (unsigned member = 0; member < crew.clients; ++member) {
        const Habit habit{crew, static_cast<unsigned>(threads_.size()), seed};
        threads_.emplace_back(keep_asking, habit, member % 8 == 7 ? other_proxy : proxy, std::ref(record));
      }
    }
  });
}

Clients::~Clients() {
  for (std::jthread& thread : threads_) thread.request_stop();
}

}  // namespace translucent::soak
