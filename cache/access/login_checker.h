// Checks clients' passwords. A hash may take a good part of a second, so that runs on threads of its own, and its
// result is remembered. An address that has tried too many wrong passwords is refused for a while, whatever it sends.
#pragma once

#include <mutex>
#include <set>

#include "cache/access/passwords.h"
#include "cache/store/disk/job_queue.h"
#include "cache/sync/future.h"
#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"
#include "common/random.h"

namespace translucent::cache {

enum class LoginResult { accepted, wrong, too_many_failures, busy };

/// The different logins that each address has lately tried, and that are not known to be right. So a client that
/// repeats one old password locks nobody out.
class LoginAttempts {
 public:
  static constexpr std::size_t limit = 20;
  static constexpr Duration period = 5min;

  /// False if the address has used its attempts up.
  bool begin(const IpAddress& client, const std::string& login, Instant now);
  void note_success(const IpAddress& client, const std::string& login);

 private:
  struct Attempts {
    Instant until;
    std::set<std::string> logins;
  };

  LruMap<IpAddress, Attempts> by_client_{16'384};
};

/// Safe on any thread.
class LoginChecker {
 public:
  SharedFuture<LoginResult> check(const BasicLogin& login, const PasswordFile& file, const IpAddress& client,
                                  const Waker& waker);

  /// After this, no waker is called.
  void stop() { threads_.finish(); }

 private:
  static constexpr std::size_t max_backlog = 256;

  std::optional<LoginResult> recall(const IpAddress& client, const std::string& fingerprint);

  const std::string salt_ = std::to_string(random_id());
  std::mutex mutex_;
  /// By a hash of the login and of the file's hash for it, so a changed password ends them.
  LruMap<std::string, bool> results_{16'384};
  LoginAttempts attempts_;
  JobQueue threads_{2};
};

}  // namespace translucent::cache
