#include "tests/fuzz/parser_checks.h"

#include "tests/property.h"

namespace translucent {
namespace {

class Parser : public testing::TestWithParam<ParserCheck> {};

std::size_t place_in(const std::string& text) {
  return *rc::gen::resize(rc::kNominalSize, rc::gen::inRange<std::size_t>(0, text.size() + 1));
}

/// Replaces a few short runs of a seed with random bytes or with pieces of itself.
std::string mutated(const std::string& seed) {
  std::string text = seed;
  for (int edits = *rc::gen::inRange(1, 5); edits > 0; --edits) {
    const std::size_t size = *rc::gen::element<std::size_t>(0, 1, 1, 2, 9);
    const std::string piece = *rc::gen::arbitrary<bool>()
                                  ? seed.substr(place_in(seed), size)
                                  : *rc::gen::container<std::string>(size, rc::gen::arbitrary<char>());
    text.replace(place_in(text), *rc::gen::element<std::size_t>(0, 1, piece.size(), piece.size()), piece);
  }
  return text;
}

TEST_P(Parser, TakesItsSeeds) {
  for (const std::string& seed : GetParam().seeds) EXPECT_TRUE(GetParam().run(seed)) << seed;
}

TEST_P(Parser, KeepsItsPromisesOnMutatedInput) {
  check_property([] { GetParam().run(mutated(*rc::gen::elementOf(GetParam().seeds))); }, 3000);
}

TEST_P(Parser, KeepsItsPromisesOnRandomInput) {
  check_property([](const std::string& input) { GetParam().run(input); });
}

INSTANTIATE_TEST_SUITE_P(Every, Parser, testing::ValuesIn(parser_checks().begin(), parser_checks().end()),
                         [](const auto& test) { return std::string{test.param.name}; });

}  // namespace
}  // namespace translucent
