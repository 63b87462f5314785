#include "router-agent/host_names.h"

#include <gmock/gmock.h>

#include "common/text.h"

namespace translucent::agent {
namespace {

using testing::ElementsAre;

NameAnswer answer_of(std::string_view addresses) {
  std::vector<Endpoint> found;
  for (const auto address : split(addresses)) found.push_back(*Endpoint::parse(address, 1));
  NameAnswer answer;
  answer.take(found, false);
  return answer;
}

TEST(HostNames, EachAddressIsACacheWithItsLinesSettings) {
  const auto listed = *parse_caches(split_config("Pool.example:4000 weight=2\nunknown\n10.0.0.2:4000 members=m", "db"));
  EXPECT_THAT(names_in(listed), ElementsAre("m", "pool.example", "unknown"));

  const NameTable names{{"pool.example", answer_of("10.0.0.1 10.0.0.2 fd00::1")}, {"m", answer_of("10.0.0.9")}};
  std::vector<std::string> caches;
  for (const Cache& cache : with_addresses(listed, names)) {
    caches.push_back(fmt::format("{} {} {}", cache.icp, cache.weight, fmt::join(cache.members, ",")));
  }
  EXPECT_THAT(caches, ElementsAre("10.0.0.1:4000 2 ", "[fd00::1]:4000 2 ", "10.0.0.2:4000 1 10.0.0.9"));
}

TEST(HostNames, AnAddressOutlivesAFailureButNotItsName) {
  NameAnswer answer = answer_of("127.0.1.1 10.0.0.1");
  answer.take(Error{"silence"}, false);
  EXPECT_EQ(answer, (NameAnswer{{*IpAddress::parse("10.0.0.1")}, "silence"}));
  answer.take(Error{"unknown"}, true);
  EXPECT_THAT(answer.addresses, testing::IsEmpty());
  EXPECT_EQ(answer_of("127.0.1.1").problem, "other hosts cannot reach a cache at 127.0.1.1");
}

}  // namespace
}  // namespace translucent::agent
