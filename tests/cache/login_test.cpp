#include <gmock/gmock.h>

#include "cache/access/login_checker.h"

namespace translucent::cache {
namespace {

TEST(WrongLogins, AreLimitedForEachHostAndPeriod) {
  const auto host = [](const char* text) { return *IpAddress::parse(text); };
  LoginAttempts attempts;
  const Instant first{};
  const Instant end = first + LoginAttempts::period;
  for (std::size_t count = 0; count < LoginAttempts::limit; ++count) {
    EXPECT_FALSE(attempts.are_used_up(host("fd00::1"), first));
    EXPECT_TRUE(attempts.begin(host("fd00::1"), std::to_string(count), first));
  }
  EXPECT_TRUE(attempts.are_used_up(host("fd00::2"), end - 1s));
  EXPECT_FALSE(attempts.begin(host("fd00::2"), "another", end - 1s));
  EXPECT_TRUE(attempts.begin(host("fd00:1::1"), "another", first));
  EXPECT_FALSE(attempts.are_used_up(host("fd00::1"), end));
  EXPECT_TRUE(attempts.begin(host("fd00::1"), "another", end));
}

TEST(WrongLogins, AreNotForgivenForARightOne) {
  const IpAddress host = *IpAddress::parse("10.0.0.1");
  LoginAttempts attempts;
  for (std::size_t count = 0; count < LoginAttempts::limit; ++count) {
    EXPECT_TRUE(attempts.begin(host, "right", {}));
    attempts.note_success(host, "right");
    EXPECT_TRUE(attempts.begin(host, std::to_string(count), {}));
  }
  EXPECT_FALSE(attempts.begin(host, "right", {}));
}

}  // namespace
}  // namespace translucent::cache
