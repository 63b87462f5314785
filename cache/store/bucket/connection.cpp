#include "cache/store/bucket/connection.h"

#include "common/error.h"
#include "common/random.h"

namespace translucent::cache::bucket {
namespace {

constexpr Duration time_between_probes = 10s;
constexpr Duration time_between_log_lines = 5s;

}  // namespace

Connection::Connection(const s3::Settings& settings, MemoryStore& memory, Metrics& metrics)
    : failures{metrics.counter("cache_bucket_failures_total", "Reads and writes that the bucket failed.")},
      damaged_objects{
          metrics.counter("cache_bucket_damaged_objects_total", "Objects from it that failed their check.")},
      bytes_read{metrics.counter("cache_bucket_bytes_total", "Bytes of objects moved.", "direction", "read")},
      bytes_written{metrics.counter("cache_bucket_bytes_total", "Bytes of objects moved.", "direction", "written")},
      client_{settings},
      memory_{memory},
      salt_{fmt::format("{:016x}{:016x}", random_id(), random_id())} {
  metrics.gauge("cache_bucket_up", "0 while the bucket is down or refuses writes.", [this] { return state() == "up"; });
}

Concealer Connection::concealer() const {
  const std::scoped_lock lock{mutex_};
  return concealer_;
}

void Connection::probe() {
  if (const auto loaded = client_.load_credentials(); !loaded)
    credentials_log_.warning("the bucket's keys stay as they were: {}", loaded.error().message);
  const Instant start = Clock::now();
  if (is_up_ && start < next_probe_) return;
  next_probe_ = start + time_between_probes;

  const Result<std::string> salt = read_salt();
  if (!salt) return note_failure(is_up_ ? start : Instant::max(), salt.error().message);
  const std::scoped_lock lock{mutex_};
  concealer_ = Concealer{salt_ = *salt};
  is_up_ = true;
  if (!std::exchange(logged_reason_, "").empty()) log::info("the bucket {} is up again", url());
}

Result<std::string> Connection::read_salt() {
  const s3::Limits in_time = limits(look_up_timeout, look_up_timeout);
  const auto read = [&] { return client_.get(format_name, 0, kibibyte, "", in_time); };
  Instant start = Clock::now();
  auto text = read();
  // A lifecycle rule may have taken it. Of caches that write it at once, all take what is there afterwards.
  if (!text && text.error().kind == s3::Failure::Kind::absent) {
    const auto written = client_.put_if_absent(format_name, format_text(salt_), limits(10s, 10s));
    if (!written && written.error().kind != s3::Failure::Kind::changed)
      return error("cannot write: {}", written.error().message);
    start = Clock::now();
    text = read();
  }
  if (!text) return Error{text.error().message};
  if (Clock::now() > start + slowest_answer) return error("it takes over {} s to answer", slowest_answer / 1s);
  return salt_in(text->bytes);
}

s3::Outcome<std::optional<Stored>> Connection::read_start(const std::string& name, std::uint64_t size,
                                                          s3::Limits limits) {
  auto part = client_.get(name, 0, size, "", limits);
  if (const auto needed = part ? preamble_size(part->bytes) : std::nullopt; needed > size)
    part = client_.get(name, 0, *needed, "", limits);
  // An empty object has no range to give.
  if (!part && (part.error().kind == s3::Failure::Kind::absent || part.error().kind == s3::Failure::Kind::changed))
    return std::optional<Stored>{};
  if (!part) return part.error();

  bytes_read.add(part->bytes.size());
  auto record = record_in(part->bytes);
  if (!record) {
    report_damage(name);
    return std::optional<Stored>{};
  }
  return std::optional{Stored{name, std::move(*record), preamble_size(part->bytes).value(), std::move(*part)}};
}

std::string_view Connection::state() const {
  const std::scoped_lock lock{mutex_};
  return !is_up_ ? "down" : why_unwritable_.empty() ? "up" : "refusing writes";
}

std::string Connection::reason() const {
  const std::scoped_lock lock{mutex_};
  return is_up_ ? why_unwritable_ : why_down_;
}

void Connection::note_failure(Instant began, const std::string& why) {
  if (is_stopping_) return;
  failures.add();
  if (last_answer_.load() < began) go_down(why);
}

void Connection::go_down(const std::string& why) {
  const std::scoped_lock lock{mutex_};
  is_up_ = false;
  why_down_ = why;
  // What is held back now is logged at a later probe.
  if (why == logged_reason_ || Clock::now() < next_log_) return;
  logged_reason_ = why;
  next_log_ = Clock::now() + time_between_log_lines;
  log::warning("the bucket {} is down, so misses go upstream: {}", url(), why);
}

void Connection::note_upload() {
  const std::scoped_lock lock{mutex_};
  why_unwritable_.clear();
}

void Connection::note_failed_change(const std::string& why, bool is_upload) {
  if (is_stopping_) return;
  failures.add();
  write_log_.warning("cannot write to the bucket {}: {}", url(), why);
  const std::scoped_lock lock{mutex_};
  if (is_upload) why_unwritable_ = why;
}

void Connection::report_damage(const std::string& name) {
  damaged_objects.add();
  damage_log_.warning("{}/{} has failed its check; it will be fetched again", url(), name);
}

Chunk Connection::charged(std::string bytes) {
  struct Buffer {
    Buffer(std::string text, const Reservation::Account& of_bucket, const Reservation::Account& of_all)
        : bytes{std::move(text)}, among_buffers{of_bucket}, in_all{of_all} {}

    std::string bytes;
    Reservation among_buffers;
    Reservation in_all;
  };
  const auto buffer = std::make_shared<Buffer>(std::move(bytes), in_buffers_, memory_.account());
  // As with the buffers of other bodies in transit, only their share may push out what is stored.
  if (*in_buffers_ < memory_.capacity() / 4) memory_.reserve_over_budget(buffer->in_all, buffer->bytes.size());
  buffer->among_buffers.add(buffer->bytes.size());
  return {buffer, buffer->bytes};
}

bool Connection::has_room_for(std::uint64_t bytes) const {
  return *in_buffers_ + bytes <= std::max(memory_.capacity() / 4, 32 * mebibyte);
}

}  // namespace translucent::cache::bucket
