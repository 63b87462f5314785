#include "cache/stats/access_log.h"

#include <fcntl.h>
#include <unistd.h>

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
  stop_.notify();
}

Result<> AccessLog::open(const std::string& file) {
  auto opened = std::make_shared<Descriptor>();
  if (!file.empty()) {
    // Under systemd, standard output is a socket, which cannot be opened by its name.
    *opened = Descriptor{file == "/dev/stdout" ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                                               : ::open(file.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640)};
    if (!*opened) {
      return error("cannot open {}: {}; give --access-log a file that this user can write", file, errno_text());
    }
  }
  const std::scoped_lock lock{file_mutex_};
  file_.swap(opened);
  is_on_ = !file.empty();
  return {};
}

void AccessLog::add(std::string line) {
  if (waiting_bytes_ + line.size() > max_buffer_size) return lost_lines_.add();
  waiting_bytes_ += line.size();
  if (lines_.put(std::move(line))) first_line_.notify();
}

void AccessLog::write_until_stopped() {
  std::array<pollfd, 2> bells{{{stop_.descriptor(), POLLIN}, {first_line_.descriptor(), POLLIN}}};
  do {
    wait_for_any(bells, Instant::max());
    first_line_.reset();
    write_waiting_lines();
  } while (!wait_for_any(std::span{bells}.first(1), Clock::now() + pause_between_writes));
  write_waiting_lines();
}

void AccessLog::write_waiting_lines() {
  std::string text;
  for (const std::string& line : lines_.take_all()) text += line;
  waiting_bytes_ -= text.size();

  std::unique_lock lock{file_mutex_};
  const std::shared_ptr<Descriptor> file = file_;
  lock.unlock();
  if (*file && !text.empty()) write(*file, text);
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
  lost_lines_.add(std::ranges::count(lines, '\n'));
}

}  // namespace translucent::cache
