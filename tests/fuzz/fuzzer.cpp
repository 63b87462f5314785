// The libFuzzer program. FUZZ_TARGET names the parser; without it, the program lists the names. See scripts/fuzz.
#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>

#include "common/bytes.h"
#include "tests/fuzz/parser_checks.h"

namespace {

const translucent::ParserCheck* target = nullptr;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const auto checks = translucent::parser_checks();
  const char* name = std::getenv("FUZZ_TARGET");
  const auto found = std::ranges::find(checks, name != nullptr ? name : "", &translucent::ParserCheck::name);
  if (found == checks.end()) {
    for (const auto& check : checks) std::cout << check.name << '\n';
    std::exit(name != nullptr ? 2 : 0);
  }
  target = &*found;
  if (const char* corpus = std::getenv("FUZZ_CORPUS")) {
    for (std::size_t i = 0; i < target->seeds.size(); ++i) {
      std::ofstream{std::filesystem::path{corpus} / ("seed" + std::to_string(i))} << target->seeds[i];
    }
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  target->run(translucent::as_text({data, size}));
  return 0;
}
