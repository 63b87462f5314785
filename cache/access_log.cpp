#include "cache/access_log.h"

#include <fcntl.h>

#include <algorithm>

#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr std::size_t max_buffer_size = 8 * mebibyte;
/// Under load, this makes one write of many lines.
constexpr Duration pause_between_writes = 10ms;

}  // namespace

AccessLog::AccessLog(Metrics& metrics)
    : lost_lines_{metrics.counter("cache_access_log_lost_lines_total", "Lines that could not be written.")},
      thread_{[this] { write_until_stopped(); }} {}

AccessLog::~AccessLog() {
  const std::scoped_lock lock{mutex_};
  is_stopping_ = true;
  changed_.notify_one();
}

Result<> AccessLog::open(const std::string& file) {
  auto opened = std::make_shared<Descriptor>();
  if (!file.empty()) {
    *opened = Descriptor{::open(file.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640)};
    if (!*opened) {
      return error("cannot open {}: {}; give --access-log a file that this user can write", file, errno_text());
    }
  }
  const std::scoped_lock lock{mutex_};
  file_.swap(opened);
  is_on_ = !file.empty();
  return {};
}

void AccessLog::add(std::string_view line) {
  const std::scoped_lock lock{mutex_};
  if (buffer_.size() + line.size() > max_buffer_size) return lost_lines_.Increment();
  if (buffer_.empty()) changed_.notify_one();
  buffer_ += line;
}

void AccessLog::write_until_stopped() {
  std::unique_lock lock{mutex_};
  for (std::string lines; !is_stopping_ || !buffer_.empty(); lines.clear()) {
    changed_.wait(lock, [this] { return is_stopping_ || !buffer_.empty(); });
    lines.swap(buffer_);
    const std::shared_ptr<Descriptor> file = file_;
    lock.unlock();
    if (*file) write(*file, lines);
    lock.lock();
    changed_.wait_for(lock, pause_between_writes, [this] { return is_stopping_; });
  }
}

void AccessLog::write(const Descriptor& file, std::string_view lines) {
  // The stump of a line must not spoil the next one too.
  if (is_in_a_line_) is_in_a_line_ = ::write(file.get(), "\n", 1) != 1;
  for (bool is_writable = !is_in_a_line_; is_writable && !lines.empty();) {
    const ssize_t size = ::write(file.get(), lines.data(), lines.size());
    is_writable = size > 0;
    if (is_writable) is_in_a_line_ = lines[size - 1] != '\n';
    if (is_writable) lines.remove_prefix(size);
  }
  if (lines.empty()) return;
  failure_log_.warning("cannot write the access log, so lines are lost: {}", errno_text());
  lost_lines_.Increment(static_cast<double>(std::ranges::count(lines, '\n')));
}

}  // namespace translucent::cache
