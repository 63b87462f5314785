// The digest check, as a filter on a source. A small body is checked whole before its head is given. Of a large one the
// last bytes are held back until the digest matches, so no reader ever completes wrong bytes, and no store keeps them.
// What is no whole body, such as an error or a range, passes as it is.
#include "cache/fetch/digest_check.h"
#include "cache/fetch/objects.h"
#include "cache/fetch/source.h"
#include "common/formats/manifest.h"

namespace translucent::cache {
namespace {

/// Up to this size, a body is checked whole before any of it is sent.
constexpr std::uint64_t largest_small_object = 256 * kibibyte;

class CheckedSource final : public FetchSource {
 public:
  CheckedSource(FetchContext& fetch, std::unique_ptr<UpstreamSource> source)
      : fetch_{fetch}, request_{fetch.request()}, content_{request_.content.value()}, source_{std::move(source)} {}

  Task<FetchOutcome> open() override {
    for (;;) {
      FetchOutcome outcome = co_await source_->open();
      check_.reset();
      if (!outcome || !is_whole_body(*outcome)) co_return outcome;
      check_ = std::make_shared<DigestCheck>(content_.digest.value(), fetch_.fetcher.state.hashers, fetch_.waiter);
      left_ = outcome->length.value_or(open_end);

      const Flow flow = co_await hold_if_small(outcome->length.value_or(0));
      if (flow == Flow::broken) co_return problem(Problem::Kind::closed_early, "{} has cut the body short.");
      if (flow == Flow::more && content_.is_manifest && request_.plan.is_by_digest())
        co_return problem(Problem::Kind::bad_response, "The manifest from {} is larger than the limit of 4 MiB.");
      if (flow == Flow::more) co_return labelled(std::move(*outcome), any_bytes);

      const Verdict verdict = co_await judge();
      if (verdict == Verdict::try_again) continue;
      if (verdict == Verdict::wrong) co_return mismatch();
      outcome->length = held_->size();
      const auto type = verdict == Verdict::right ? content_.protocol->type_of(*held_) : std::nullopt;
      if (verdict == Verdict::right && (type || !content_.is_manifest))
        co_return labelled(std::move(*outcome), type.value_or(std::string{any_bytes}));
      // It is not what its URL says, so only its own headers tell what it is.
      if (source_->is_believed()) co_return outcome;
      if (!source_->avoid_caches()) co_return labelled(std::move(*outcome), any_bytes);
    }
  }

  Chunk take() override {
    if (!check_) return held_ ? std::exchange(held_, nullptr) : source_->take();
    Chunk chunk = held_ ? std::exchange(held_, nullptr) : take_and_hash();
    if (left_ > 0 && !source_->is_done()) return chunk;
    held_ = std::move(chunk);
    return Chunk::copy_of({});
  }

  Task<bool> receive() override {
    if (!check_) co_return co_await source_->receive();
    while (check_->is_behind(buffers_.is_spent())) co_await fetch_.waiter->wait();
    if (left_ > 0 && !source_->is_done()) co_return co_await source_->receive();
    // The end of a body's framing may come after its last byte.
    for (bool has_more = true; !source_->is_done(); source_->take()) {
      has_more = co_await source_->receive();
      if (!has_more) co_return false;
    }
    const Verdict verdict = co_await judge();
    co_return verdict == Verdict::right || verdict == Verdict::tolerated;
  }

  bool is_done() const override { return !check_ && !held_ && source_->is_done(); }
  void abort() override { source_->abort(); }

 private:
  enum class Verdict { right, tolerated, try_again, wrong };

  /// Puts the start of the body in `held_`. Returns `Flow::end` if that is all of it, and `Flow::more` if it is large.
  Task<Flow> hold_if_small(std::uint64_t length) {
    const auto is_small = [this](std::uint64_t size) {
      if (content_.is_manifest) return size <= formats::max_manifest_size;
      return size <= (buffers_.is_spent() ? small_buffer_size : largest_small_object);
    };
    std::vector<Chunk> chunks{take_and_hash()};
    std::uint64_t size = chunks.back()->size();
    while (!source_->is_done() && is_small(std::max(length, size))) {
      const bool has_more = co_await source_->receive();
      if (!has_more) co_return Flow::broken;
      size += chunks.emplace_back(take_and_hash())->size();
    }
    auto start = std::make_shared<std::string>();
    start->reserve(size);
    for (const Chunk& chunk : chunks) *start += *chunk;
    held_ = buffers_.charged<const std::string>(std::move(start), size);
    co_return source_->is_done() && is_small(size) ? Flow::end : Flow::more;
  }

  Chunk take_and_hash() {
    Chunk chunk = source_->take();
    left_ -= std::min<std::uint64_t>(left_, chunk->size());
    if (!chunk->empty()) check_->add(chunk);
    return chunk;
  }

  Task<Verdict> judge() {
    std::optional<bool> matches;
    while (!(matches = check_->verdict())) co_await fetch_.waiter->wait();
    check_.reset();
    fetch_.not_stored = *matches ? NotStored::none : NotStored::wrong_digest;
    // Such a URL may only look like a digest, so the origin's own bytes pass. But another cache would blame this one.
    const bool is_tolerated =
        !content_.is_certain && source_->is_believed() && (!request_.is_from_cache() || !request_.plan.is_by_digest());
    if (source_->note_check(*matches)) co_return Verdict::try_again;
    co_return *matches ? Verdict::right : is_tolerated ? Verdict::tolerated : Verdict::wrong;
  }

  FetchedHead labelled(FetchedHead fetched, std::string_view type) const {
    if (!request_.plan.is_by_digest()) return fetched;
    return as_object(std::move(fetched), request_, type, fetch_.fetcher.settings.max_object_size,
                     fetch_.fetcher.identity);
  }

  Problem problem(Problem::Kind kind, fmt::format_string<const std::string&> about_host) const {
    return {kind, fmt::format(about_host, request_.url.host)};
  }

  Problem mismatch() const {
    return {Problem::Kind::wrong_digest, fmt::format("The bytes from {} do not have the digest {}.", request_.url.host,
                                                     content_.digest.value().to_string())};
  }

  FetchContext& fetch_;
  const Request& request_;
  const ContentName& content_;
  const BufferBudget& buffers_ = fetch_.fetcher.buffers;
  const std::unique_ptr<UpstreamSource> source_;
  /// Null unless a body is waiting for its verdict.
  std::shared_ptr<DigestCheck> check_;
  std::uint64_t left_ = 0;
  /// Bytes that have been hashed, and not yet taken.
  Chunk held_;
};

}  // namespace

std::unique_ptr<FetchSource> checked_source(FetchContext& fetch, std::unique_ptr<UpstreamSource> source) {
  return std::make_unique<CheckedSource>(fetch, std::move(source));
}

}  // namespace translucent::cache
