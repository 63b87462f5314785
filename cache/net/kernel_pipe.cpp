#include "cache/net/kernel_pipe.h"

#include <fcntl.h>
#include <sys/uio.h>

#include "common/units.h"

namespace translucent::cache {

constexpr std::size_t pipe_capacity = mebibyte;
constexpr std::size_t pipes_per_thread = 16;

Attempt KernelPipe::fill_from(std::string_view memory) {
  const iovec pages{const_cast<char*>(memory.data()), std::min(memory.size(), pipe_capacity)};
  const Attempt attempt = Attempt::of(vmsplice(write_end_.get(), &pages, 1, SPLICE_F_NONBLOCK), Readiness::writable);
  size_ = attempt.size;
  return attempt;
}

Attempt KernelPipe::fill_from(const Socket& socket) {
  const Attempt attempt =
      Attempt::of(splice(socket.descriptor(), nullptr, write_end_.get(), nullptr, pipe_capacity, SPLICE_F_NONBLOCK),
                  Readiness::readable);
  size_ = attempt.size;
  return attempt;
}

Attempt KernelPipe::drain_to(const Socket& socket, bool has_more) {
  const unsigned flags = SPLICE_F_NONBLOCK | (has_more ? SPLICE_F_MORE : 0);
  const Attempt attempt =
      Attempt::of(splice(read_end_.get(), nullptr, socket.descriptor(), nullptr, size_, flags), Readiness::writable);
  size_ -= attempt.size;
  return attempt;
}

std::shared_ptr<KernelPipe::Pool> KernelPipe::Pool::of_this_thread() {
  thread_local std::weak_ptr<Pool> current;
  auto pool = current.lock();
  if (!pool) current = pool = std::make_shared<Pool>();
  return pool;
}

KernelPipe::Lease KernelPipe::Pool::take() {
  if (idle_.empty()) {
    std::array<int, 2> ends{};
    if (leased_ == pipes_per_thread || Clock::now() < next_try_ || pipe2(ends.data(), O_CLOEXEC) != 0) return nullptr;
    std::unique_ptr<KernelPipe> pipe{new KernelPipe};
    pipe->read_end_ = Descriptor{ends[0]};
    pipe->write_end_ = Descriptor{ends[1]};
    if (fcntl(ends[0], F_SETPIPE_SZ, pipe_capacity) < 0) {
      next_try_ = Clock::now() + 1s;
      return nullptr;
    }
    idle_.push_back(std::move(pipe));
  }
  ++leased_;
  Lease lease{idle_.back().release(), [this](KernelPipe* returned) {
                --leased_;
                std::unique_ptr<KernelPipe> pipe{returned};
                if (pipe->size() == 0) idle_.push_back(std::move(pipe));
              }};
  idle_.pop_back();
  return lease;
}

}  // namespace translucent::cache
