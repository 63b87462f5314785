#include <gmock/gmock.h>

#include "cache/body/memory_body.h"
#include "cache/body/streams.h"
#include "tests/cache/streams.h"

namespace translucent::cache {
namespace {

/// What a second body adds, if "abcd" has come of the first and no validator vouches for it.
Taken continued_by(std::initializer_list<std::string> chunks) {
  ResumeJoiner joiner;
  joiner.compare_bytes();
  joiner.pass("ab");
  joiner.pass("cd");
  joiner.expect_again(4);
  const auto second = std::make_shared<MemoryBody>();
  for (const std::string& text : chunks) second->append(chunk(text));
  return take(*without_repeated_bytes(std::move(joiner), second->open({0, second->size()})));
}

TEST(ResumeJoiner, ABodyThatBeginsTheSameGoesOnHoweverItIsCut) {
  EXPECT_THAT(continued_by({"abcdef"}), testing::FieldsAre("ef", Flow::end));
  EXPECT_THAT(continued_by({"a", "bcde", "f"}), testing::FieldsAre("ef", Flow::end));
  EXPECT_THAT(continued_by({"abcd"}), testing::FieldsAre("", Flow::end));
}

TEST(ResumeJoiner, AnotherOrAShorterBodyBreaksBeforeAnyOfItsBytesPass) {
  EXPECT_THAT(continued_by({"aXc", "def"}), testing::FieldsAre("", Flow::broken));
  EXPECT_THAT(continued_by({"abc"}), testing::FieldsAre("", Flow::broken));
}

}  // namespace
}  // namespace translucent::cache
