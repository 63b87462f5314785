#include "tests/fuzz/parser_checks.h"

#include "tests/fuzz/promises.h"

namespace translucent {

std::span<const ParserCheck> parser_checks() {
  static const std::vector<ParserCheck> checks = [] {
    std::vector<ParserCheck> all;
    for (const auto& some : {datagram_checks(), http_checks(), https_checks(), registry_checks(), private_checks(),
                             access_checks(), routing_checks(), bucket_checks(), file_checks()}) {
      all.insert(all.end(), some.begin(), some.end());
    }
    return all;
  }();
  return checks;
}

}  // namespace translucent
