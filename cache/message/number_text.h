#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <string>

namespace translucent::cache {

/// Appends a number between two literals. Every hit has three, and joining each first saves it 230 instructions.
template <std::size_t BeforeSize, std::size_t AfterSize>
void append_number(std::string& out, const char (&before)[BeforeSize], std::integral auto number,
                   const char (&after)[AfterSize]) {
  constexpr std::size_t most_digits = 20;
  std::array<char, BeforeSize + most_digits + AfterSize> text;
  char* end = std::copy_n(before, BeforeSize - 1, text.data());
  end = std::to_chars(end, end + most_digits, number).ptr;
  end = std::copy_n(after, AfterSize - 1, end);
  out.append(text.data(), end - text.data());
}

}  // namespace translucent::cache
