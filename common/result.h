#pragma once

#include <string>
#include <utility>
#include <variant>

namespace translucent {

/// Why something failed, in words for the person who has to mend it.
struct Error {
  std::string message;
};

/// A value, or the reason why there is none. `Result<>` is for work that yields nothing but can fail.
template <class Value = std::monostate, class Reason = Error>
class [[nodiscard]] Result {
 public:
  Result() = default;
  Result(const Value& value) : state_{std::in_place_index<0>, value} {}
  Result(Value&& value) : state_{std::in_place_index<0>, std::move(value)} {}
  Result(Reason reason) : state_{std::in_place_index<1>, std::move(reason)} {}

  explicit operator bool() const { return state_.index() == 0; }

  Value& operator*() { return std::get<0>(state_); }
  const Value& operator*() const { return std::get<0>(state_); }
  Value* operator->() { return &**this; }
  const Value* operator->() const { return &**this; }

  const Reason& error() const { return std::get<1>(state_); }

 private:
  std::variant<Value, Reason> state_;
};

}  // namespace translucent
