#include "cache/client/admission.h"

#include "cache/net/waiter.h"

namespace translucent::cache {
namespace {

constexpr Duration time_for_lookup = 10s;
/// After a restart, all users log in at once, and each may take a good part of a second.
constexpr Duration time_for_check = 1min;

}  // namespace

Task<std::optional<Problem>> Admission::judge(Request& request, std::string login) {
  std::vector<IpAddress> addresses;
  for (AccessFacts facts{request.client, request.head.method, request.url};;) {
    facts.user = request.user;
    const AccessVerdict verdict = judge_access(settings_.destinations.rules, facts);
    const bool is_user_wanted = request.user.empty() && settings_.wants_user_of(login);
    if (verdict == AccessVerdict::allow && !is_user_wanted) co_return std::nullopt;
    if (verdict == AccessVerdict::deny) co_return denial_by_rule(request);
    if (verdict != AccessVerdict::needs_addresses) {
      std::optional<Problem> problem = co_await log_in(request, login);
      if (problem) co_return problem;
      continue;
    }
    const auto found = co_await resolver_.resolve_whole(request.url.host, Clock::now() + time_for_lookup);
    // The name might yet lead to an address that a rule denies.
    if (!found && found.error().is_timeout)
      co_return Problem{Problem::Kind::name_timeout, fmt::format("Cannot resolve {}.", request.url.host)};
    if (found) addresses = *found;
    facts.addresses = addresses;
  }
}

Task<std::optional<Problem>> Admission::log_in(Request& request, std::string text) {
  const auto login = BasicLogin::parse(text);
  if (!login || !settings_.passwords) {
    co_return Problem{
        Problem::Kind::login_needed,
        "This cache wants a user and a password. Name it as the proxy, as in http://USER:PASSWORD@HOST:PORT."};
  }
  const auto waiter = Waiter::make(executor_);
  const auto checked = logins_.check(*login, *settings_.passwords, request.client, waiter);
  const LoginResult* const result = co_await waiter->wait_for(*checked, Clock::now() + time_for_check);
  if (result == nullptr || *result == LoginResult::busy)
    co_return Problem{Problem::Kind::overloaded, "Too many passwords are being checked. Try again."};
  if (*result == LoginResult::accepted) {
    request.user = login->user;
    co_return std::nullopt;
  }
  counters_.failed_logins.add();
  if (*result == LoginResult::wrong)
    co_return Problem{Problem::Kind::login_needed, "The user or the password is wrong."};
  counters_.login_log.warning("{} has tried too many wrong passwords, and is refused for a while", request.client);
  co_return Problem{Problem::Kind::too_many_logins,
                    fmt::format("{} has tried too many wrong passwords. Try again in five minutes.", request.client)};
}

Problem denial_by_rule(const Request& request) {
  return {Problem::Kind::client_denied,
          fmt::format("{} may not have this from {}. The operator decides that with --access.",
                      request.user.empty() ? request.client.to_string() : request.user, request.url.authority())};
}

}  // namespace translucent::cache
