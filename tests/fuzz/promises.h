// What the files of checks share.
#pragma once

#include <stdexcept>

#include "tests/fuzz/parser_checks.h"

namespace translucent {

std::vector<ParserCheck> datagram_checks();
std::vector<ParserCheck> http_checks();
std::vector<ParserCheck> https_checks();
std::vector<ParserCheck> registry_checks();
std::vector<ParserCheck> private_checks();
std::vector<ParserCheck> access_checks();
std::vector<ParserCheck> routing_checks();
std::vector<ParserCheck> bucket_checks();
std::vector<ParserCheck> file_checks();

inline void require(bool holds, const char* promise) {
  if (!holds) throw std::logic_error{promise};
}

template <class Value>
bool reads_back(std::string_view input) {
  const auto value = Value::parse(input);
  if (!value) return false;
  const auto again = Value::parse(value->to_string());
  require(again && *again == *value, "a value reads back from its own text");
  return true;
}

}  // namespace translucent
