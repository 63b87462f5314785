// A body on its way from one writer to any number of readers, on any threads.
//
// The pipe holds only a window of the latest chunks. While a store keeps the body, a reader that is further back reads
// from the store, so the writer never waits for a reader and new readers may come at any time. Otherwise the writer
// keeps the pace of its fastest reader, and one that falls far behind that gets `Flow::lost`.
#pragma once

#include <deque>
#include <list>
#include <mutex>
#include <optional>

#include "cache/body/body.h"

namespace translucent::cache {

class BodyPipe : public std::enable_shared_from_this<BodyPipe> {
 public:
  enum class Demand {
    more,
    pause,  ///< Ask again when woken.
    none,   ///< No reader is left, and nothing is being kept.
  };

  /// `backlog` grows to hold all that is appended. Call it before the first chunk.
  void keep_in(std::shared_ptr<const Body> backlog);
  /// The backlog will grow no more.
  void stop_keeping();

  /// The window keeps the bytes from `offset` on, for readers that have yet to come.
  void hold_from(std::uint64_t offset);

  /// Readers that it leaves behind need to know how it ends, so it goes on for as long as there is one.
  void run_to_end_for_laggards();

  /// No second fetch would bring the same bytes, so without a store it keeps the pace of its slowest reader.
  void wait_for_laggards();

  /// While memory `is_short`, the window is much smaller, and so is the lag that a reader may have.
  Demand demand(const Waker& writer, bool is_short = false);
  /// If it has, `watcher` is woken when one leaves.
  bool has_readers(const Waker& watcher);
  /// Lets go of what the backlog has taken. False while readers keep more than a window's worth that it has not.
  bool shrink();
  void append(Chunk chunk);
  /// With `Flow::end` or `Flow::broken`. Only the first call counts.
  void close(Flow ending);

  /// As it was closed, or else `Flow::waiting`, and `waker` is woken by what comes next.
  Flow ending(const Waker& waker);

  /// A reader from the first byte on. Null if that byte is gone.
  std::unique_ptr<BodyStream> open();
  /// The same for any number of readers, as the body of `size` bytes that it will be.
  std::shared_ptr<const Body> as_body(std::uint64_t size);
  /// A reader from the start of the window on, and where that is. Null if the body is broken.
  std::pair<std::unique_ptr<BodyStream>, std::uint64_t> open_window();
  http::ByteRange window();

 private:
  class Reader;
  class ArrivingBody;

  struct Piece {
    std::uint64_t end;
    Chunk chunk;
  };

  std::uint64_t kept_size() const { return backlog_ ? backlog_->size() : 0; }
  void drop_backlog_if_unread();
  bool is_left_behind(std::uint64_t offset) const;
  std::uint64_t window_size() const;
  /// How far a store may fall behind the writer, or a reader behind the others.
  std::uint64_t max_lag() const;
  /// From the slowest to the fastest of the readers that can still get everything. Nothing if there is none.
  std::optional<http::ByteRange> spread_of_readers() const;
  /// It keeps a little more for the reader at `close_reader`.
  void trim(http::ByteRange readers, std::uint64_t close_reader);
  /// The memory that the window takes from `offset` on.
  std::uint64_t weight_from(std::uint64_t offset) const;

  std::mutex mutex_;
  std::deque<Piece> window_;
  std::uint64_t window_start_ = 0;
  std::uint64_t size_ = 0;
  Flow state_ = Flow::waiting;
  std::shared_ptr<const Body> backlog_;
  bool is_kept_ = false;
  bool runs_to_end_ = false;
  bool waits_for_laggards_ = false;
  bool is_short_of_memory_ = false;
  std::uint64_t held_from_ = UINT64_MAX;
  std::list<std::uint64_t> reader_offsets_;
  WaitList waiting_readers_;
  WaitList waiting_writer_;
  WaitList watchers_;
};

}  // namespace translucent::cache
