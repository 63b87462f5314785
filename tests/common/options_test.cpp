#include "common/config/options.h"

#include <gmock/gmock.h>

#include "common/address.h"
#include "common/units.h"

namespace translucent {
namespace {

using testing::ElementsAre;

struct OptionsTest : testing::Test {
  OptionsTest() {
    options.add({"time-limit", "TIME", "", "3s"}, limit, parse_duration);
    options.add({"name", "NAME", ""}, name, parse_text);
    options.add_list({"port", "PORT", "", "80 443"}, ports, parse_port);
    options.add_switch("fast", "", fast);
  }

  std::string read(const std::vector<std::string>& arguments) const {
    const auto result = options.read(arguments);
    return result ? "" : result.error().message;
  }

  std::string read_file(std::string_view content) const {
    const auto result = options.read_lines(split_config(content, "a.conf"));
    return result ? "" : result.error().message;
  }

  Options options;
  Duration limit{};
  std::string name;
  std::vector<std::uint16_t> ports;
  bool fast = false;
};

TEST_F(OptionsTest, APathThatBeginsWithATildeIsWarnedOf) {
  std::string folder;
  options.add({"folder", "DIR", ""}, folder, parse_text);
  ASSERT_EQ(read_file("name = ~/a\nfolder = ~/b"), "");
  EXPECT_THAT(options.warnings(), ElementsAre(testing::StartsWith("a.conf:2: folder: only a shell")));
  ASSERT_EQ(read_file("folder = /b"), "");
  EXPECT_THAT(options.warnings(), ElementsAre());
}

TEST_F(OptionsTest, DefaultsApplyToWhatIsNotGiven) {
  ASSERT_EQ(read({"--fast", "--name=x"}), "");
  EXPECT_TRUE(fast);
  EXPECT_EQ(name, "x");
  EXPECT_EQ(limit, 3s);
  EXPECT_THAT(ports, ElementsAre(80, 443));
}

TEST_F(OptionsTest, AGivenListReplacesItsDefault) {
  ASSERT_EQ(read({"--port", "1", "--port", "2"}), "");
  EXPECT_THAT(ports, ElementsAre(1, 2));
}

TEST_F(OptionsTest, MistakesOnTheCommandLineAreNamed) {
  EXPECT_EQ(read({"--time-limt", "1s"}), "unknown option '--time-limt'; did you mean '--time-limit'?");
  EXPECT_EQ(read({"--time-limit", "5"}), "--time-limit: '5' is not a duration; write one like 100ms, 3s or 2h");
  EXPECT_EQ(read({"stray"}), "unexpected argument 'stray'; see --help");
  EXPECT_THAT(read({"--name"}), testing::HasSubstr("'--name' is missing"));
}

TEST_F(OptionsTest, MistakesInAFileHaveTheirLine) {
  EXPECT_EQ(read_file("\n# a\nprot = 1"), "a.conf:3: unknown option 'prot'; did you mean 'port'?");
  EXPECT_EQ(read_file("port 1"), "a.conf:1: expected 'key = value', not 'port 1'");
  EXPECT_EQ(read_file("name = a\r\nname = b"), "a.conf:2: name: given twice; keep one");
  EXPECT_EQ(read_file("fast = maybe"), "a.conf:1: fast: 'maybe' is neither true nor false");
}

std::string utf16(std::string_view text, bool big_endian) {
  std::string wide;
  for (const char c : text) wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return wide;
}

TEST_F(OptionsTest, AFileReadsTheSameHoweverItWasSaved) {
  const std::string clean = "time-limit = 2h\nname = a#b\nfast = true\n";
  for (const std::string& content :
       {clean, "\xef\xbb\xbf" + clean, "\xff\xfe" + utf16(clean, false), "\xfe\xff" + utf16(clean, true),
        utf16(clean, false),
        std::string{"# caf\xe9\r\n\tTime_Limit\xc2\xa0=\t2h  # long\rNAME=\"a#b\" # it's\r\nfast"}}) {
    limit = {}, name = {}, fast = false;
    ASSERT_EQ(read_file(content), "");
    EXPECT_EQ(std::tuple(limit, name, fast), std::tuple(2h, "a#b", true));
  }
}

}  // namespace
}  // namespace translucent
