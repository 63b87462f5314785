#include "cfp/config.h"

#include <gmock/gmock.h>

#include "common/text.h"

namespace translucent::cfp {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

IpAddress address(std::string_view text) {
  return *IpAddress::parse(text);
}

/// On a host with 10.0.0.2, and another subnet's 10.9.0.2.
Result<Settings> settings_of(const std::string& command_line) {
  const auto words = split(command_line);
  Config config;
  if (auto read = config.options().read(std::vector<std::string>{words.begin(), words.end()}); !read) {
    return read.error();
  }
  if (auto finished = config.finish(); !finished) return finished.error();
  return config.settings_for(std::array{address("10.9.0.2"), address("10.0.0.9"), address("10.0.0.2")});
}

const std::string cluster = "--cluster-ip 10.0.0.9/24 --interface eth0 ";

TEST(CfpConfig, ARoleAndAPeerMakeAListOfTwo) {
  EXPECT_THAT(settings_of(cluster + "--role backup --peer 10.0.0.1")->members,
              ElementsAre(address("10.0.0.1"), address("10.0.0.2")));
  EXPECT_THAT(settings_of(cluster + "--role representative --peer 10.0.0.8")->members,
              ElementsAre(address("10.0.0.2"), address("10.0.0.8")));
}

TEST(CfpConfig, EachMistakeIsNamed) {
  const std::string pair = cluster + "--member 10.0.0.1 --member 10.0.0.2 ";
  const std::pair<std::string, const char*> cases[] = {
      {"--interface eth0", "give --cluster-ip"},
      {"--cluster-ip 10.0.0.9", "needs the length of its subnet, as in 10.0.0.9/24"},
      {"--cluster-ip 10.0.0.255/24", "a whole subnet"},
      {cluster + "--member fe80::1%eth0", "without the '%eth0'"},
      {pair + "--notify /tmp", "give an executable file"},
      {cluster + "--member 10.0.0.2", "2 to 16 members, not 1"},
      {cluster + "--member 10.0.0.1,10.0.0.2", "repeat the option"},
      {cluster + "--member 10.0.0.1 --member 10.0.0.3", "list this host too"},
      {cluster + "--role backup", "need each other"},
      {cluster + "--role backup --peer 10.0.0.2", "is this host"},
      {cluster + "--role backup --peer fd00::1", "no address from which"},
      {pair + "--member 10.0.0.9", "given twice"},
      {pair + "--member 10.9.0.2", "both this host"},
      {pair + "--witness fd00::1", "all IPv4 or all IPv6"},
      {pair + "--poll-interval 0", "between 10ms and 1h"},
      {pair + "--check-http https://127.0.0.1/", "not a plain http URL"},
      {pair + "--check-http http://cache.lan/", "name server"},
      {pair + "--check-http http://10.0.0.9:3128/", "whoever holds the address"},
      {pair + "--notify /no/such/script", "cannot run /no/such/script"},
  };
  for (const auto& [command_line, complaint] : cases) {
    const auto settings = settings_of(command_line);
    EXPECT_THAT(settings ? "no error" : settings.error().message, HasSubstr(complaint)) << command_line;
  }
}

}  // namespace
}  // namespace translucent::cfp
