// What all parts of the bucket's tier share: the client, the salt, and whether the bucket is worth asking.
//
//   down ──a probe is answered in time──> up ──a probe or a look-up fails or is slow──> down
//
// While it is down, no request waits for it. A bucket that only refuses writes is still read.
#pragma once

#include "cache/store/bucket/layout.h"
#include "cache/store/memory_store.h"
#include "cache/sync/expiring_table.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/s3/client.h"

namespace translucent::cache::bucket {

/// How long a look-up may take.
inline constexpr Duration look_up_timeout = 2s;
/// A bucket that takes longer to say that it has nothing costs misses too much.
inline constexpr Duration slowest_answer = 1s;

/// An object's record, and what it takes to read on.
struct Stored {
  std::string name;
  Record record;
  std::uint64_t preamble_size = 0;
  /// The first bytes, with the preamble.
  s3::Client::Part start;
};

/// Safe on any thread.
class Connection {
 public:
  Connection(const s3::Settings& settings, MemoryStore& memory, Metrics& metrics);

  s3::Client& client() { return client_; }
  std::string url() const { return client_.location().to_string(); }
  /// Once the bucket has been up.
  Concealer concealer() const;
  /// These end early when the cache stops.
  s3::Limits limits(Duration total, Duration silence) const { return {total, silence, &is_stopping_}; }

  /// Waits for the bucket. It reads the keys again, and the bucket's format, which it writes if there is none.
  void probe();
  /// Reads at least the record. Nothing if there is no such object, or it is damaged.
  s3::Outcome<std::optional<Stored>> read_start(const std::string& name, std::uint64_t size, s3::Limits limits);

  bool is_up() const { return is_up_; }
  /// "up", "refusing writes" or "down".
  std::string_view state() const;
  /// Why it is not "up".
  std::string reason() const;
  void note_answer() { last_answer_ = Clock::now(); }
  /// Of a read that began then. The bucket is down, unless it has answered another meanwhile.
  void note_failure(Instant began, const std::string& why);
  void note_upload();
  void note_failed_change(const std::string& why, bool is_upload);

  // A body that could not be read is a miss for a while, so that a client's retry gets past it.
  void avoid_for_now(std::uint64_t body_id) { avoided_.add(body_id, Clock::now() + 10s, false); }
  /// The next upload replaces it.
  void avoid_as_damaged(std::uint64_t body_id) { avoided_.add(body_id, Clock::now() + 1h, true); }
  bool is_avoided(std::uint64_t body_id) { return avoided_.has(body_id, Clock::now()); }
  bool is_damaged(std::uint64_t body_id) { return avoided_.find(body_id, Clock::now()).value_or(false); }
  void report_damage(const std::string& name);

  /// The result keeps `bytes`, and counts them against the memory budget.
  Chunk charged(std::string bytes);
  /// Whether the bucket's buffers leave room for so many bytes more. Without that, each reader goes on with a little.
  bool has_room_for(std::uint64_t bytes) const;
  const Reservation::Account& buffers() const { return in_buffers_; }
  MemoryStore& memory() const { return memory_; }

  void stop() { is_stopping_ = true; }
  bool is_stopping() const { return is_stopping_; }

  Counter& failures;
  Counter& damaged_objects;
  Counter& bytes_read;
  Counter& bytes_written;

 private:
  Result<std::string> read_salt();
  void go_down(const std::string& why);

  s3::Client client_;
  MemoryStore& memory_;
  const Reservation::Account in_buffers_ = Reservation::new_account();
  ExpiringTable<std::uint64_t, bool> avoided_;  ///< By body id: whether it is damaged.
  std::atomic<bool> is_up_ = false;
  std::atomic<bool> is_stopping_ = false;
  std::atomic<Instant> last_answer_{Instant::min()};
  log::Throttle write_log_;
  log::Throttle damage_log_;
  log::Throttle credentials_log_;

  // For `probe`.
  std::string salt_;  ///< At first its own offer, which stays the same since a write that timed out may yet land.
  Instant next_probe_;

  mutable std::mutex mutex_;
  Concealer concealer_{""};
  std::string why_down_ = "it has yet to answer";
  std::string logged_reason_;  ///< Empty if the log last said that it is up.
  Instant next_log_;
  std::string why_unwritable_;
};

}  // namespace translucent::cache::bucket
