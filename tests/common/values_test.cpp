#include <gmock/gmock.h>

#include "common/address.h"
#include "common/daemon/log.h"
#include "common/lru_map.h"
#include "common/text.h"
#include "common/units.h"
#include "common/wire/keyring.h"

namespace translucent {
namespace {

using testing::HasSubstr;

bool holds(std::string_view prefix, std::string_view address) {
  return Prefix::parse(prefix)->contains(*IpAddress::parse(address));
}

TEST(Address, APrefixHoldsExactlyItsRange) {
  EXPECT_FALSE(holds("172.16.0.0/12", "172.15.255.255"));
  EXPECT_TRUE(holds("172.16.0.0/12", "172.16.0.0"));
  EXPECT_TRUE(holds("172.16.0.0/12", "172.31.255.255"));
  EXPECT_FALSE(holds("172.16.0.0/12", "172.32.0.0"));
  EXPECT_TRUE(holds("10.1.2.3/8", "10.9.9.9"));
  EXPECT_TRUE(holds("fc00::/7", "fd12::1"));
  EXPECT_FALSE(holds("::/0", "10.0.0.1"));
  EXPECT_FALSE(holds("0.0.0.0/0", "::1"));
}

TEST(Address, AMappedAddressIsItsIpv4Address) {
  EXPECT_TRUE(IpAddress::parse("::ffff:127.0.0.1")->is_loopback());
  EXPECT_TRUE(holds("10.0.0.0/8", "::ffff:10.0.0.1"));
}

TEST(Address, AnEndpointNeedsAPortOrADefault) {
  EXPECT_EQ(Endpoint::parse("[::1]:80")->to_string(), "[::1]:80");
  EXPECT_EQ(Endpoint::parse("fd00::1", 3130)->to_string(), "[fd00::1]:3130");
  EXPECT_THAT(Endpoint::parse("10.0.0.1").error().message, HasSubstr("ADDR:PORT"));
  EXPECT_THAT(Endpoint::parse("10.0.0.1:65536").error().message, HasSubstr("1 to 65535"));
}

TEST(Units, ReadsDurationsAndSizes) {
  EXPECT_EQ(*parse_duration("100ms"), 100ms);
  EXPECT_EQ(*parse_duration("1.5s"), 1500ms);
  EXPECT_EQ(*parse_duration("2h"), 2h);
  EXPECT_EQ(*parse_duration("0"), 0s);
  EXPECT_EQ(*parse_size("256M"), 256 * mebibyte);
  EXPECT_EQ(*parse_size("10 GiB"), 10 * gibibyte);
  for (const char* bad : {"", "5", "-1s", "s", "1e3s", "99999999999d"}) EXPECT_FALSE(parse_duration(bad)) << bad;
  for (const char* bad : {"", "M", "-1", "1X", "99999999T"}) EXPECT_FALSE(parse_size(bad)) << bad;
}

TEST(Text, NetworkTextCannotForgeALineOrSteerATerminal) {
  EXPECT_EQ(printable("a\r\n\x1b[2J\x9b"), "a\\x0d\\x0a\\x1b[2J\\x9b");
}

TEST(Log, ARepeatedFaultIsLoggedOnceAMinute) {
  log::Throttle throttle;
  const Instant start{1h};
  EXPECT_TRUE(throttle.admit(start));
  EXPECT_FALSE(throttle.admit(start + 59s));
  EXPECT_TRUE(throttle.admit(start + 60s));
}

TEST(LruMap, ForgetsTheLeastRecentlyUsed) {
  LruMap<int, int> map{2};
  map[1] = map[2] = 7;
  map.find(1);
  map[3] = 7;
  EXPECT_NE(map.find(1), nullptr);
  EXPECT_EQ(map.find(2), nullptr);
}

TEST(Keyring, EitherKeyVerifiesDuringARotation) {
  const auto keys = [](std::string_view text) { return *Keyring::parse(split_config(text, "keys"), "keys"); };
  std::array<std::uint8_t, 40> message{};
  keys("the-old-key-of-16+").sign(message);

  EXPECT_TRUE(keys("the-new-key-of-16+\nthe-old-key-of-16+").verifies(message));
  EXPECT_FALSE(keys("the-new-key-of-16+").verifies(message));
  ++message[0];
  EXPECT_FALSE(keys("the-old-key-of-16+").verifies(message));
}

}  // namespace
}  // namespace translucent
