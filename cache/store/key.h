// A response is stored under its URL, and a slice of one under the URL, a space and the slice's number.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace translucent::cache {

inline std::string slice_key(std::string_view url, std::uint64_t slice) {
  return std::string{url}.append(" ").append(std::to_string(slice));
}

inline std::string_view url_in(std::string_view key) {
  return key.substr(0, key.find(' '));
}

inline bool is_slice_key(std::string_view key) {
  return url_in(key).size() < key.size();
}

}  // namespace translucent::cache
