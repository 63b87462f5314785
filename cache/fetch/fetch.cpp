#include "cache/fetch/fetch.h"

#include "cache/fetch/slice_source.h"
#include "cache/fetch/unattended.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/reuse.h"
#include "cache/policy/storability.h"
#include "cache/policy/validation.h"
#include "cache/upstream/request_text.h"
#include "common/random.h"

namespace translucent::cache {

/// More than one only where the rest comes through a parent.
constexpr unsigned max_resumptions = 3;

void Fetcher::start(std::shared_ptr<Transfer> transfer, Object stale, std::shared_ptr<BodyStream> upload) {
  spawn(executor_,
        Fetch::run(std::make_unique<Fetch>(*this, std::move(transfer), std::move(stale), std::move(upload))));
}

Fetch::Fetch(Fetcher& fetcher, std::shared_ptr<Transfer> transfer, Object stale, std::shared_ptr<BodyStream> upload)
    : fetcher_{fetcher},
      state_{fetcher.state_},
      running_{fetcher.counters_.running_fetches},
      transfer_{std::move(transfer)},
      request_{transfer_->request()},
      url_{request_.url.to_string()},
      stale_{std::move(stale)},
      forwarder_{fetcher.upstream_, fetcher.counters_, request_, std::move(upload),
                 [this](http::ResponseHead head) { transfer_->add_interim(std::move(head)); }},
      waiter_{Waiter::make(fetcher.executor_)} {}

Fetch::~Fetch() {
  if (store_write_ && slices_ == nullptr && (is_broken_ || !upstream_->is_done())) note_outcome(NotStored::cut_short);
  state_.fetches.remove(*transfer_);
  transfer_->publish(Problem{Problem::Kind::overloaded, "The cache had to give this request up."});
  transfer_->body().close(Flow::broken);
}

Task<> Fetch::run(std::unique_ptr<Fetch> fetch) {
  const bool conditionally = validates(fetch->request_, fetch->stale_.head.get());
  bool is_answered = co_await fetch->ask(conditionally);
  if (is_answered && conditionally && fetch->upstream_->head().status == 304) {
    if (policy::confirms(fetch->upstream_->head(), fetch->stale_.head->head)) co_return fetch->confirm();
    // The 304 is about some other version, of which this cache has no bytes.
    is_answered = co_await fetch->ask(false);
  }
  if (!is_answered) co_return;
  if (fetch->upstream_->head().status == 101) co_return fetch->switch_protocols();

  // The client hears of its change only when no crash can bring the old response back.
  const std::vector<std::string> outdated = urls_invalidated_by(fetch->request_, fetch->upstream_->head());
  for (const std::string& url : outdated) std::ignore = co_await fetch->fetcher_.purger_.purge(url);

  fetch->publish_head();
  if (fetch->is_broken_ || !fetch->upstream_->is_done()) co_await fetch->relay();
  if (fetch->store_write_ && !fetch->is_broken_ && fetch->upstream_->is_done()) co_await fetch->finish_storing();
}

Task<bool> Fetch::ask(bool conditionally) {
  is_reloading_ =
      request_.is_cacheable() && !request_.checked && state_.hints.outdated_elsewhere.has(request_.key, Clock::now());
  changed_fields_ = changed_fields(request_, stale_.head.get(), {conditionally, is_reloading_, transfer_->range()});

  const http::Fields fields = fields_to_forward(request_, asked_fields(), fetcher_.identity_);
  auto answer = co_await forwarder_.send(fields);
  if (!answer) {
    note_outcome(why_not_fetched(answer.error()));
    transfer_->publish(answer.error());
    co_return false;
  }
  upstream_ = std::move(*answer);
  fetcher_.counters_.activity.note_miss(url_, upstream_->way());
  co_return true;
}

UpstreamInfo Fetch::upstream_info(std::uint64_t body_id) const {
  const std::optional<Route>& route = upstream_->route();
  return {.status = upstream_->head().status,
          .length = upstream_->length(),
          .timing = upstream_->timing(),
          .way = upstream_->way(),
          .server = upstream_->server().address,
          .peer_request = route ? std::optional{route->kind} : std::nullopt,
          .is_over_link = route && route->is_keyed,
          .has_left_tls = forwarder_.has_left_tls(),
          .is_for_this_host = forwarder_.is_for_this_host(),
          .is_superseded = transfer_->is_superseded(),
          .body_id = body_id};
}

void Fetch::update_hints(const FetchedHead& fetched) const {
  if (!request_.head.has_method("GET") || !request_.is_cacheable() || request_.checked) return;
  UrlHints& hints = state_.hints;
  if (is_reloading_ && !policy::is_origin_failure(fetched.upstream_status, fetched.url_policy.rule))
    hints.outdated_elsewhere.remove(request_.key);

  const bool was_joinable = transfer_->is_joinable() && !transfer_->is_superseded();
  if (fetched.part) {
    hints.body_sizes.add(request_.key, fetched.part->total);
  } else if (fetched.is_stored) {
    hints.unshareable.remove(request_.key);
  } else if (const auto time = time_without_collapsing(request_, fetched, was_joinable)) {
    hints.unshareable.add(request_.key, Clock::now() + *time);
  }
}

void Fetch::confirm() {
  upstream_->take_body();
  const Head& stale = *stale_.head;
  policy::UrlPolicy url_policy = fetcher_.settings_.policy_for(url_, request_.head.fields);
  url_policy.seen_unchanged = stale.freshness.lifetime + stale.freshness.age(WallClock::now());
  http::ResponseHead not_modified = upstream_->head();
  // Some servers label every 304 as HTML, which would make a block page of the package.
  if (url_policy.rule.is_package) not_modified.fields.erase("Content-Type");

  UpstreamInfo stored_body = upstream_info(stale.provenance.body_id);
  stored_body.length = stale_.body->size();
  FetchedHead fetched =
      classify_response(request_, asked_fields(), policy::updated(stale.head, std::move(not_modified)), stored_body,
                        url_policy, fetcher_.identity_);
  fetched.confirmed_body = stale_.body;
  update_hints(fetched);

  switch (plan_renewal(fetched, stale)) {
    case NotModifiedAction::update:
      state_.store.update(fetched.part ? request_.store_key() : request_.key, {fetched.head, stale_.body});
      break;
    case NotModifiedAction::erase: state_.store.erase(request_.key, nobody()); break;
    case NotModifiedAction::leave: break;
  }
  transfer_->publish(std::move(fetched));
}

void Fetch::switch_protocols() {
  FetchedHead fetched =
      classify_response(request_, asked_fields(), upstream_->head(), upstream_info(0), {}, fetcher_.identity_);
  fetched.personal_fields.add("Connection", "Upgrade");
  fetched.personal_fields.add("Upgrade", "websocket");
  fetched.tunnel_connection = upstream_->take_connection();
  transfer_->publish(std::move(fetched));
}

void Fetch::publish_head() {
  const CachingSettings& settings = fetcher_.settings_;
  fetched_ = classify_response(request_, asked_fields(), upstream_->head(), upstream_info(random_id()),
                               settings.policy_for(url_, request_.head.fields), fetcher_.identity_);
  const StorePlan plan = plan_storing(request_, fetched_, std::exchange(stale_, {}), settings.slices_ranges);
  begin_storing(plan);
  if (fetched_.is_stored && !store_write_) {
    fetched_.not_stored = plan.form != StorePlan::Form::nothing ? NotStored::too_large
                          : fetched_.part                       ? NotStored::range
                                                                : NotStored::status;
  }
  fetched_.is_stored = store_write_ != nullptr;
  update_hints(fetched_);
  if (store_write_) {
    fetcher_.counters_.lifetimes.count(class_of(fetched_.head->freshness.lifetime));
    note_outcome(NotStored::none);
  } else {
    stop_storing(fetched_.not_stored);
  }

  if (can_resume() && !policy::can_be_resumed(fetched_.head->head)) joiner_.compare_bytes();
  // Taking a live cache for dead costs a detour at most, but only if a second response is likely to be the same.
  const bool has_second_way = request_.checked || (can_resume() && (!joiner_.compares_bytes() || fetched_.is_stored));
  if (!has_second_way) upstream_->stop_watching();

  is_broken_ = !pass_on_body();  // First, so that a small response is whole, and stored, before anyone sees it.
  transfer_->publish(fetched_);
  if (slices_ != nullptr && request_.part) state_.fetches.trim_overlapping_fetches(*transfer_);
}

void Fetch::begin_storing(const StorePlan& plan) {
  outdates_stale_ = plan.outdates_stale;
  if (plan.form == StorePlan::Form::whole) {
    store_write_ = state_.store.begin(request_.key, fetched_.head, fetched_.length, waiter_);
    if (store_write_) transfer_->body().keep_in(store_write_->body());
  }
  if (plan.form != StorePlan::Form::slices) return;

  // Slices replace neither a whole response nor each other.
  if (std::exchange(outdates_stale_, false)) state_.store.erase(request_.key, nobody());
  const http::ContentRange& part = fetched_.part.value();
  auto slices =
      std::make_unique<SliceWrite>(state_.store, fetcher_.identity_, request_.key, fetched_.head, part, waiter_);
  if (slices->has_failed()) return;
  meets_other_part_ = transfer_->range().value_or(http::ByteRange{}).end == part.range.end;
  transfer_->set_range(part.range);
  slices_ = slices.get();
  store_write_ = std::move(slices);
}

Task<> Fetch::relay() {
  const auto progress = [this] {
    const auto remaining = fetched_.length ? std::optional{*fetched_.length - received_} : std::nullopt;
    return UnattendedWatch::Progress{store_write_ != nullptr,
                                     slices_ != nullptr ? slices_->missing().size() : remaining};
  };
  const auto abandon = [this] {
    is_abandoned_ = true;
    upstream_->abort();
    waiter_->wake();
  };
  const UnattendedWatch watch{fetcher_.executor_,
                              fetcher_.settings_.max_unattended,
                              state_.fetches,
                              fetcher_.counters_,
                              transfer_,
                              progress,
                              abandon};

  while (is_broken_ || !upstream_->is_done()) {
    const bool goes_on = co_await is_wanted();
    if (!goes_on) co_return;
    if (!is_broken_) is_broken_ = !co_await upstream_->receive();
    if (is_abandoned_) co_return;
    if (is_broken_) {
      const bool is_resumed = co_await resume();
      if (!is_resumed) break;
    }
    is_broken_ = !pass_on_body();
  }
  if (is_broken_) fetcher_.counters_.broken_bodies.Increment();
}

Task<> Fetch::finish_storing() {
  if (slices_ == nullptr) {
    // Otherwise clients that stall would keep in memory all that the disk had yet to take.
    if (!transfer_->body().shrink()) state_.fetches.remove(*transfer_);
    for (bool is_woken = true; is_woken && !store_write_->has_failed() && !transfer_->body().shrink();) {
      is_woken = co_await waiter_->wait(Clock::now() + disk_timeout);
    }
  } else if (meets_other_part_ && slices_->missing().size() > 0) {
    const auto source = std::make_shared<SliceSource>(fetcher_.parts_, transfer_->shared_request(), fetched_.head);
    const std::optional<std::string> rest =
        co_await read_all(fetcher_.executor_, source->open(slices_->missing()), slice_size);
    if (rest && !transfer_->is_superseded()) store_write_->append(std::make_shared<const std::string>(*rest));
  }
}

bool Fetch::pass_on_body() {
  Chunk chunk = upstream_->take_body();
  const auto fresh = chunk ? joiner_.pass(*chunk) : std::nullopt;
  if (!fresh) return false;
  chunk = chunk.part(*fresh);
  const std::uint64_t size = received_ + chunk->size();
  transfer_->note_progress(WallClock::now());
  const bool is_done = upstream_->is_done();
  const bool has_body = !request_.head.has_method("HEAD") && fetched_.head->head.may_have_body();
  if (has_body && fetched_.length && (is_done ? size != *fetched_.length : size > *fetched_.length)) return false;
  if (is_done && !joiner_.is_joined()) return false;

  const bool is_block_page = received_ == 0 && !fetched_.part &&
                             policy::begins_block_page(*chunk, fetched_.head->head, fetched_.url_policy.rule);
  if (is_block_page) outdates_stale_ = false;
  received_ = size;
  if (store_write_ && (transfer_->is_superseded() || is_block_page))
    stop_storing(is_block_page ? NotStored::block_page : NotStored::purged);
  if (store_write_ && size > fetched_.url_policy.max_object_size) stop_storing(NotStored::over_size_limit);
  if (store_write_ && !chunk->empty()) store_write_->append(chunk);
  if (store_write_ && store_write_->has_failed()) stop_storing(NotStored::too_large);
  // The store comes first: a client that has the last byte may ask again at once.
  if (store_write_ && is_done) store_write_->commit();
  if (slices_ != nullptr) transfer_->body().hold_from(slices_->written().start - fetched_.part->range.start);
  transfer_->body().append(std::move(chunk));
  if (is_done) transfer_->body().close(Flow::end);
  return true;
}

void Fetch::note_outcome(NotStored reason) const {
  if (request_.head.has_method("GET") && !request_.checked) fetcher_.counters_.recent.note(url_, reason);
}

void Fetch::stop_storing(NotStored reason) {
  note_outcome(reason);
  state_.fetches.remove(*transfer_);
  transfer_->body().stop_keeping();
  transfer_->body().hold_from(UINT64_MAX);
  store_write_.reset();
  slices_ = nullptr;
  // What superseded this response may be in the store by now.
  if (outdates_stale_ && !transfer_->is_superseded()) state_.store.erase(request_.key, nobody());
}

bool Fetch::has_reached_stop() const {
  return slices_ != nullptr && slices_->written().end >= transfer_->range().value().end;
}

Task<bool> Fetch::is_wanted() {
  using Demand = BodyPipe::Demand;
  while (!is_abandoned_) {
    const Demand demand = transfer_->body().demand(waiter_);
    // A slice that has been begun is finished, but no other.
    if (demand == Demand::none && slices_ != nullptr) transfer_->stop_at(slices_->missing().end);
    if (has_reached_stop()) transfer_->body().close(Flow::lost);
    if (has_reached_stop() || (demand == Demand::none && slices_ == nullptr)) break;

    // A whole body that is being stored waits for no reader.
    const bool waits_for_disk =
        store_write_ && (demand == Demand::pause ? slices_ == nullptr : store_write_->is_behind());
    if (demand != Demand::pause && !waits_for_disk) co_return true;
    // The clients come first.
    const bool is_woken = co_await waiter_->wait(waits_for_disk ? Clock::now() + disk_timeout : Instant::max());
    if (store_write_ && (!is_woken || store_write_->has_failed())) stop_storing(NotStored::too_large);
  }
  co_return false;
}

bool Fetch::can_resume() const {
  return upstream_->route() && resumptions_ < max_resumptions && request_.head.has_method("GET") &&
         request_.is_replayable() && !request_.checked;
}

// The rest comes from the origin. Another cache might in turn be reading from this very transfer.
Task<bool> Fetch::resume() {
  if (request_.checked && upstream_->route()) co_await forwarder_.report_broken_body(upstream_->route().value());
  if (!can_resume()) co_return false;
  ++resumptions_;
  co_await forwarder_.report_broken_body(upstream_->route().value());

  http::ResponseHead begun = fetched_.head->head;
  for (const auto& [name, value] : fetched_.personal_fields) begun.fields.add(name, value);
  http::Fields fields = fields_to_forward(request_, asked_fields(), fetcher_.identity_);
  policy::ask_for_rest(fields, begun, received_);
  auto answer = co_await forwarder_.send_to_origin(fields);
  if (!answer) co_return false;
  const auto overlap = policy::overlap_of_rest((*answer)->head(), begun, received_);
  if (!overlap) co_return false;

  upstream_ = std::move(*answer);
  joiner_.expect_again(*overlap);
  fetcher_.counters_.resumed_bodies.Increment();
  co_return true;
}

}  // namespace translucent::cache
