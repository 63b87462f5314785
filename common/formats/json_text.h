#pragma once

#include <boost/json.hpp>

#include <string_view>

namespace translucent::formats {

/// The string at a JSON pointer. Empty if there is none.
inline std::string_view text_at(const boost::json::value& value, std::string_view pointer) {
  boost::json::error_code failure;
  const boost::json::value* const found = value.find_pointer(pointer, failure);
  return found != nullptr && found->is_string() ? std::string_view{found->get_string()} : "";
}

}  // namespace translucent::formats
