#include "cache/fetch/resumable_body.h"

#include "cache/body/streams.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/validation.h"

namespace translucent::cache {
namespace {

/// The response whose body is being sent, and what it takes to ask for it again.
struct Original {
  const BodyResumer& resumer;
  std::shared_ptr<const Request> request;
  std::shared_ptr<const Head> head;
  std::optional<std::uint64_t> length;
  /// For an object whose check is under way: its fetch.
  std::shared_ptr<Transfer> fetch_in_check;

  /// It passes the store by: what was too large for it once would only flush it again.
  std::shared_ptr<const Request> request_again(std::uint64_t offset) const {
    // A public object may have come from another URL, and this client's own need not give it to anyone.
    const Request& first = fetch_in_check && request->plan.is_anonymous() ? fetch_in_check->request() : *request;
    Request again = first.plan.is_by_digest() ? first.under(first.plan.from_origin()) : first;
    again.part.reset();
    again.directives.no_store = true;
    again.head.fields.erase("Range");
    policy::ask_for_rest(again.head.fields, head->head, offset);
    if (again.plan.is_by_digest()) again.head.fields.erase("Range");
    return std::make_shared<const Request>(std::move(again));
  }
};

/// How far a stream has come. `end` is unknown for a body of unknown length.
struct Progress {
  std::uint64_t offset = 0;
  std::optional<std::uint64_t> end;
  ResumeJoiner joiner;
};

Task<std::unique_ptr<BodyStream>> fetch_rest(Original source, Progress progress) {
  Reply reply = co_await source.resumer.subrequests.answer(source.request_again(progress.offset));
  const auto overlap = policy::overlap_of_rest(reply.head->head, source.head->head, progress.offset);
  // A longer body would be cut to the length that the client has been told.
  const bool may_be_longer = progress.joiner.compares_bytes() && source.length && reply.length != source.length;
  if (!overlap || may_be_longer) co_return nullptr;
  source.resumer.resumed_bodies.add();
  progress.joiner.expect_again(*overlap);
  auto rest = without_repeated_bytes(std::move(progress.joiner), std::move(reply.body));
  if (!progress.end) co_return std::move(rest);
  const http::ByteRange wanted{progress.offset, *progress.end};
  co_return read_in_order(std::move(rest), wanted)->open(wanted);
}

class ResumableStream final : public BodyStream {
 public:
  ResumableStream(Original source, Progress progress, std::unique_ptr<BodyStream> stream)
      : source_{std::move(source)}, progress_{std::move(progress)}, stream_{std::move(stream)} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    const std::size_t before = pieces.size();
    const Flow flow = stream_->poll(pieces, waker);
    if (!progress_) return flow;
    for (const auto piece : std::span{pieces}.subspan(before)) {
      progress_->offset += piece.size();
      progress_->joiner.pass(piece);
    }
    if (flow != Flow::lost) return flow;

    const auto left = progress_->end ? std::optional{*progress_->end - progress_->offset} : std::nullopt;
    // It stays a reader of its fetch, which would otherwise end before its check when the other clients leave.
    lost_ = std::exchange(stream_, deferred(source_.resumer.executor, fetch_rest(source_, std::move(*progress_))));
    if (const std::shared_ptr<Transfer> fetch = source_.fetch_in_check) {
      stream_ = with_end_held(std::move(stream_), left,
                              std::bind_front(&BodyPipe::ending, std::shared_ptr<BodyPipe>{fetch, &fetch->body()}));
    } else {
      lost_.reset();
    }
    progress_.reset();
    return Flow::more;
  }

  Chunk keep(std::string_view bytes) const override { return stream_->keep(bytes); }

  std::optional<Extent> next_extent() override {
    return progress_ && !progress_->joiner.compares_bytes() ? stream_->next_extent() : std::nullopt;
  }

  void advance(std::size_t size) override {
    progress_.value().offset += size;
    stream_->advance(size);
  }

 private:
  Original source_;
  std::optional<Progress> progress_;  ///< Empty once it has resumed.
  std::unique_ptr<BodyStream> stream_;
  std::unique_ptr<BodyStream> lost_;
};

class ResumableBody final : public Body {
 public:
  ResumableBody(Original source, std::shared_ptr<const Body> body)
      : source_{std::move(source)}, body_{std::move(body)} {}

  std::uint64_t size() const override { return body_->size(); }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override {
    Progress progress{range.start, range.end};
    if (!policy::can_be_resumed(source_.head->head)) {
      if (range.start > 0) return body_->open(range);
      progress.joiner.compare_bytes();
    }
    return std::make_unique<ResumableStream>(source_, std::move(progress), body_->open(range));
  }

 private:
  Original source_;
  std::shared_ptr<const Body> body_;
};

}  // namespace

std::shared_ptr<const Body> BodyResumer::resumable(std::shared_ptr<const Request> request, const Object& object) const {
  // With no validator, all that is sent has to be hashed. That is worth it only for a body that may well break off.
  const bool is_worth_it = policy::can_be_resumed(object.head->head) || object.body->is_remote();
  if (object.head->head.status != 200 || !is_worth_it) return object.body;
  return std::make_shared<ResumableBody>(Original{*this, std::move(request), object.head, object.body->size()},
                                         object.body);
}

std::unique_ptr<BodyStream> BodyResumer::resumable(std::shared_ptr<const Request> request,
                                                   std::shared_ptr<Transfer> transfer,
                                                   std::unique_ptr<BodyStream> stream) const {
  const FetchedHead& fetched = **transfer->outcome();
  Progress progress{.end = fetched.length};
  if (!policy::can_be_resumed(fetched.head->head)) progress.joiner.compare_bytes();
  return std::make_unique<ResumableStream>(
      Original{*this, std::move(request), fetched.head, fetched.length, fetched.is_object() ? transfer : nullptr},
      std::move(progress), std::move(stream));
}

}  // namespace translucent::cache
