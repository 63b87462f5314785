// What must hold of each parser, whatever its input. The property tests and the fuzzer both run these.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace translucent {

struct ParserCheck {
  std::string_view name;
  /// Returns whether the parser took the input. Throws `std::logic_error` if it broke a promise.
  bool (*run)(std::string_view input);
  /// Inputs that it takes, to mutate.
  std::vector<std::string> seeds;
};

std::span<const ParserCheck> parser_checks();

}  // namespace translucent
