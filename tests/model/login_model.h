// What each client of a history of logins may receive, and what it has to. It shares no code with the cache.
//
// A client may have the bytes that the origin has been giving its user at some time in the last 30 s, and no others.
#pragma once

#include <span>

#include "common/clock.h"
#include "netns-testbed/http_stream.h"
#include "tests/model/login_history.h"

namespace translucent::model {

class LoginModel {
 public:
  /// For the step after those that have ended at `ends`.
  LoginModel(const LoginHistory& history, std::span<const Instant> ends, Instant began)
      : history_{history}, ends_{ends}, began_{began} {}

  /// Whose login counts for it. Empty if none does.
  std::string user_of(const Download& download) const;
  /// What is wrong with the reply, or nothing. The text begins with the kind of fault.
  std::optional<std::string> judge(const Download& download, const testbed::HttpMessage& reply) const;
  /// Whether the origin has once admitted it, but too long ago.
  bool has_run_out(const Download& download) const;

 private:
  bool admits(std::size_t step, const std::string& user) const;
  std::set<unsigned> generations_for(const std::string& user) const;

  const LoginHistory& history_;
  std::span<const Instant> ends_;
  Instant began_;
};

}  // namespace translucent::model
