#include "common/wire/announcement.h"

#include <gmock/gmock.h>
#include <openssl/sha.h>

namespace translucent {
namespace {

const Endpoint cache = *Endpoint::parse("10.0.2.2:4000");
const IpAddress elsewhere = *IpAddress::parse("10.0.2.66");
const Announcement example{7, {{cache, *Prefix::parse("192.0.2.0/24"), 3}}};

Keyring keys(std::string key) {
  return *Keyring::parse(std::array{ConfigLine{"keys", std::move(key)}}, "keys");
}

const Keyring key = keys("0123456789abcdef");

TEST(Announcement, IsARipv2ResponseWithTheDocumentedEntries) {
  const auto datagram = example.encode(key).at(0);
  EXPECT_EQ(fmt::format("{:02x}", fmt::join(Bytes{datagram}.first(68), "")),
            "02020000"
            "ffff000300400120000000070000000000000000"
            "54010fa000000000000000000000ffff0a000202"
            "00020fa0c0000200ffffff000a00020200000003"
            "ffff0001");
}

TEST(Announcement, NamesItsCacheWhoeverSendsItAndSpansDatagramsOfRipsSize) {
  Announcement large{.other_addresses = {*IpAddress::parse("fd00::2")}};
  for (unsigned i = 0; i < 100; ++i) {
    large.offers.push_back({cache, Prefix::around(*IpAddress::parse("fd12:3456::"), i), 15});
  }

  std::vector<Announcement::Offer> heard;
  for (const auto& datagram : large.encode(key)) {
    EXPECT_LE(datagram.size(), 512);
    const Announcement part = *Announcement::parse(datagram, elsewhere, key);
    EXPECT_EQ(part.other_addresses, large.other_addresses);
    heard.insert(heard.end(), part.offers.begin(), part.offers.end());
  }
  EXPECT_TRUE(heard == large.offers);
}

TEST(Announcement, IsRefusedAfterAnyChangeOrUnderAnotherKey) {
  const auto datagram = example.encode(key).at(0);
  EXPECT_EQ(Announcement::parse(datagram, elsewhere, keys("fedcba9876543210")).error(),
            Announcement::Refusal::wrong_key);
  for (std::size_t byte = 0; byte < datagram.size(); ++byte) {
    auto changed = datagram;
    changed[byte] ^= 1;
    EXPECT_FALSE(Announcement::parse(changed, elsewhere, key)) << byte;
  }
}

TEST(Announcement, ALongKeyMayHaveBeenHashedFirstAsTheRfcSays) {
  const std::string long_key(64, 'k');
  std::array<std::uint8_t, 32> digest{};
  SHA256(as_bytes(long_key).data(), long_key.size(), digest.data());
  for (const Keyring& signer : {keys(long_key), keys(std::string{as_text(digest)})}) {
    EXPECT_TRUE(Announcement::parse(example.encode(signer).at(0), elsewhere, keys(long_key)));
  }
}

}  // namespace
}  // namespace translucent
