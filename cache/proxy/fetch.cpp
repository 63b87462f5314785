#include "cache/proxy/fetch.h"

#include "cache/policy/privacy.h"
#include "cache/policy/reuse.h"
#include "cache/policy/storability.h"
#include "cache/policy/validation.h"
#include "cache/proxy/deferred_stream.h"
#include "cache/proxy/peer_status.h"
#include "cache/proxy/purge.h"
#include "cache/proxy/slice_source.h"
#include "cache/proxy/unattended.h"
#include "cache/worker.h"
#include "common/random.h"

namespace translucent::cache {

/// More than one only where the rest comes through a gateway.
constexpr unsigned max_resumptions = 3;

void Fetch::start(Worker& worker, std::shared_ptr<Transfer> transfer, Object stale,
                  std::shared_ptr<BodyStream> upload) {
  spawn(worker.executor,
        run(std::make_unique<Fetch>(worker, std::move(transfer), std::move(stale), std::move(upload))));
}

bool Fetch::validates(const Request& request, const Object& stale) {
  return stale && !request.directives.no_cache && policy::has_validator(stale.head->head);
}

Fetch::Fetch(Worker& worker, std::shared_ptr<Transfer> transfer, Object stale, std::shared_ptr<BodyStream> upload)
    : worker_{worker},
      running_{worker.shared.running_fetches},
      store_{worker.shared.store},
      transfer_{std::move(transfer)},
      request_{transfer_->request()},
      stale_{std::move(stale)},
      forwarder_{worker, *transfer_, std::move(upload)},
      waiter_{Waiter::make(worker.executor)} {}

Fetch::~Fetch() {
  worker_.shared.fetches.remove(*transfer_);
  transfer_->publish(Problem{Problem::Kind::overloaded, "The cache had to give this request up."});
  transfer_->body().close(Flow::broken);
}

Task<> Fetch::run(std::unique_ptr<Fetch> fetch) {
  const bool conditionally = validates(fetch->request_, fetch->stale_);
  bool is_answered = co_await fetch->ask(conditionally);
  if (is_answered && conditionally && fetch->upstream_->head().status == 304) {
    if (policy::confirms(fetch->upstream_->head(), fetch->stale_.head->head)) co_return fetch->confirm();
    // The 304 is about some other version, of which this cache has no bytes.
    is_answered = co_await fetch->ask(false);
  }
  if (!is_answered) co_return;
  if (fetch->upstream_->head().status == 101) co_return fetch->switch_protocols();
  const bool is_about_url = !fetch->request_.pinned_address;
  if (is_about_url && policy::invalidates(fetch->request_.head, fetch->upstream_->head())) co_await fetch->invalidate();
  fetch->arrive();
  if (fetch->is_broken_ || !fetch->upstream_->is_done()) co_await fetch->relay();
  if (fetch->draft_ && !fetch->is_broken_ && fetch->upstream_->is_done()) co_await fetch->finish_storing();
}

Task<bool> Fetch::ask(bool conditionally) {
  const auto range = transfer_->range();
  is_reloading_ = request_.is_cacheable() && worker_.shared.outdated_elsewhere.has(request_.key, Clock::now());
  if (validates(request_, stale_) || is_reloading_ || range) {
    http::Fields& changed = changed_fields_.emplace(request_.head.fields);
    if (validates(request_, stale_)) policy::make_unconditional(changed);
    if (conditionally) policy::make_conditional(changed, stale_.head->head);
    // An origin that goes by the date would confirm one client's page to another.
    if (conditionally && stale_.head->directives.is_per_client && changed.has("If-None-Match")) {
      changed.erase("If-Modified-Since");
    }
    if (is_reloading_) changed.append_member("Cache-Control", "no-cache");
    if (range && range->end == open_end) changed.add("Range", fmt::format("bytes={}-", range->start));
    if (range && range->end != open_end) changed.add("Range", fmt::format("bytes={}-{}", range->start, range->end - 1));
  }
  const http::Fields fields = request_.fields_to_forward(asked_fields(), worker_.shared.identity);

  auto answer = co_await forwarder_.send(fields);
  if (!answer) {
    transfer_->publish(answer.error());
    co_return false;
  }
  upstream_ = std::move(*answer);
  worker_.shared.activity.note_miss(request_.key, upstream_->way());
  co_return true;
}

Arrival Fetch::arrival_of(http::ResponseHead head, std::uint64_t body_id, const policy::Terms& terms) const {
  const unsigned status = upstream_->head().status;
  Arrival arrival{.length = upstream_->length(),
                  .upstream_status = status,
                  .way = upstream_->way(),
                  .server = upstream_->server().address,
                  .terms = terms,
                  .is_gateway_error = upstream_->route() && status >= 502 && status <= 504 && is_own_error(head)};
  if (status == 304 && head.status != 304) arrival.length = stale_.body->size();
  if (const auto part = policy::part_in(head); part && part->total < open_end) {
    arrival.length = arrival.length.value_or(part->range.size());
    if (arrival.length == part->range.size()) arrival.part = part;
  }

  auto response = policy::Response::assess(std::move(head), asked_fields(), upstream_->timing(), terms);
  arrival.is_stored = may_keep(response, arrival);
  if (!worker_.config.fixed.disk.shares_cookies) {
    arrival.personal_fields = policy::take_personal_fields(response.head.fields);
  }
  // Without this, a browser does not try to log in through a proxy (RFC 4559 section 6).
  if (policy::asks_connection_to_log_in(response.head)) {
    arrival.personal_fields.add("Proxy-Support", "Session-Based-Authentication");
    arrival.personal_fields.add("Connection", "Proxy-Support");
  }
  const bool is_local = forwarder_.is_for_this_host() || (arrival.way == direct_way && arrival.server.is_loopback());
  const Provenance provenance{body_id, is_local && !request_.is_accelerated};
  arrival.head = Head::make(std::move(response), worker_.shared.identity, provenance);
  return arrival;
}

bool Fetch::may_keep(const policy::Response& response, const Arrival& arrival) const {
  const bool is_odd_part = response.head.status == 206
                               ? !arrival.part
                               : policy::is_mislabelled_part(asked_fields(), {response.head, arrival.length});
  const bool is_kept_elsewhere = upstream_->route() && upstream_->route()->errand == Errand::fetch_for_mesh;
  return request_.is_cacheable() && !transfer_->is_superseded() && !is_odd_part && !is_kept_elsewhere &&
         policy::may_store(asked_fields(), request_.directives, response, arrival.terms);
}

void Fetch::take_notes(const Arrival& arrival) const {
  if (request_.head.method != "GET" || !request_.is_cacheable()) return;
  Shared& shared = worker_.shared;
  const bool is_failure = policy::is_origin_failure(arrival.upstream_status);
  if (!is_failure && is_reloading_) shared.outdated_elsewhere.remove(request_.key);
  if (arrival.part) {
    shared.body_sizes.add(request_.key, arrival.part->total);
  } else if (arrival.is_stored) {
    shared.unshareable.remove(request_.key);
  } else if (transfer_->invites_others() && !transfer_->is_superseded() && !request_.head.fields.has("Authorization")) {
    shared.unshareable.add(request_.key, Clock::now() + (is_failure ? 5s : 120s));
  }
}

void Fetch::confirm() {
  upstream_->take_body();
  const Head& stale = *stale_.head;
  policy::Terms terms = worker_.config.terms_for(request_.key);
  terms.seen_unchanged = stale.freshness.lifetime + stale.freshness.age(WallClock::now());
  http::ResponseHead not_modified = upstream_->head();
  // Some servers label every 304 as HTML, which would make a block page of the package.
  if (terms.rule.is_package) not_modified.fields.erase("Content-Type");
  Arrival arrival = arrival_of(policy::updated(stale.head, std::move(not_modified)), stale.provenance.body_id, terms);
  arrival.confirmed_body = stale_.body;
  take_notes(arrival);

  const http::CacheControl& directives = arrival.head->directives;
  // A word that was for one client neither renews the copy of all, nor takes it from them.
  const bool is_for_one_of_all = directives.is_per_client && !stale.directives.is_per_client;
  if (arrival.is_stored && !is_for_one_of_all) {
    store_.update(arrival.part ? request_.store_key() : request_.key, {arrival.head, stale_.body});
  } else if (directives.no_store || directives.is_private) {
    store_.erase(request_.key, nobody());
  }
  transfer_->publish(std::move(arrival));
}

void Fetch::switch_protocols() {
  Arrival arrival = arrival_of(upstream_->head(), 0, {});
  arrival.personal_fields.add("Connection", "Upgrade");
  arrival.personal_fields.add("Upgrade", "websocket");
  arrival.switched = upstream_->take_connection();
  transfer_->publish(std::move(arrival));
}

void Fetch::arrive() {
  arrival_ = arrival_of(upstream_->head(), random_id(), worker_.config.terms_for(request_.key));
  const http::ResponseHead& head = arrival_.head->head;
  const bool is_block_page = policy::is_block_page(head, arrival_.terms.rule);
  outdates_stored_ =
      stale_ && !is_block_page &&
      policy::outdates_stored(request_.head, {head, arrival_.length}, {stale_.head->head, stale_.body->size()});
  // An error must not push out the response that could stand in for it.
  const bool is_setback = stale_ && policy::is_origin_failure(head.status) && stale_.head->head.status < 400;
  // Nor must one client's copy push out a copy for all that is still good.
  const bool is_for_one_of_all =
      stale_ && !outdates_stored_ && arrival_.head->directives.is_per_client && !stale_.head->directives.is_per_client;
  if (request_.head.method == "GET" && arrival_.is_stored && !is_setback && !is_for_one_of_all) begin_draft();
  stale_ = {};

  arrival_.is_stored = draft_ != nullptr;
  take_notes(arrival_);
  if (draft_) {
    worker_.shared.counters.lifetimes.count(class_of(arrival_.head->freshness.lifetime));
  } else {
    stop_keeping();
  }

  if (can_resume() && !policy::can_be_resumed(head)) seam_.compare_bytes();
  // Taking a live cache for dead costs a detour at most, but only if a second response is likely to be the same.
  if (!can_resume() || (seam_.compares_bytes() && !arrival_.is_stored)) upstream_->stop_watching();
  is_broken_ = !pass_on_body();  // First, so that a small response is whole, and stored, before anyone sees it.
  transfer_->publish(arrival_);
  if (slices_ != nullptr && request_.part) worker_.shared.fetches.take_over(*transfer_);
}

bool Fetch::is_wanted_as_slices() const {
  const auto& [range, total] = arrival_.part.value();
  // Without a strong validator, two slices could never be joined.
  if (range.end > slice_end(range.start) && !policy::strong_validator(arrival_.head->head)) return false;
  if (request_.part) return range.contains(request_.part->range.start);
  // A client's own Range goes upstream when it counts from an end that is not known yet.
  return !stale_ && range.end == total && worker_.config.slices_ranges && request_.ranges() &&
         request_.ranges()->has_suffix();
}

void Fetch::begin_draft() {
  if (!arrival_.part) {
    draft_ = store_.begin(request_.key, arrival_.head, arrival_.length, waiter_);
    if (draft_) transfer_->body().keep_in(draft_->body());
    return;
  }
  if (!is_wanted_as_slices()) return;
  // Slices replace neither a whole response nor each other.
  if (std::exchange(outdates_stored_, false)) store_.erase(request_.key, nobody());
  auto slices = std::make_unique<SliceDraft>(store_, worker_.shared.identity, request_.key, arrival_.head,
                                             *arrival_.part, waiter_);
  if (slices->has_failed()) return;
  meets_other_part_ = transfer_->range().value_or(http::ByteRange{}).end == arrival_.part->range.end;
  transfer_->set_range(arrival_.part->range);
  slices_ = slices.get();
  draft_ = std::move(slices);
}

/// RFC 9111 section 4.4. The client hears of its change only when no crash can bring the old response back.
Task<> Fetch::invalidate() {
  std::vector<std::string> keys{request_.key};
  for (const char* name : {"Location", "Content-Location"}) {
    const auto reference = upstream_->head().fields.get(name);
    const auto url = reference ? request_.url.resolve(*reference) : std::nullopt;
    if (url && url->has_origin_of(request_.url)) keys.push_back(url->to_string());
  }
  for (const std::string& key : keys) std::ignore = co_await purge(worker_, key);
}

Task<> Fetch::relay() {
  const auto progress = [this] {
    const auto remaining = arrival_.length ? std::optional{*arrival_.length - received_} : std::nullopt;
    return UnattendedWatch::Progress{draft_ != nullptr, slices_ != nullptr ? slices_->missing().size() : remaining};
  };
  const auto abandon = [this] {
    is_abandoned_ = true;
    upstream_->abort();
    waiter_->wake();
  };
  const UnattendedWatch watch{worker_, transfer_, progress, abandon};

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
  if (is_broken_) worker_.shared.counters.broken_bodies.Increment();
}

Task<> Fetch::finish_storing() {
  if (slices_ == nullptr) {
    // Otherwise clients that stall would keep in memory all that the disk had yet to take.
    if (!transfer_->body().shrink()) worker_.shared.fetches.remove(*transfer_);
    for (bool is_woken = true; is_woken && !draft_->has_failed() && !transfer_->body().shrink();) {
      is_woken = co_await waiter_->wait(Clock::now() + disk_patience);
    }
  } else if (meets_other_part_ && slices_->missing().size() > 0) {
    const auto source = std::make_shared<SliceSource>(worker_, transfer_->shared_request(), arrival_.head);
    const std::optional<std::string> rest =
        co_await read_all(worker_.executor, source->open(slices_->missing()), slice_size);
    if (rest && !transfer_->is_superseded()) draft_->append(std::make_shared<const std::string>(*rest));
  }
}

bool Fetch::pass_on_body() {
  Chunk chunk = upstream_->take_body();
  const auto fresh = chunk ? seam_.pass(*chunk) : std::nullopt;
  if (!fresh) return false;
  if (fresh->size() < chunk->size()) chunk = std::make_shared<const std::string>(*fresh);
  const std::uint64_t size = received_ + chunk->size();
  transfer_->note_progress(WallClock::now());
  const bool is_done = upstream_->is_done();
  const bool has_body = request_.head.method != "HEAD" && arrival_.head->head.may_have_body();
  if (has_body && arrival_.length && (is_done ? size != *arrival_.length : size > *arrival_.length)) return false;
  if (is_done && !seam_.is_joined()) return false;

  const bool is_block_page =
      received_ == 0 && !arrival_.part && policy::begins_block_page(*chunk, arrival_.head->head, arrival_.terms.rule);
  if (is_block_page) outdates_stored_ = false;
  received_ = size;
  if (draft_ && (transfer_->is_superseded() || is_block_page)) stop_keeping();
  if (draft_ && !chunk->empty()) draft_->append(chunk);
  if (draft_ && draft_->has_failed()) stop_keeping();
  // The store comes first: a client that has the last byte may ask again at once.
  if (draft_ && is_done) draft_->commit();
  if (slices_ != nullptr) transfer_->body().hold_from(slices_->written().start - arrival_.part->range.start);
  transfer_->body().append(std::move(chunk));
  if (is_done) transfer_->body().close(Flow::end);
  return true;
}

void Fetch::stop_keeping() {
  worker_.shared.fetches.remove(*transfer_);
  transfer_->body().stop_keeping();
  transfer_->body().hold_from(UINT64_MAX);
  draft_.reset();
  slices_ = nullptr;
  // What superseded this response may be in the store by now.
  if (outdates_stored_ && !transfer_->is_superseded()) store_.erase(request_.key, nobody());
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
    const bool waits_for_disk = draft_ && (demand == Demand::pause ? slices_ == nullptr : draft_->is_behind());
    if (demand != Demand::pause && !waits_for_disk) co_return true;
    // The clients come first.
    const bool is_woken = co_await waiter_->wait(waits_for_disk ? Clock::now() + disk_patience : Instant::max());
    if (draft_ && (!is_woken || draft_->has_failed())) stop_keeping();
  }
  co_return false;
}

