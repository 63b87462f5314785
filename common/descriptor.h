#pragma once

#include <unistd.h>

#include <utility>

namespace translucent {

/// Owns a file descriptor.
class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int number) : number_{number} {}
  Descriptor(Descriptor&& other) noexcept : number_{std::exchange(other.number_, -1)} {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    const Descriptor replaced{std::exchange(number_, std::exchange(other.number_, -1))};
    return *this;
  }
  ~Descriptor() {
    if (number_ >= 0) ::close(number_);
  }

  explicit operator bool() const { return number_ >= 0; }
  int get() const { return number_; }
  /// For when another owner has taken it over.
  void release() { number_ = -1; }

 private:
  int number_ = -1;
};

}  // namespace translucent
