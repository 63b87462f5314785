#include <gmock/gmock.h>

#include "cache/store/memory_body.h"
#include "cache/store/streams.h"
#include "tests/cache/streams.h"

namespace translucent::cache {
namespace {

/// What a second body adds, if "abcd" has come of the first and no validator vouches for it.
Taken continued_by(std::initializer_list<std::string> chunks) {
  Seam seam;
  seam.compare_bytes();
  seam.pass("ab");
  seam.pass("cd");
  seam.expect_again(4);
  const auto second = std::make_shared<MemoryBody>();
  for (const std::string& text : chunks) second->append(chunk(text));
  return take(*beyond(std::move(seam), second->open({0, second->size()})));
}

TEST(Seam, ABodyThatBeginsTheSameGoesOnHoweverItIsCut) {
  EXPECT_THAT(continued_by({"abcdef"}), testing::FieldsAre("ef", Flow::end));
  EXPECT_THAT(continued_by({"a", "bcde", "f"}), testing::FieldsAre("ef", Flow::end));
  EXPECT_THAT(continued_by({"abcd"}), testing::FieldsAre("", Flow::end));
}

TEST(Seam, AnotherOrAShorterBodyBreaksBeforeAnyOfItsBytesPass) {
  EXPECT_THAT(continued_by({"aXc", "def"}), testing::FieldsAre("", Flow::broken));
  EXPECT_THAT(continued_by({"abc"}), testing::FieldsAre("", Flow::broken));
}

}  // namespace
}  // namespace translucent::cache
