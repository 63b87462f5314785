#pragma once

#include <algorithm>
#include <cstdint>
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
  Fields(std::initializer_list<Field> lines);

  bool has(std::string_view name) const { return get(name).has_value(); }
  /// The first line's value.
  std::optional<std::string_view> get(std::string_view name) const {
    return may_have(name) ? find(name) : std::nullopt;
  }
  /// The values of all lines, joined by ", ".
  std::string joined(std::string_view name) const;
  /// The members of a comma-separated list, over all its lines (RFC 9110 section 5.6.1).
  std::vector<std::string_view> list(std::string_view name) const;
  bool has_token(std::string_view name, std::string_view token) const {
    return may_have(name) && find_token(name, token);
  }

  void add(std::string_view name, std::string_view value);
  void set(std::string_view name, std::string_view value);
  void set_first(std::string_view name, std::string value);
  /// Leaves one line for the list, with `member` at its end.
  void append_member(std::string_view name, std::string_view member);
  [[gnu::always_inline]] void erase(std::string_view name) {
    if (may_have(name)) erase_lines(name);
  }
  Fields extract_if(const std::function<bool(std::string_view name)>& is_wanted);

  /// Removes what concerns only one connection (RFC 9110 section 7.6.1), and the framing, which each hop makes anew.
  void erase_hop_by_hop();

  void write_to(std::string& out) const;

  std::size_t size() const { return lines_.size(); }
  auto begin() const { return lines_.begin(); }
  auto end() const { return lines_.end(); }
  bool operator==(const Fields& other) const { return lines_ == other.lines_; }

 private:
  static constexpr std::uint64_t bit_of(std::string_view name) {
    return std::uint64_t{1} << (name.empty() ? 0 : name.size() * 5 + to_lower(name.front())) % 64;
  }
  bool may_have(std::string_view name) const { return (name_bits_ & bit_of(name)) != 0; }
  std::optional<std::string_view> find(std::string_view name) const;
  bool find_token(std::string_view name, std::string_view token) const;
  void erase_lines(std::string_view name);

  std::vector<Field> lines_;
  /// A request is asked for dozens of names that it lacks. This has the `bit_of` each name that was ever added.
  std::uint64_t name_bits_ = 0;
};

/// With literals, it compiles to little more than a comparison of sizes.
template <std::size_t... sizes>
bool is_one_of(std::string_view name, const char (&... names)[sizes]) {
  return (equal_ignoring_case(name, {names, sizes - 1}) || ...);
}

/// Splits at commas that are not in quotes, trims, and leaves out empty members.
void split_list(std::string_view value, std::vector<std::string_view>& members);

}  // namespace translucent::http
