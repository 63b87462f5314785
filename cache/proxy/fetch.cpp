#include "cache/proxy/fetch.h"

#include "cache/policy/reuse.h"
#include "cache/policy/storability.h"
#include "cache/policy/validation.h"
#include "cache/proxy/purge.h"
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
  const bool is_about_url = !fetch->request_.pinned_address;
  if (is_about_url && policy::invalidates(fetch->request_.head, fetch->upstream_->head())) co_await fetch->invalidate();
  fetch->arrive();
  co_await fetch->relay();
}

Task<bool> Fetch::ask(bool conditionally) {
  http::Fields fields = request_.fields_to_forward(worker_.shared.identity);
  if (validates(request_, stale_)) policy::make_unconditional(fields);
  if (conditionally) policy::make_conditional(fields, stale_.head->head);

  is_reloading_ = request_.is_cacheable() && worker_.shared.outdated_elsewhere.has(request_.key, Clock::now());
  if (is_reloading_) fields.append_member("Cache-Control", "no-cache");

  auto answer = co_await forwarder_.send(fields);
  if (!answer) {
    transfer_->publish(answer.error());
    co_return false;
  }
  upstream_ = std::move(*answer);
  worker_.shared.activity.note_miss(request_.key, upstream_->route() ? upstream_->route()->way : direct_way);
  co_return true;
}

Arrival Fetch::arrival_of(http::ResponseHead head, std::uint64_t body_id) const {
  const auto& route = upstream_->route();
  Arrival arrival{.length = upstream_->length(),
                  .upstream_status = upstream_->head().status,
                  .way = route ? route->way : direct_way,
                  .server = upstream_->server().address};
  if (const auto part = policy::part_in(head)) {
    arrival.length = arrival.length.value_or(part->range.size());
    const bool is_as_stated = arrival.length == part->range.size() || arrival.upstream_status == 304;
    if (is_as_stated && slice_number_of(*part) == request_.slice) arrival.slice = request_.slice;
  }

  auto response = policy::Response::assess(std::move(head), request_.head.fields, upstream_->timing(),
                                           worker_.config.terms_for(request_.key));
  const Provenance provenance{body_id, arrival.server.is_loopback() && !request_.is_accelerated};
  arrival.head = Head::make(std::move(response), worker_.shared.identity, provenance);
  return arrival;
}

bool Fetch::may_keep(const Arrival& arrival) const {
  const bool is_odd_part = arrival.head->head.status == 206 && !arrival.slice;
  const bool is_kept_elsewhere = upstream_->route() && upstream_->route()->errand == Errand::fetch_for_mesh;
  return request_.is_cacheable() && !transfer_->is_superseded() && !is_odd_part && !is_kept_elsewhere &&
         policy::may_store(request_.head.fields, request_.directives, *arrival.head);
}

/// Any answer to a request for a slice, but that slice, is the response to the URL as a whole.
std::string Fetch::store_key_of(const Arrival& arrival) const {
  return arrival.slice ? request_.store_key() : request_.key;
}

void Fetch::take_notes(const Arrival& arrival) const {
  if (request_.head.method != "GET" || request_.pinned_address) return;
  Shared& shared = worker_.shared;
  const bool is_failure = policy::is_origin_failure(arrival.upstream_status);
  if (!is_failure && is_reloading_) shared.outdated_elsewhere.remove(request_.key);
  if (arrival.is_stored) {
    shared.unshareable.remove(request_.key);
  } else if (transfer_->invites_others() && !transfer_->is_superseded() && !request_.head.fields.has("Authorization")) {
    shared.unshareable.add(request_.key, Clock::now() + (is_failure ? 5s : 120s));
  }
}

void Fetch::confirm() {
  upstream_->take_body();
  Arrival arrival = arrival_of(policy::updated(stale_.head->head, upstream_->head()), stale_.head->provenance.body_id);
  arrival.confirmed_body = stale_.body;
  arrival.is_stored = may_keep(arrival);
  take_notes(arrival);
  if (arrival.is_stored) {
    store_.update(store_key_of(arrival), {arrival.head, stale_.body});
  } else if (arrival.head->directives.no_store || arrival.head->directives.is_private) {
    store_.erase(request_.key, nobody());
  }
  transfer_->publish(std::move(arrival));
}

