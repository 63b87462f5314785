#include "cache/store/disk/body_file.h"

#include <sys/uio.h>
#include <xxhash.h>

#include "cache/sync/future.h"
#include "common/bytes.h"

namespace translucent::cache {
namespace {

using Checksum = std::array<std::uint8_t, 8>;

constexpr std::uint64_t blocks_per_read = 4;

}  // namespace

/// While its reader sends one read's bytes, the next read is under way. When memory is short, it reads a little at a
/// time instead, and only on demand.
class BodyFile::Stream final : public BodyStream {
 public:
  Stream(std::shared_ptr<const BodyFile> body, http::ByteRange range) : body_{std::move(body)}, unread_{range} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (!reading_ && unread_.size() == 0) return Flow::end;
    if (!reading_) read_more(waker);
    std::optional<std::string>* bytes = reading_->get();
    if (bytes == nullptr) return Clock::now() < deadline_ ? Flow::waiting : Flow::lost;
    if (!*bytes) return Flow::lost;
    pieces.emplace_back(given_ = std::move(**bytes));
    reading_.reset();
    if (reads_ahead_ && unread_.size() > 0) read_more(waker);
    return reading_ || unread_.size() > 0 ? Flow::more : Flow::end;
  }

 private:
  void reserve_memory() {
    std::string{}.swap(given_);
    MemoryStore& memory = body_->memory_;
    reservation_.emplace(memory.account());
    reads_ahead_ = memory.reserve_for_reader(*reservation_, 2 * std::min(blocks_per_read * block_size, unread_.size()));
    if (!reads_ahead_) memory.reserve_over_budget(*reservation_, small_buffer_size);
  }

  void read_more(const Waker& waker) {
    if (!reads_ahead_) reserve_memory();
    const std::uint64_t end = reads_ahead_ ? (unread_.start / block_size + blocks_per_read) * block_size
                                           : (unread_.start / small_buffer_size + 1) * small_buffer_size;
    const http::ByteRange next{unread_.start, std::min(unread_.end, end)};
    unread_.start = next.end;
    deadline_ = Clock::now() + body_->timeout_;
    reading_ = std::make_shared<Future<std::optional<std::string>>>(waker);
    body_->readers_.post([body = body_, next, result = reading_](std::size_t) { result->deliver(body->read(next)); });
  }

  std::shared_ptr<const BodyFile> body_;
  http::ByteRange unread_;
  std::optional<Reservation> reservation_;
  bool reads_ahead_ = false;
  SharedFuture<std::optional<std::string>> reading_;
  Instant deadline_;
  std::string given_;
};

std::uint64_t BodyFile::file_size_for(std::uint64_t body_size) {
  return body_size + (body_size + block_size - 1) / block_size * sizeof(Checksum);
}

BodyFile::~BodyFile() {
  // The last close of a large removed file frees its blocks, which takes time.
  if (size_ > 16 * block_size) readers_.post([file = std::make_shared<Descriptor>(std::move(file_))](std::size_t) {});
}

void BodyFile::attach(Descriptor file, std::uint64_t size, std::function<void()> on_damage) {
  file_ = std::move(file);
  on_damage_ = std::move(on_damage);
  size_ = size;
}

std::uint64_t BodyFile::checksum_of(std::string_view block, std::uint64_t number) const {
  return XXH3_64bits_withSeed(block.data(), block.size(), body_id_ + number);
}

bool BodyFile::append(std::string_view bytes) {
  assert(size_ % block_size == 0);
  while (!bytes.empty()) {
    const auto block = bytes.substr(0, block_size);
    Checksum checksum{};
    ByteWriter{checksum}.number(checksum_of(block, size_ / block_size));
    const std::array<iovec, 2> parts{
        {{const_cast<char*>(block.data()), block.size()}, {checksum.data(), checksum.size()}}};
    errno = ENOSPC;  // What a short write means.
    if (writev(file_.get(), parts.data(), parts.size()) != std::ssize(block) + std::ssize(checksum)) return false;
    size_ += block.size();
    bytes.remove_prefix(block.size());
  }
  return true;
}

std::optional<std::string> BodyFile::read(http::ByteRange range) const {
  const std::uint64_t start = range.start / block_size * block_size;
  const std::uint64_t end = std::min((range.end + block_size - 1) / block_size * block_size, size());
  std::string bytes(end - start, '\0');

  for (std::uint64_t offset = start; offset < end; offset += block_size) {
    const std::span block{&bytes[offset - start], std::min(block_size, end - offset)};
    Checksum checksum{};
    const std::array<iovec, 2> parts{{{block.data(), block.size()}, {checksum.data(), checksum.size()}}};
    const ssize_t got = preadv(file_.get(), parts.data(), parts.size(), static_cast<off_t>(file_size_for(offset)));
    if (got != std::ssize(block) + std::ssize(checksum) ||
        ByteReader{checksum}.number<std::uint64_t>() !=
            checksum_of({block.data(), block.size()}, offset / block_size)) {
      if (on_damage_) on_damage_();
      return std::nullopt;
    }
  }
  bytes.resize(range.end - start);
  bytes.erase(0, range.start - start);
  if (bytes.size() < end - start) bytes.shrink_to_fit();
  return bytes;
}

std::unique_ptr<BodyStream> BodyFile::open(http::ByteRange range) const {
  assert(range.start <= range.end && range.end <= size());
  return std::make_unique<Stream>(shared_from_this(), range);
}

}  // namespace translucent::cache
