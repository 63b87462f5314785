#pragma once

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/text.h"

namespace translucent::http {

struct Field {
  std::string name;
  std::string value;

  bool operator==(const Field&) const = default;
};

/// A message's header lines, in their order and spelling. Names match in any case.
class Fields {
 public:
  Fields() = default;
  Fields(std::initializer_list<Field> lines) : lines_{lines} {}

  bool has(std::string_view name) const { return get(name).has_value(); }
  /// The first line's value.
  std::optional<std::string_view> get(std::string_view name) const;
  /// The values of all lines, joined by ", ".
  std::string joined(std::string_view name) const;
  /// The members of a comma-separated list, over all its lines (RFC 9110 section 5.6.1).
  std::vector<std::string_view> list(std::string_view name) const;
  bool has_token(std::string_view name, std::string_view token) const;

  void add(std::string_view name, std::string_view value);
  void set(std::string_view name, std::string_view value);
  void set_first(std::string_view name, std::string value);
  /// Leaves one line for the list, with `member` at its end.
  void append_member(std::string_view name, std::string_view member);
  void erase(std::string_view name);
  Fields extract_if(const std::function<bool(std::string_view name)>& is_wanted);

  /// Removes what concerns only one connection (RFC 9110 section 7.6.1), and the framing, which each hop makes anew.
  void erase_hop_by_hop();

  void write_to(std::string& out) const;

  std::size_t size() const { return lines_.size(); }
  auto begin() const { return lines_.begin(); }
  auto end() const { return lines_.end(); }
  bool operator==(const Fields&) const = default;

 private:
  std::vector<Field> lines_;
};

/// With literals, it compiles to little more than a comparison of sizes.
template <std::size_t... sizes>
bool is_one_of(std::string_view name, const char (&... names)[sizes]) {
  return (equal_ignoring_case(name, {names, sizes - 1}) || ...);
}

/// Splits at commas that are not in quotes, trims, and leaves out empty members.
void split_list(std::string_view value, std::vector<std::string_view>& members);

}  // namespace translucent::http
