#include "cache/store/disk/body_file.h"

#include <fcntl.h>
#include <sys/uio.h>

#include "cache/store/block_checksum.h"
#include "common/bytes.h"

namespace translucent::cache {
namespace {

/// Takes `size` bytes from the front of `pieces`, or all that there are.
std::vector<std::string_view> take_front(std::span<std::string_view>& pieces, std::uint64_t size) {
  std::vector<std::string_view> taken;
  while (!pieces.empty() && size > 0) {
    const std::string_view piece = taken.emplace_back(pieces.front().substr(0, size));
    size -= piece.size();
    pieces.front().remove_prefix(piece.size());
    if (pieces.front().empty()) pieces = pieces.subspan(1);
  }
  return taken;
}

bool write_whole(const Descriptor& file, std::span<const std::string_view> pieces) {
  std::vector<iovec> vectors;
  for (const std::string_view piece : pieces) vectors.push_back({const_cast<char*>(piece.data()), piece.size()});
  errno = ENOSPC;  // What a short write means.
  return std::cmp_equal(writev(file.get(), vectors.data(), static_cast<int>(vectors.size())), size_of(pieces));
}

/// If it fails, errno is as `ReadFault::code`.
bool read_whole(const Descriptor& file, std::uint64_t place, std::span<char> first, std::span<char> second = {}) {
  const std::array<iovec, 2> parts{{{first.data(), first.size()}, {second.data(), second.size()}}};
  const ssize_t size = preadv(file.get(), parts.data(), parts.size(), static_cast<off_t>(place));
  if (size == ssize(first) + ssize(second)) return true;
  // A read also comes short if the disk fails part of the way.
  if (const auto stamp = size < 0 ? std::nullopt : FileStamp::of(file)) {
    errno = stamp->size < place + first.size() + second.size() ? 0 : EIO;
  }
  return false;
}

}  // namespace

BodyFile::~BodyFile() {
  // The last close of a large removed file frees its blocks, which takes time.
  if (size_ > 16 * block_size) readers_.post([file = std::make_shared<Descriptor>(std::move(file_))](std::size_t) {});
}

void BodyFile::attach(Descriptor file, std::uint64_t size, std::function<void(ReadFault)> on_fault,
                      std::shared_ptr<CheckedRange> checked) {
  file_ = std::move(file);
  on_fault_ = std::move(on_fault);
  checked_ = std::move(checked);
  size_ = size;
}

void BodyFile::preallocate(std::uint64_t file_size) {
  if (file_size <= preallocated_) return;
  const std::uint64_t start = std::exchange(preallocated_, file_size);
  // Not every file system can. If the disk is full, the write will say so.
  fallocate(file_.get(), FALLOC_FL_KEEP_SIZE, static_cast<off_t>(start), static_cast<off_t>(file_size - start));
}

bool BodyFile::append(std::span<const std::string_view> pieces, bool is_last) {
  assert(size_ % block_size == 0);
  std::vector<std::string_view> all{pieces.begin(), pieces.end()};
  std::span rest{all};
  do {
    auto in_run = take_front(rest, layout_.run_end(size_) - size_);
    const std::uint64_t size = size_of(in_run);
    if (!append_within_run(std::move(in_run), size, is_last && rest.empty())) return false;
  } while (!rest.empty());
  return true;
}

bool BodyFile::append_within_run(std::vector<std::string_view> pieces, std::uint64_t size, bool is_last) {
  std::string checksums;
  std::vector<std::string_view> unhashed = pieces;
  std::span rest{unhashed};
  for (std::uint64_t start = size_; start < size_ + size; start += block_size) {
    checksums += as_text(block_checksum(take_front(rest, block_size), body_id_, start / block_size));
  }

  const bool ends_run = is_last || size_ + size == layout_.run_end(size_);
  if (ends_run) pieces.insert(pieces.end(), {unwritten_checksums_, checksums});
  if (!write_whole(file_, pieces)) return false;

  const std::scoped_lock lock{checksums_mutex_};
  unwritten_checksums_ += checksums;
  open_run_start_ = ends_run ? UINT64_MAX : layout_.run_start(size_);
  if (ends_run) std::string{}.swap(unwritten_checksums_);
  size_ += size;
  return true;
}

bool BodyFile::copy_unwritten_checksums(std::uint64_t start, std::span<char> checksums) const {
  const std::scoped_lock lock{checksums_mutex_};
  if (start < open_run_start_) return false;
  unwritten_checksums_.copy(checksums.data(), checksums.size(),
                            (start - open_run_start_) / block_size * sizeof(BlockChecksum));
  return true;
}

bool BodyFile::read_within_run(std::uint64_t start, std::span<char> blocks) const {
  const http::ByteRange range{start, start + blocks.size()};
  if (checked_) is_cached(range);

  std::string checksums(BodyLayout::blocks_in(blocks.size()) * sizeof(BlockChecksum), '\0');
  const bool has_checksums = copy_unwritten_checksums(start, checksums);
  const std::uint64_t place = layout_.place_of(start);
  const std::uint64_t checksums_place = layout_.place_of_checksum(start, size_);
  const bool is_read =
      !has_checksums && checksums_place == place + blocks.size()
          ? read_whole(file_, place, blocks, checksums)
          : read_whole(file_, place, blocks) && (has_checksums || read_whole(file_, checksums_place, checksums));
  if (!is_read) return false;
  errno = 0;
  if (!are_intact(start, blocks, checksums)) return false;
  if (checked_) checked_->add(range, Clock::now());
  return true;
}

bool BodyFile::are_intact(std::uint64_t start, std::span<const char> blocks, std::string_view checksums) const {
  for (std::uint64_t block = 0; block < BodyLayout::blocks_in(blocks.size()); ++block) {
    const auto bytes = std::string_view{blocks.data(), blocks.size()}.substr(block * block_size, block_size);
    const BlockChecksum checksum = block_checksum({&bytes, 1}, body_id_, start / block_size + block);
    if (checksums.compare(block * sizeof(BlockChecksum), sizeof(BlockChecksum), as_text(checksum)) != 0) return false;
  }
  return true;
}

bool BodyFile::read_blocks(std::uint64_t start, std::span<char> blocks) const {
  while (!blocks.empty()) {
    const std::uint64_t size = layout_.run_end(start, start + blocks.size()) - start;
    if (!read_within_run(start, blocks.first(size))) {
      const int code = errno;
      if (checked_) checked_->forget_from(0);
      if (on_fault_) on_fault_({{start, start + size}, code});
      return false;
    }
    start += size;
    blocks = blocks.subspan(size);
  }
  return true;
}

bool BodyFile::read_all(std::span<char> body, DirectReader& direct) const {
  assert(body.size() == size_);
  std::string checksums(BodyLayout::blocks_in(size_) * sizeof(BlockChecksum), '\0');
  const bool is_one_run = layout_.run_end(0) >= size_;
  if (is_one_run && direct.read(file_, body_id_, body, checksums) && are_intact(0, body, checksums)) return true;
  // Only an ordinary read says that a body is damaged.
  return read_blocks(0, body);
}

Chunk BodyFile::read(http::ByteRange range) const {
  const std::uint64_t start = range.start / block_size * block_size;
  const std::uint64_t size = std::min(BodyLayout::blocks_in(range.end) * block_size, size_.load()) - start;
  const std::shared_ptr<char[]> blocks = std::make_unique_for_overwrite<char[]>(size);
  if (!read_blocks(start, {blocks.get(), size})) return nullptr;
  const Chunk wanted{blocks, {blocks.get() + range.start - start, range.size()}};
  return range.size() < size ? wanted.compact() : wanted;
}

bool BodyFile::is_cached(http::ByteRange range) const {
  const std::uint64_t place = layout_.place_of(range.start);
  if (is_in_page_cache(file_, {place, place + range.size()})) return true;
  checked_->forget_from(range.start / block_size * block_size);
  return false;
}

bool BodyFile::is_unchanged() const {
  const auto stamp = FileStamp::of(file_);
  return stamp && checked_->stamp().is_same_as(*stamp);
}

}  // namespace translucent::cache
