#include "cache/net/body_io.h"

namespace translucent::cache {

/// Every call would otherwise end in a short packet, and those cost a large body a fifth of its time.
constexpr std::uint64_t smallest_corked = 256 * kibibyte;
constexpr Duration longest_corked_wait = 10ms;

Flow MessageSender::gather(BodyStream& body, bool chunked) {
  if (!chunked) return body.poll(pieces_, waker_);

  const std::size_t line_index = pieces_.size();
  pieces_.emplace_back();
  const Flow flow = body.poll(pieces_, waker_);
  if (const std::size_t size = size_of(std::span{pieces_}.subspan(line_index)); size > 0) {
    chunk_line_ = fmt::format("{:x}\r\n", size);
    pieces_[line_index] = chunk_line_;
    pieces_.emplace_back("\r\n");
  }
  if (flow == Flow::end) pieces_.emplace_back("0\r\n\r\n");
  return flow;
}

void MessageSender::cork_for(std::size_t size, Flow flow) {
  if (flow != Flow::end && size >= smallest_corked / 4 && bytes_sent_ + size >= smallest_corked) connection_.cork();
}

MessageSender::Ending MessageSender::finish(Flow flow) {
  if (flow != Flow::end) return Ending::source_broke;
  if (bytes_sent_ >= smallest_corked) connection_.uncork();
  return Ending::complete;
}

Task<> MessageSender::wait_for_body() {
  const bool is_woken = co_await waiter_->wait(Clock::now() + (connection_.is_corked() ? longest_corked_wait : 5s));
  if (!is_woken) connection_.uncork();
}

Task<MessageSender::Ending> MessageSender::send(std::string_view head, std::string_view rest_of_head, BodyStream* body,
                                                bool chunked) {
  bytes_sent_ = bytes_lent_ = 0;
  pieces_.clear();
  pieces_.push_back(head);
  pieces_.push_back(rest_of_head);
  const bool takes_extents = body != nullptr && !chunked && connection_.sends_directly();
  for (;; pieces_.clear()) {
    const std::optional<Extent> extent = takes_extents ? body->next_extent() : std::nullopt;
    if (extent && extent->size >= smallest_corked) connection_.cork();
    if (extent && pieces_.empty()) {
      const auto sent = co_await connection_.write(*extent);
      if (!sent) co_return Ending::peer_gone;
      body->advance(*sent);
      bytes_sent_ += *sent;
      bytes_lent_ += *sent;
      continue;
    }
    // Before an extent, the head goes alone.
    Flow flow = body != nullptr ? Flow::more : Flow::end;
    if (body != nullptr && !extent) flow = gather(*body, chunked);
    const std::size_t size = size_of(pieces_);
    cork_for(size, flow);
    if (const ErrorCode failure = co_await connection_.write(pieces_, extent.has_value())) co_return Ending::peer_gone;
    bytes_sent_ += size;
    if (flow != Flow::more && flow != Flow::waiting) co_return finish(flow);
    if (flow == Flow::waiting) co_await wait_for_body();
  }
}

}  // namespace translucent::cache
