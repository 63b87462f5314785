#include "cache/fetch/source.h"

#include "common/units.h"

namespace translucent::cache {

UpstreamInfo UpstreamSource::upstream_info(const RedirectFollower& follower, std::uint64_t body_id) const {
  const std::optional<Route>& route = exchange_->route();
  const Request& request = fetch_.request();
  const std::optional<http::Url>& link = follower.last_link();
  return {.status = exchange_->head().status,
          .length = exchange_->length(),
          .timing = exchange_->timing(),
          .way = exchange_->way(),
          .server = exchange_->server().address,
          .peer_request = route ? std::optional{route->kind} : std::nullopt,
          .is_over_link = route && route->is_keyed,
          .has_left_tls = follower.has_left_tls(),
          .is_for_this_host = follower.is_for_this_host(),
          .stays_in_this_cache =
              request.upstream_login || request.git_fetch || fetcher_.settings.private_sites.has_host(request.url.host),
          .is_superseded = fetch_.transfer->is_superseded(),
          .body_id = body_id,
          .link_id = link ? hash_of(link->authority().append(link->path())) : 0};
}

void UpstreamSource::begin_body(std::optional<std::uint64_t> length) {
  length_ = length;
  received_ = 0;
  is_broken_ = is_done_ = false;
  fetch_.has_response = true;
}

Task<bool> UpstreamSource::prepare_to_resume(RedirectFollower& follower) {
  fetch_.control.is_resuming = true;
  if (exchange_->route()) fetch_.transfer->set_resumption(Resumption::from_anywhere);
  // It has given up early on a connection that might have come back, so it owes the origin as much time.
  if (exchange_->has_lost_path())
    fetch_.control.redial_until = Clock::now() + fetcher_.upstream.settings.response_timeout;
  if (!exchange_->route()) co_return false;
  const bool is_alive = co_await follower.report_broken_body(exchange_->route().value());
  if (!is_alive) co_return true;
  // It may be a cluster's new holder. But a cut at the very end most likely means that the digest was wrong.
  const bool is_at_end = fetch_.request().plan.is_by_digest() && length_ && *length_ - received_ <= 256 * kibibyte;
  co_return !is_at_end && !std::exchange(has_retried_live_cache_, true);
}

Chunk UpstreamSource::take() {
  fetch_.transfer->note_progress(WallClock::now());
  const Chunk chunk = is_broken_ ? nullptr : exchange_->take_body();
  auto fresh = chunk ? joiner_.pass(*chunk) : std::nullopt;
  // An object ends at its size, whatever else its server goes on to send.
  const bool ends_at_length = length_ && fetch_.request().plan.is_by_digest();
  if (fresh && ends_at_length) fresh = fresh->substr(0, *length_ - received_);
  const std::uint64_t size = received_ + (fresh ? fresh->size() : 0);
  const bool is_last = exchange_->is_done() || (ends_at_length && size == length_);
  const bool fits = !length_ || (is_last ? size == length_ : size <= length_);
  is_broken_ = !fresh || !fits || (is_last && !joiner_.is_joined());
  if (is_broken_) return Chunk::copy_of({});
  received_ = size;
  is_done_ = is_last;
  return chunk.part(*fresh);
}

Task<bool> UpstreamSource::receive() {
  if (!is_broken_) is_broken_ = !co_await exchange_->receive();
  if (fetch_.control.is_cancelled()) co_return false;
  if (!is_broken_) co_return true;
  const std::optional<std::uint64_t> overlap = co_await ask_for_rest();
  is_broken_ = !overlap;
  if (overlap) joiner_.expect_again(*overlap);
  if (overlap && !exchange_->route()) fetch_.transfer->set_resumption(Resumption::from_origin);
  (overlap ? fetcher_.counters.resumed_bodies : fetcher_.counters.broken_bodies).add();
  co_return !is_broken_;
}

void UpstreamSource::abort() {
  if (exchange_) exchange_->abort();
}

bool UpstreamSource::note_check(bool matches) {
  const Request& request = fetch_.request();
  if (matches) return false;
  fetcher_.counters.wrong_digests_from_origins.add();
  fetcher_.counters.wrong_digest_log.warning("{} has sent bytes that are not {}, so they are not stored",
                                             request.url.host, request.content.value().digest.value().to_string());
  return false;
}

}  // namespace translucent::cache
