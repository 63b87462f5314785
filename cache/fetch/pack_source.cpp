// The check of a git pack, as a filter on a source. Its bytes pass as they are, since git checks them too, but an
// unsound reply is not stored. The head waits for the start of the pack, so that a refusal stays with the client that
// it is for.
#include "cache/fetch/source.h"
#include "cache/protocols/pack_check.h"

namespace translucent::cache {
namespace {

/// Of the list of shallow commits that comes before a pack.
constexpr std::size_t most_before_head = 256 * kibibyte;

class PackSource final : public FetchSource {
 public:
  PackSource(FetchContext& fetch, std::unique_ptr<UpstreamSource> source)
      : fetch_{fetch}, source_{std::move(source)}, check_{*fetch.request().git_fetch} {}

  Task<FetchOutcome> open() override {
    FetchOutcome outcome = co_await source_->open();
    is_checked_ = outcome && outcome->is_stored;
    if (!is_checked_) co_return outcome;
    held_ += *take_and_check();
    while (state_ == State::before_pack && !source_->is_done() && held_.size() < most_before_head) {
      const bool has_more = co_await source_->receive();
      if (!has_more)
        co_return Problem{Problem::Kind::closed_early, fetch_.request().url.host + " has cut its reply short."};
      held_ += *take_and_check();
    }
    co_return outcome;
  }

  Chunk take() override {
    if (!held_.empty()) return Chunk::copy_of(std::exchange(held_, {}));
    return is_checked_ ? take_and_check() : source_->take();
  }

  Task<bool> receive() override { return source_->receive(); }
  bool is_done() const override { return held_.empty() && source_->is_done(); }
  void abort() override { source_->abort(); }

 private:
  using State = git::PackCheck::State;

  Chunk take_and_check() {
    Chunk chunk = source_->take();
    state_ = check_.add(*chunk);
    if (source_->is_done() ? state_ != State::sound : state_ == State::unsound) fetch_.not_stored = NotStored::bad_pack;
    return chunk;
  }

  FetchContext& fetch_;
  const std::unique_ptr<UpstreamSource> source_;
  git::PackCheck check_;
  State state_ = State::before_pack;
  bool is_checked_ = false;
  std::string held_;
};

}  // namespace

std::unique_ptr<FetchSource> pack_source(FetchContext& fetch, std::unique_ptr<UpstreamSource> source) {
  return std::make_unique<PackSource>(fetch, std::move(source));
}

}  // namespace translucent::cache
