#include "cache/proxy/healing_body.h"

#include "cache/policy/validation.h"
#include "cache/proxy/deferred_stream.h"
#include "cache/proxy/responder.h"
#include "cache/worker.h"

namespace translucent::cache {
namespace {

class HealingBody final : public Body, public std::enable_shared_from_this<HealingBody> {
 public:
  HealingBody(Worker& worker, std::shared_ptr<const Request> request, Object object)
      : worker_{worker}, request_{std::move(request)}, object_{std::move(object)} {}

  std::uint64_t size() const override { return object_.body->size(); }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override {
    return std::make_unique<Stream>(shared_from_this(), range);
  }

 private:
  class Stream final : public BodyStream {
   public:
    Stream(std::shared_ptr<const HealingBody> body, http::ByteRange range)
        : body_{std::move(body)}, rest_{range}, stream_{body_->object_.body->open(range)} {}

    Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
      const std::size_t before = pieces.size();
      const Flow flow = stream_->poll(pieces, waker);
      for (const auto piece : std::span{pieces}.subspan(before)) rest_.start += piece.size();
      if (flow != Flow::lost || !body_) return flow;

      const Executor executor = body_->worker_.executor;
      stream_ = deferred(executor, fetch(std::move(body_), rest_));
      return Flow::more;
    }

   private:
    std::shared_ptr<const HealingBody> body_;  ///< Null after one healing.
    http::ByteRange rest_;
    std::unique_ptr<BodyStream> stream_;
  };

  static Task<std::unique_ptr<BodyStream>> fetch(std::shared_ptr<const HealingBody> body, http::ByteRange range) {
    Reply reply =
        co_await Responder::answer(body->worker_, std::make_shared<const Request>(body->request_->for_range(range)));
    const auto part = policy::part_in(reply.head->head);
    const bool is_right = part && part->range == range && part->total == body->size() && reply.length == range.size() &&
                          policy::is_same_content(reply.head->head, body->object_.head->head);
    if (!is_right) co_return nullptr;
    body->worker_.shared.counters.resumed_bodies.Increment();
    co_return std::move(reply.body);
  }

  Worker& worker_;
  std::shared_ptr<const Request> request_;
  Object object_;
};

}  // namespace

std::shared_ptr<const Body> healing(Worker& worker, std::shared_ptr<const Request> request, const Object& object) {
  if (object.head->head.status != 200 || !policy::can_be_resumed(object.head->head)) return object.body;
  return std::make_shared<HealingBody>(worker, std::move(request), object);
}

}  // namespace translucent::cache