void Fetch::arrive() {
  arrival_ = arrival_of(upstream_->head(), random_id());
  const http::ResponseHead& head = arrival_.head->head;
  outdates_stored_ = stale_ && policy::outdates_stored(request_.head.fields, head);
  // An error must not push out the response that could stand in for it.
  const bool is_setback = stale_ && policy::is_origin_failure(head.status) && stale_.head->head.status < 400;
  stale_ = {};

  if (request_.head.method == "GET" && may_keep(arrival_) && !is_setback) {
    draft_ = store_.begin(store_key_of(arrival_), arrival_.head, arrival_.length, waiter_);
  }
  arrival_.is_stored = draft_ != nullptr;
  take_notes(arrival_);
  if (draft_) {
    transfer_->body().keep_in(draft_->body());
    worker_.shared.counters.lifetimes.count(class_of(arrival_.head->freshness.lifetime));
  } else {
    stop_keeping();
  }

  if (can_resume() && !policy::can_be_resumed(head)) seam_.compare_bytes();
  // Taking a live cache for dead costs a detour at most, but only if a second response is likely to be the same.
  if (!can_resume() || (seam_.compares_bytes() && !arrival_.is_stored)) upstream_->stop_watching();
  is_broken_ = !pass_on_body();  // First, so that a small response is whole, and stored, before anyone sees it.
  transfer_->publish(arrival_);
}

/// RFC 9111 section 4.4. The client hears of its change only when no crash can bring the old response back.
Task<> Fetch::invalidate() {
  std::vector<std::string> keys{request_.key};
  for (const char* name : {"Location", "Content-Location"}) {
    const auto reference = upstream_->head().fields.get(name);
    const auto url = reference ? request_.url.resolve(*reference) : std::nullopt;
    if (url && url->has_origin_of(request_.url)) keys.push_back(url->to_string());
  }
  for (const std::string& key : keys) co_await purge(worker_, key);
}

Task<> Fetch::relay() {
  while (is_broken_ || !upstream_->is_done()) {
    const bool goes_on = co_await is_wanted();
    if (!goes_on) co_return;
    if (!is_broken_) is_broken_ = !co_await upstream_->receive();
    if (is_broken_) {
      const bool is_resumed = co_await resume();
      if (!is_resumed) break;
    }
    is_broken_ = !pass_on_body();
  }
  if (is_broken_) worker_.shared.counters.broken_bodies.Increment();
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

  received_ = size;
  if (draft_ && !chunk->empty()) draft_->append(chunk);
  if (draft_ && (draft_->has_failed() || transfer_->is_superseded())) stop_keeping();
  // The store comes first: a client that has the last byte may ask again at once.
  if (draft_ && is_done) draft_->commit();
  transfer_->body().append(std::move(chunk));
  if (is_done) transfer_->body().close(Flow::end);
  return true;
}

void Fetch::stop_keeping() {
  worker_.shared.fetches.remove(*transfer_);
  transfer_->body().stop_keeping();
  draft_.reset();
  if (outdates_stored_) store_.erase(request_.key, nobody());
}

Task<bool> Fetch::is_wanted() {
  for (;;) {
    const BodyPipe::Demand demand = transfer_->body().demand(waiter_);
    if (demand != BodyPipe::Demand::pause) co_return demand == BodyPipe::Demand::more;
    // With a draft, it is the disk that holds the body up, and the clients come first.
    const bool is_woken = co_await waiter_->wait(draft_ ? Clock::now() + disk_patience : Instant::max());
    if (draft_ && (!is_woken || draft_->has_failed())) stop_keeping();
  }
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

  http::Fields fields = request_.fields_to_forward(worker_.shared.identity);
  policy::ask_for_rest(fields, arrival_.head->head, received_);
  auto answer = co_await forwarder_.send_to_origin(fields);
  if (!answer) co_return false;
  const auto overlap = policy::overlap_of_rest((*answer)->head(), arrival_.head->head, received_);
  if (!overlap) co_return false;

  upstream_ = std::move(*answer);
  seam_.expect_again(*overlap);
  worker_.shared.counters.resumed_bodies.Increment();
  co_return true;
}

}  // namespace translucent::cache
