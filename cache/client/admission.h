#pragma once

#include "cache/access/login_checker.h"
#include "cache/client/settings.h"
#include "cache/message/problem.h"
#include "cache/message/request.h"
#include "cache/net/resolver.h"
#include "cache/stats/counters.h"

namespace translucent::cache {

/// Finishes the judging of a request whose access rules need a password checked or a name looked up. One for each
/// worker.
class Admission {
 public:
  Admission(Executor executor, const ClientSettings& settings, LoginChecker& logins, Resolver& resolver,
            Counters& counters)
      : executor_{std::move(executor)},
        settings_{settings},
        logins_{logins},
        resolver_{resolver},
        counters_{counters} {}

  /// Why it is refused, or nothing. `login` is its Proxy-Authorization. It fills in the request's user.
  Task<std::optional<Problem>> judge(Request& request, std::string login);

 private:
  Task<std::optional<Problem>> log_in(Request& request, std::string text);

  Executor executor_;
  const ClientSettings& settings_;
  LoginChecker& logins_;
  Resolver& resolver_;
  Counters& counters_;
};

Problem denial_by_rule(const Request& request);

}  // namespace translucent::cache
