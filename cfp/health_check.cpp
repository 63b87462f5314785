#include "cfp/health_check.h"

#include "common/error.h"

namespace translucent::cfp {
namespace {

Result<> check(HttpClient& client, Duration timeout) {
  const auto reply = client.ask("GET", timeout);
  if (!reply) return reply.error();
  if (reply->status / 100 != 2) return error("status {}", reply->status);
  return {};
}

}  // namespace

HealthCheck::HealthCheck(HealthTarget target, const WakeEvent& changed)
    : changed_{changed}, target_{std::move(target)}, thread_{[this] { run(); }} {}

HealthCheck::~HealthCheck() {
  const std::scoped_lock lock{mutex_};
  target_.reset();
  interruption_.notify();
}

void HealthCheck::retarget(HealthTarget target) {
  const std::scoped_lock lock{mutex_};
  target_ = std::move(target);
  interruption_.notify();
}

std::optional<Result<>> HealthCheck::verdict() const {
  const std::scoped_lock lock{mutex_};
  return verdict_;
}

void HealthCheck::run() {
  std::optional<HttpClient> client;
  for (bool is_early = false;;) {
    interruption_.reset();
    const auto target = [this] {
      const std::scoped_lock lock{mutex_};
      return target_;
    }();
    if (!target) return;
    if (client && client->url() != target->url) client.reset();
    if (!client && target->url) client.emplace(*target->url);
    publish(client ? check(*client, target->timeout) : Result<>{});

    // A server that closes after every answer, without saying so, must not be asked in a tight loop.
    const int kept_connection = client && !is_early ? client->descriptor() : -1;
    std::array<pollfd, 2> sources{{{interruption_.descriptor(), POLLIN}, {kept_connection, POLLIN}}};
    wait_for_any(sources, client ? Clock::now() + target->interval : Instant::max());
    is_early = sources[1].revents != 0;
  }
}

void HealthCheck::publish(Result<> verdict) {
  const std::scoped_lock lock{mutex_};
  const bool is_news = !verdict_ || static_cast<bool>(*verdict_) != static_cast<bool>(verdict);
  verdict_ = std::move(verdict);
  if (is_news) changed_.notify();
}

}  // namespace translucent::cfp