bool Fetch::can_resume() const {
  return upstream_->route() && resumptions_ < max_resumptions && request_.head.method == "GET" &&
         request_.is_replayable();
}

// The rest comes from the origin. Another cache might in turn be reading from this very transfer.
Task<bool> Fetch::resume() {
  if (!can_resume()) co_return false;
  ++resumptions_;
  const Route route = upstream_->route().value();
  // It also cuts a body short when its own upstream does, and that is no fault of its own.
  const bool is_alive = co_await worker_.peers.is_alive(route);
  if (!is_alive) forwarder_.report_failure(route, "It died in the middle of a body.");

  http::ResponseHead begun = arrival_.head->head;
  for (const auto& [name, value] : arrival_.personal_fields) begun.fields.add(name, value);
  http::Fields fields = request_.fields_to_forward(asked_fields(), worker_.shared.identity);
  policy::ask_for_rest(fields, begun, received_);
  auto answer = co_await forwarder_.send_to_origin(fields);
  if (!answer) co_return false;
  const auto overlap = policy::overlap_of_rest((*answer)->head(), begun, received_);
  if (!overlap) co_return false;

  upstream_ = std::move(*answer);
  seam_.expect_again(*overlap);
  worker_.shared.counters.resumed_bodies.Increment();
  co_return true;
}

}  // namespace translucent::cache
