#include "cache/fetch/relay.h"

#include "cache/fetch/slice_source.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/storability.h"

namespace translucent::cache {
namespace {

/// Less than this of an object whose download was cut is not worth keeping.
constexpr std::uint64_t smallest_partial = mebibyte;

std::unique_ptr<FetchSource> source_for(FetchContext& fetch, std::shared_ptr<BodyStream> upload) {
  const Request& request = fetch.request();
  auto source = request.plan.is_by_digest() ? object_source(fetch) : response_source(fetch, std::move(upload));
  if (request.git_fetch) return pack_source(fetch, std::move(source));
  if (!request.content || !request.content->digest || !request.head.has_method("GET")) return source;
  return checked_source(fetch, std::move(source));
}

}  // namespace

void Relay::start(const Fetcher& fetcher, std::shared_ptr<Transfer> transfer, Object stale,
                  std::shared_ptr<BodyStream> upload) {
  FetchContext fetch{fetcher, std::move(transfer), Waiter::make(fetcher.executor), std::move(stale)};
  fetch.control.asks_cache_since = &fetch.transfer->asks_cache_since();
  spawn(fetcher.executor, run(std::make_unique<Relay>(std::move(fetch), std::move(upload))));
}

Relay::Relay(FetchContext fetch, std::shared_ptr<BodyStream> upload)
    : fetch_{std::move(fetch)},
      state_{fetch_.fetcher.state},
      transfer_{*fetch_.transfer},
      request_{transfer_.request()},
      running_{fetch_.fetcher.counters.running_fetches},
      source_{source_for(fetch_, std::move(upload))},
      watch_{fetch_.fetcher, fetch_.transfer, [this] { return progress(); },
             [this] {
               fetch_.control.cancel();
               source_->abort();
               fetch_.waiter->wake();
             }} {}

Relay::~Relay() {
  if (store_write_ && slices_ == nullptr && !source_->is_done()) {
    note_outcome(NotStored::cut_short);
    // The check of the next download will cover these bytes too.
    if (request_.plan.is_by_digest() && received_ > std::max(fetched_.partial_size, smallest_partial)) {
      store_write_->change_key(partial_key(request_.key()));
      transfer_.unless_superseded([this] { store_write_->commit(); });
    }
  }
  state_.fetches.remove(transfer_);
  if (transfer_.outcome() == nullptr) transfer_.publish(given_up());
  transfer_.body().close(Flow::broken);
}

Task<> Relay::run(std::unique_ptr<Relay> relay) {
  FetchOutcome outcome = co_await relay->source_->open();
  if (outcome) relay->fetch_.fetcher.counters.activity.note_miss(relay->request_.url.to_string(), outcome->way);
  if (!outcome && !relay->fetch_.control.is_cancelled()) relay->note_outcome(why_not_fetched(outcome.error()));
  if (outcome && outcome->confirmed_body) relay->update_hints(*outcome);
  if (!outcome || outcome->confirmed_body || outcome->tunnel_connection)
    co_return relay->transfer_.publish(std::move(outcome));

  relay->fetched_ = std::move(*outcome);
  relay->publish_head();
  if (!relay->source_->is_done()) co_await relay->relay_body();
  relay->watch_.stop();
  if (relay->store_write_ && relay->source_->is_done()) co_await relay->finish_storing();
}

void Relay::update_hints(const FetchedHead& fetched) const {
  if (!request_.asks_for_body() || !request_.is_cacheable() || request_.plan.is_by_digest()) return;
  UrlHints& hints = state_.hints;
  const bool was_joinable = transfer_.is_joinable() && !transfer_.is_superseded();
  if (fetched.part) {
    hints.body_sizes.add(request_.key(), Instant::max(), fetched.part->total);
  } else if (fetched.is_stored && !(fetched.is_only_for_outages() && policy::is_redirect(fetched.upstream_status))) {
    hints.unshareable.remove(request_.key());
  } else if (const auto time = time_without_collapsing(request_, fetched, was_joinable)) {
    hints.unshareable.add(request_.key(), Clock::now() + *time);
  }
}

void Relay::publish_head() {
  if (fetch_.not_stored != NotStored::none) {
    fetched_.is_stored = false;
    fetched_.not_stored = fetch_.not_stored;
  }
  const Object stale = std::exchange(fetch_.stale, {});
  const StorePlan plan = plan_storing(request_, fetched_, stale, fetch_.fetcher.settings.slices_ranges);
  is_other_version_ = stale && is_other_version(fetched_, stale);
  begin_storing(plan);
  if (fetched_.is_stored && !store_write_) {
    fetched_.not_stored = plan.form != StorePlan::Form::nothing ? NotStored::too_large
                          : fetched_.part                       ? NotStored::range
                                                                : NotStored::status;
  }
  fetched_.is_stored = store_write_ != nullptr;
  update_hints(fetched_);
  if (store_write_) {
    fetch_.fetcher.counters.lifetimes.count(class_of(fetched_.head->freshness.lifetime));
    note_outcome(NotStored::none);
  } else {
    stop_storing(fetched_.not_stored);
  }
  if (fetched_.is_object()) transfer_.body().run_to_end_for_laggards();

  if (request_.git_fetch) transfer_.body().wait_for_laggards();
  pass_on();  // First, so that a small response is whole, and stored, before anyone sees it.
  transfer_.publish(fetched_);
  if (slices_ != nullptr && request_.part) state_.fetches.trim_overlapping_fetches(transfer_);
}

void Relay::begin_storing(const StorePlan& plan) {
  // Wrong bytes say nothing of the stored ones.
  outdates_stale_ = plan.outdates_stale && fetch_.not_stored == NotStored::none;
  if (plan.form == StorePlan::Form::whole) {
    store_write_ = state_.store.begin(request_.key(), fetched_.head, fetched_.length, fetch_.waiter);
    auto kept = store_write_ ? store_write_->body() : nullptr;
    is_kept_ = kept != nullptr;
    if (kept) transfer_.body().keep_in(std::move(kept));
  }
  if (plan.form != StorePlan::Form::slices) return;

  // Slices replace neither a whole response nor each other.
  if (std::exchange(outdates_stale_, false)) state_.store.erase(request_.key(), nobody());
  const http::ContentRange& part = fetched_.part.value();
  auto slices = std::make_unique<SliceWrite>(state_.store, fetch_.fetcher.identity, request_.key(), fetched_.head, part,
                                             fetch_.waiter);
  if (slices->has_failed()) return;
  meets_other_part_ = transfer_.range().value_or(http::ByteRange{}).end == part.range.end;
  transfer_.set_range(part.range);
  slices_ = slices.get();
  store_write_ = std::move(slices);
}

Task<> Relay::relay_body() {
  while (!source_->is_done()) {
    bool goes_on = co_await is_wanted();
    if (goes_on) goes_on = co_await source_->receive();
    if (store_write_ && fetch_.not_stored != NotStored::none) {
      outdates_stale_ = false;
      stop_storing(fetch_.not_stored);
    }
    if (!goes_on) co_return;
    pass_on();
  }
}

Task<> Relay::finish_storing() {
  if (is_kept_) {
    // Otherwise clients that stall would keep in memory all that the disk had yet to take.
    if (!transfer_.body().shrink()) state_.fetches.remove(transfer_);
    for (bool is_woken = true; is_woken && !store_write_->has_failed() && !transfer_.body().shrink();) {
      is_woken = co_await fetch_.waiter->wait(Clock::now() + disk_timeout);
    }
  } else if (meets_other_part_ && slices_->missing().size() > 0) {
    const auto source = std::make_shared<SliceSource>(fetch_.fetcher.parts, transfer_.shared_request(), fetched_.head);
    const std::optional<std::string> rest =
        co_await read_all(fetch_.fetcher.executor, source->open(slices_->missing()), slice_size);
    if (rest) transfer_.unless_superseded([&] { store_write_->append(Chunk::copy_of(*rest)); });
  }
}

void Relay::pass_on() {
  Chunk chunk = source_->take();
  const bool is_block_page = received_ == 0 && !fetched_.part &&
                             policy::begins_block_page(*chunk, fetched_.head->head, fetched_.url_policy.rule);
  if (is_block_page) outdates_stale_ = false;
  received_ += chunk->size();

  if (store_write_ && (transfer_.is_superseded() || is_block_page))
    stop_storing(is_block_page ? NotStored::block_page : NotStored::purged);
  if (store_write_ && fetch_.not_stored != NotStored::none) stop_storing(fetch_.not_stored);
  if (store_write_ && received_ > fetched_.url_policy.max_object_size) stop_storing(NotStored::over_size_limit);
  // The store comes first: a client that has the last byte may ask again at once.
  if (store_write_) transfer_.unless_superseded([&] { store(chunk); });
  if (store_write_ && store_write_->has_failed()) stop_storing(NotStored::too_large);
  if (slices_ != nullptr) transfer_.body().hold_from(slices_->written().start - fetched_.part->range.start);
  transfer_.body().append(std::move(chunk));
  if (source_->is_done()) transfer_.body().close(Flow::end);
}

void Relay::store(const Chunk& chunk) {
  if (!chunk->empty()) store_write_->append(chunk);
  if (source_->is_done() && !store_write_->has_failed()) store_write_->commit();
}

void Relay::note_outcome(NotStored reason) const {
  if (!request_.head.has_method("GET")) return;
  const bool is_object = request_.plan.is_by_digest();
  fetch_.fetcher.counters.recent.note(is_object ? request_.content->digest->to_string() : request_.url.to_string(),
                                      reason);
}

void Relay::stop_storing(NotStored reason) {
  note_outcome(reason);
  state_.fetches.remove(transfer_);
  transfer_.body().stop_keeping();
  transfer_.body().hold_from(UINT64_MAX);
  store_write_.reset();
  slices_ = nullptr;
  // Its clients would hold each other up.
  if (request_.git_fetch && (reason == NotStored::too_large || reason == NotStored::over_size_limit))
    state_.hints.unshareable.add(request_.key(), Clock::now() + 1h);
  // A store that has failed keeps its copy, unless that is known to be another version.
  if (reason == NotStored::too_large && !is_other_version_) outdates_stale_ = false;
  // What superseded this response may be in the store by now.
  if (outdates_stale_ && !transfer_.is_superseded()) state_.store.erase(request_.key(), nobody());
}

bool Relay::has_reached_stop() const {
  return slices_ != nullptr && slices_->written().end >= transfer_.range().value().end;
}

Task<bool> Relay::is_wanted() {
  using Demand = BodyPipe::Demand;
  while (!fetch_.control.is_cancelled()) {
    const Demand demand = transfer_.body().demand(fetch_.waiter, fetch_.fetcher.buffers.is_spent());
    // A slice that has been begun is finished, but no other.
    if (demand == Demand::none && slices_ != nullptr) transfer_.stop_at(slices_->missing().end);
    if (has_reached_stop()) transfer_.body().close(Flow::lost);
    if (has_reached_stop() || (demand == Demand::none && slices_ == nullptr)) break;

    // A whole body that is being stored here waits for no reader.
    const bool waits_for_disk = store_write_ && (demand == Demand::pause ? is_kept_ : store_write_->is_behind());
    if (demand != Demand::pause && !waits_for_disk) co_return true;
    // The clients come first.
    const Instant deadline = waits_for_disk ? Clock::now() + disk_timeout : Instant::max();
    const bool is_woken = co_await fetch_.waiter->wait(deadline);
    if (store_write_ && (!is_woken || store_write_->has_failed())) stop_storing(NotStored::too_large);
  }
  co_return false;
}

UnattendedWatch::Progress Relay::progress() const {
  if (!fetched_.head) {
    // The answer to a change tells what to purge.
    const bool is_useful = !request_.head.is_safe() || (request_.is_cacheable() && request_.allows_storing());
    return {.is_useful = is_useful, .has_begun = fetch_.has_response};
  }
  const auto remaining = fetched_.length ? std::optional{*fetched_.length - received_} : std::nullopt;
  return {store_write_ != nullptr, true, slices_ != nullptr ? slices_->missing().size() : remaining};
}

}  // namespace translucent::cache
