#include "cache/store/bucket/upload.h"

#include <condition_variable>

namespace translucent::cache::bucket {
namespace {

constexpr std::uint64_t max_parts = 9'999;
/// For a disk that is still writing the body.
constexpr Duration longest_standstill = 5s;

/// Lets a thread that has no event loop wait for a body.
class Doorbell final : public Wakeable {
 public:
  void wake() override {
    const std::scoped_lock lock{mutex_};
    has_rung_ = true;
    rung_.notify_one();
  }

  void wait(Duration longest) {
    std::unique_lock lock{mutex_};
    rung_.wait_for(lock, longest, [this] { return has_rung_; });
    has_rung_ = false;
  }

 private:
  std::mutex mutex_;
  std::condition_variable rung_;
  bool has_rung_ = false;
};

/// An object's bytes, a part at a time.
class PartReader {
 public:
  PartReader(const Record& record, const Change& change, MemoryStore& memory)
      : change_{change},
        unread_{record.body_size},
        part_size_{std::max(smallest_part, BodyLayout::file_size_for(unread_) / max_parts + 1)},
        writer_{record.provenance.body_id},
        part_{preamble_of(record)},
        reservation_{memory.account()} {
    part_.reserve(std::min(part_size_ + BodyLayout::file_size_for(BodyLayout::block_size),
                           part_.size() + BodyLayout::file_size_for(unread_)));
    // A small memory tier must not be emptied for it.
    if (part_.capacity() <= memory.capacity() / 16) memory.reserve_over_budget(reservation_, part_.capacity());
  }

  bool has_more() const { return unread_ > 0 || part_.size() > part_size_; }

  /// It is valid until the next call. Nothing if the body cannot be read.
  std::optional<std::string_view> next() {
    if (std::exchange(has_begun_, true)) {
      part_.erase(0, part_size_);
    } else if (!open()) {
      return std::nullopt;
    }
    while (unread_ > 0 && (part_.size() < part_size_ || !writer_.is_between_blocks())) {
      if (next_piece_ == pieces_.size() && !poll()) return std::nullopt;
      std::string_view& piece = pieces_[next_piece_];
      const std::size_t before = piece.size();
      writer_.append(piece, part_);
      unread_ -= before - piece.size();
      if (piece.empty()) ++next_piece_;
    }
    if (unread_ == 0) writer_.end_block(part_);
    // Some servers want all parts but the last to have one size.
    return std::string_view{part_}.substr(0, part_size_);
  }

 private:
  bool open() {
    const Body& body = *change_.body;
    std::uint64_t seen = 0;
    for (Instant grew = Clock::now(); body.size() < unread_; bell_->wait(5ms)) {
      if (const std::uint64_t size = body.size(); std::exchange(seen, size) != size) grew = Clock::now();
      if (change_.is_cancelled || Clock::now() > grew + longest_standstill) return false;
    }
    stream_ = body.open({0, unread_});
    return true;
  }

  bool poll() {
    pieces_.clear();
    next_piece_ = 0;
    while (!change_.is_cancelled) {
      const Flow flow = stream_->poll(pieces_, bell_);
      if (!pieces_.empty()) return size_of(pieces_) <= unread_;
      if (flow != Flow::waiting && flow != Flow::more) break;
      if (flow == Flow::waiting) bell_->wait(100ms);
    }
    return false;
  }

  const Change& change_;
  const std::shared_ptr<Doorbell> bell_ = std::make_shared<Doorbell>();
  std::unique_ptr<BodyStream> stream_;
  std::vector<std::string_view> pieces_;
  std::size_t next_piece_ = 0;
  std::uint64_t unread_;
  const std::uint64_t part_size_;
  BlockWriter writer_;
  std::string part_;
  Reservation reservation_;
  bool has_begun_ = false;
};

s3::Limits upload_limits(const Change& change) {
  return {10min, 20s, &change.is_cancelled};
}

s3::Outcome<Done> put_parts(const std::string& name, const std::string& id, std::string_view first, PartReader& parts,
                            const Change& change, Connection& connection,
                            const std::function<bool()>& is_still_needed) {
  std::vector<std::string> etags;
  for (std::optional<std::string_view> part = first;; part = parts.next()) {
    if (!part) return Done::unread_body;
    auto etag = connection.client().put_part(name, id, etags.size() + 1, *part, upload_limits(change));
    if (!etag) return etag.error();
    connection.bytes_written.add(part->size());
    etags.push_back(std::move(*etag));
    if (!parts.has_more()) break;
  }
  if (change.is_cancelled || !is_still_needed()) return Done::nothing;
  // A server may take minutes to join the parts. A purge has to wait for the outcome, or the object could outlast it.
  const auto completed = connection.client().complete_upload(name, id, etags, connection.limits(10min, 5min));
  if (!completed) return completed.error();
  return Done::as_asked;
}

}  // namespace

s3::Outcome<Done> upload(const std::string& name, const Record& record, const Change& change, Connection& connection,
                         const std::function<bool()>& is_still_needed) {
  s3::Client& client = connection.client();
  PartReader parts{record, change, connection.memory()};
  const std::optional<std::string_view> first = parts.next();
  if (!first) return Done::unread_body;
  if (!parts.has_more()) {
    // It is not cancelled half way, since the server might then finish it after the purge that follows.
    const auto written = client.put(name, *first, connection.limits(10min, 20s));
    if (!written) return written.error();
    connection.bytes_written.add(first->size());
    return Done::as_asked;
  }

  const auto id = client.begin_upload(name, upload_limits(change));
  if (!id) return id.error();
  s3::Outcome<Done> done = put_parts(name, *id, *first, parts, change, connection, is_still_needed);
  // Its parts would take room until a lifecycle rule removed them.
  if (!done || *done != Done::as_asked)
    std::ignore = client.abort_upload(name, *id, {look_up_timeout, look_up_timeout});
  return done;
}

}  // namespace translucent::cache::bucket
