#include "cache/access/login_checker.h"

#include <fmt/format.h>

#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

/// One host may have a whole /64.
IpAddress holder_of(const IpAddress& client) {
  if (client.is_v4()) return client;
  IpAddress::V6 network = client.v6();
  std::fill(network.begin() + 8, network.end(), 0);
  return IpAddress{network};
}

}  // namespace

bool LoginAttempts::are_used_up(const IpAddress& client, Instant now) {
  const Attempts* const attempts = by_client_.find(holder_of(client));
  return attempts != nullptr && now < attempts->until && attempts->logins.size() >= limit;
}

bool LoginAttempts::begin(const IpAddress& client, const std::string& login, Instant now) {
  if (are_used_up(client, now)) return false;
  Attempts& attempts = by_client_[holder_of(client)];
  if (now >= attempts.until || attempts.logins.empty()) attempts = {now + period};
  attempts.logins.insert(login);
  return true;
}

void LoginAttempts::note_success(const IpAddress& client, const std::string& login) {
  by_client_[holder_of(client)].logins.erase(login);
}

std::optional<LoginResult> LoginChecker::recall(const IpAddress& client, const std::string& fingerprint) {
  const bool* const is_right = results_.find(fingerprint);
  if (is_right == nullptr && !attempts_.are_used_up(client, Clock::now())) return std::nullopt;
  if (is_right == nullptr || !attempts_.begin(client, fingerprint, Clock::now())) return LoginResult::too_many_failures;
  if (*is_right) attempts_.note_success(client, fingerprint);
  return *is_right ? LoginResult::accepted : LoginResult::wrong;
}

SharedFuture<LoginResult> LoginChecker::check(const BasicLogin& login, const PasswordFile& file,
                                              const IpAddress& client, const Waker& waker) {
  const auto entry = file.hash_for(login.user);
  const std::string fingerprint =
      sha256_of(fmt::format("{}:{}:{}:{}:{}", salt_, entry.first, entry.second, login.user, login.password));
  auto result = std::make_shared<Future<LoginResult>>(waker);

  std::unique_lock lock{mutex_};
  auto known = recall(client, fingerprint);
  if (!known && threads_.backlog() >= max_backlog) known = LoginResult::busy;
  lock.unlock();
  if (known) {
    result->deliver(*known);
    return result;
  }

  threads_.post([=, this, is_user = entry.first, hash = entry.second, password = login.password](std::size_t) {
    std::unique_lock own_lock{mutex_};
    auto verdict = recall(client, fingerprint);
    if (!verdict) {
      own_lock.unlock();
      const bool is_right = is_password_of(password, hash) && is_user;
      own_lock.lock();
      results_[fingerprint] = is_right;
      verdict = recall(client, fingerprint);
    }
    result->deliver(verdict.value());
  });
  return result;
}

}  // namespace translucent::cache
