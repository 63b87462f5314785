#pragma once

#include <cstdint>
#include <initializer_list>

#include "common/clock.h"

namespace translucent::soak {

/// SplitMix64's output function: neighbouring numbers give unrelated ones.
constexpr std::uint64_t scrambled(std::uint64_t number) {
  number = (number ^ number >> 30) * 0xbf58476d1ce4e5b9;
  number = (number ^ number >> 27) * 0x94d049bb133111eb;
  return number ^ number >> 31;
}

/// Seeded choices. The standard distributions would give other ones with another library.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : state_{scrambled(seed)} {}

  std::uint64_t below(std::uint64_t limit) { return scrambled(state_ += 0x9e3779b97f4a7c15) % limit; }
  bool one_in(std::uint64_t count) { return below(count) == 0; }
  /// In whole milliseconds.
  Duration between(Duration least, Duration most) { return least + 1ms * below((most - least) / 1ms + 1); }

 private:
  std::uint64_t state_;
};

template <class Value>
Value any_of(Dice& dice, std::initializer_list<Value> values) {
  return values.begin()[dice.below(values.size())];
}

}  // namespace translucent::soak
