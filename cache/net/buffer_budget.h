// The buffers of bodies in transit, wherever their bytes are held: by a pipe, a slow client, a hash or the disk's
// queue. All workers' buffers share a quarter of the memory tier. Once that is spent, each body goes on with a little.
#pragma once

#include "cache/net/task.h"
#include "cache/store/memory_store.h"

namespace translucent::cache {

/// What a buffer may have while the budget is spent.
inline constexpr std::size_t small_buffer_size = 16 << 10;

/// One for each worker. It has no bound until `draw_on`.
class BufferBudget final : public asio::execution_context::service {
 public:
  using key_type = BufferBudget;

  static BufferBudget& of(const Executor& executor) {
    return asio::use_service<BufferBudget>(static_cast<asio::execution_context&>(executor.context()));
  }

  explicit BufferBudget(asio::execution_context& loop) : service{loop} {}

  void draw_on(MemoryStore& memory) { memory_ = &memory; }
  bool is_spent() const { return memory_ != nullptr && !memory_->has_room_for_buffers(); }

  /// `buffer`, which counts as `size` bytes for as long as anyone holds it.
  template <class Bytes>
  std::shared_ptr<Bytes> charged(std::shared_ptr<Bytes> buffer, std::size_t size) const {
    if (memory_ == nullptr) return buffer;
    auto* const bytes = buffer.get();
    return {memory_->charge_buffer(std::move(buffer), size), bytes};
  }

 private:
  void shutdown() override {}

  MemoryStore* memory_ = nullptr;
};

}  // namespace translucent::cache
