#pragma once

#include <memory>
#include <string>
#include <string_view>

namespace translucent::cache {

/// A piece of a body, shared without copying by the store and all who read it. It is used like a pointer to its bytes.
class Chunk {
 public:
  Chunk(std::nullptr_t /*none*/ = nullptr) {}
  Chunk(std::shared_ptr<const std::string> text) : bytes_{*text}, owner_{std::move(text)} {}
  /// Some bytes of a larger buffer, all of which it keeps alive.
  Chunk(std::shared_ptr<const void> buffer, std::string_view bytes)
      : bytes_{bytes}, owner_{std::move(buffer)}, is_part_{true} {}

  static Chunk copy_of(std::string_view bytes) { return std::make_shared<const std::string>(bytes); }

  explicit operator bool() const { return owner_ != nullptr; }
  std::string_view operator*() const { return bytes_; }
  const std::string_view* operator->() const { return &bytes_; }

  /// `bytes` are among its own.
  Chunk part(std::string_view bytes) const { return bytes.size() == bytes_.size() ? *this : Chunk{owner_, bytes}; }
  /// The same bytes, for keeping long: it holds no more memory than they take.
  Chunk compact() const { return is_part_ ? copy_of(bytes_) : *this; }

 private:
  std::string_view bytes_;
  std::shared_ptr<const void> owner_;
  bool is_part_ = false;
};

}  // namespace translucent::cache
