// Checks clients' passwords. A hash may take a good part of a second, so that runs on threads of its own, and its
// result is remembered. An address that has tried too many wrong passwords is refused for a while, whatever it sends.
// An attempt counts when its result is told, one at a time. So any number may wait, and guesses that come at once learn
// no more.
#pragma once

#include <mutex>
#include <set>

#include "cache/access/passwords.h"
#include "cache/sync/future.h"
#include "cache/sync/job_queue.h"
#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"
#include "common/random.h"

namespace translucent::cache {

enum class LoginResult { accepted, wrong, too_many_failures, busy };

/// The different logins that each address has lately tried, and that have proved wrong. So a client that repeats one
/// old password locks nobody out.
class LoginAttempts {
 public:
  static constexpr std::size_t limit = 20;
  static constexpr Duration period = 5min;

  bool are_used_up(const IpAddress& client, Instant now);
  /// For a login whose result is known, before that is told. False if it may not be.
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
  /// It can be long, since a job hashes nothing if its login is known by then, or its address is refused.
  static constexpr std::size_t max_backlog = 16'384;

  /// Under the lock. Empty if it takes a hash to tell.
  std::optional<LoginResult> recall(const IpAddress& client, const std::string& fingerprint);

  const std::string salt_ = std::to_string(random_id());
  std::mutex mutex_;
  /// By a hash of the login and of the file's hash for it, so a changed password ends them.
  LruMap<std::string, bool> results_{16'384};
  LoginAttempts attempts_;
  JobQueue threads_{2};
};

}  // namespace translucent::cache
