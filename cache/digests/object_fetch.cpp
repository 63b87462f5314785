#include "cache/digests/object_fetch.h"

#include "cache/body/memory_body.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/unattended.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/privacy.h"
#include "cache/routing/route.h"
#include "cache/store/key.h"
#include "cache/store/slice.h"
#include "common/formats/manifest.h"
#include "common/random.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// In a row, with no new byte between them.
constexpr unsigned max_tries_for_rest = 2;
constexpr unsigned max_cuts = 8;
constexpr std::uint64_t smallest_partial = mebibyte;

FetchedHead outline_of(const Reply& reply) {
  return {.head = reply.head,
          .upstream_status = reply.cache_status.upstream_status,
          .way = reply.cache_status.detail,
          .server = reply.cache_status.server.value_or(IpAddress{})};
}

/// A response that is passed on as it came, but for what was meant for one client.
FetchedHead unchecked(const Reply& reply, std::string bytes) {
  FetchedHead fetched = outline_of(reply);
  fetched.length = bytes.size();
  fetched.confirmed_body = MemoryBody::of(std::move(bytes));
  return fetched;
}

}  // namespace

ObjectFetch::ObjectFetch(const ObjectFetcher& fetcher, std::shared_ptr<Transfer> transfer, Audience audience)
    : fetcher_{fetcher},
      store_{fetcher.state.store},
      transfer_{std::move(transfer)},
      request_{transfer_->request()},
      content_{request_.content.value()},
      audience_{audience},
      waiter_{Waiter::make(fetcher.executor)},
      size_{content_.size} {}

ObjectFetch::~ObjectFetch() {
  keep_partial();
  fetcher_.state.fetches.remove(*transfer_);
  transfer_->publish(Problem{Problem::Kind::overloaded, "The cache had to give this request up."});
  transfer_->body().close(Flow::broken);
}

Task<> ObjectFetch::run(std::unique_ptr<ObjectFetch> fetch) {
  ObjectSources& sources = fetch->fetcher_.sources;
  co_await fetch->find_partial();
  std::optional<Reply> from_cache;
  if (fetch->audience_ == Audience::anyone)
    from_cache = co_await sources.ask_caches(fetch->transfer_->shared_request(), fetch->partial_size(), fetch->size_);
  if (from_cache) {
    const bool is_done = co_await fetch->take(std::move(*from_cache));
    if (is_done) co_return;
  }
  Reply reply = co_await sources.ask_origin(fetch->request_, fetch->audience_, fetch->partial_size());
  if (fetch->partial_ && reply.head->head.status == 416) {
    fetch->store_.forget(partial_key(fetch->request_.key));
    fetch->partial_.reset();
    reply = co_await sources.ask_origin(fetch->request_, fetch->audience_, 0);
  }
  const bool is_done = co_await fetch->take(std::move(reply));
  // They came through a parent, and there is no other way.
  if (!is_done) fetch->transfer_->publish(fetch->mismatch());
}

Task<> ObjectFetch::find_partial() {
  const http::Fields no_fields;
  const LookUpOptions with_body;
  const LookUp found = co_await look_up(store_, partial_key(request_.key), no_fields, waiter_, with_body);
  // Or any host could leave wrong bytes there, for a download from another to trip on.
  const auto source = found.object ? http::Url::parse(found.object.head->provenance.url) : Error{};
  if (source && source->has_origin_of(request_.url)) partial_ = found.object.body;
}

Task<bool> ObjectFetch::take(Reply reply) {
  const auto bytes = reply.problem ? std::nullopt : bytes_in(reply);
  if (!bytes || bytes->start > partial_size()) {
    co_await publish_refusal(std::move(reply));
    co_return true;
  }
  if (bytes->start == 0) partial_.reset();
  if (bytes->end != open_end) size_ = bytes->end;
  sending_cache_ = is_from_cache(reply) ? reply.cache_status.server : std::nullopt;
  is_believed_ = !partial_ && is_believed(request_, reply);
  check_ = std::make_shared<DigestCheck>(content_.digest.value(), fetcher_.hashers, waiter_);

  const bool is_manifest = content_.kind == formats::ContentName::Kind::manifest;
  const std::uint64_t largest = is_manifest ? formats::max_manifest_size : largest_small_object;
  std::string first_bytes;
  if (!partial_ && (is_manifest || size_.value_or(0) <= largest)) {
    const Flow flow =
        co_await read_into(fetcher_.executor, *reply.body, first_bytes, size_ ? std::min(*size_, largest) : largest);
    if (flow != Flow::more || size_ || is_manifest) {
      co_return co_await take_small(std::move(reply), std::move(first_bytes),
                                    flow != Flow::broken && flow != Flow::lost);
    }
  }
  co_await take_large(std::move(reply), std::move(first_bytes));
  co_return true;
}

Task<> ObjectFetch::publish_refusal(Reply reply) {
  fetcher_.state.fetches.remove(*transfer_);
  if (reply.problem) co_return transfer_->publish(*reply.problem);
  if (reply.head->head.status / 100 == 2) {
    co_return transfer_->publish(Problem{
        Problem::Kind::bad_response, fmt::format("{} has not sent the bytes that were asked for.", request_.url.host)});
  }
  const std::optional<std::string> text =
      co_await read_all(fetcher_.executor, std::move(reply.body), largest_small_object);
  transfer_->publish(unchecked(reply, text.value_or("")));
}

Task<bool> ObjectFetch::take_small(Reply reply, std::string bytes, bool is_whole) {
  const auto chunk = std::make_shared<const std::string>(std::move(bytes));
  check_->add(chunk);
  const bool matches = co_await matches_digest();
  if (!matches && is_whole) fetcher_.sources.report_wrong_bytes(request_, sending_cache_);
  if (!matches && sending_cache_) co_return false;

  // Only the bytes are checked, so only they can tell their type.
  const auto manifest = matches && content_.is_in_registry() ? formats::Manifest::parse(*chunk) : std::nullopt;
  if (matches && (manifest || content_.kind != formats::ContentName::Kind::manifest)) {
    size_ = chunk->size();
    FetchedHead fetched = begin_object(reply, manifest ? manifest->media_type : any_bytes);
    fetched.confirmed_body = MemoryBody::of(*chunk);
    pass_on(chunk);
    if (store_write_) std::exchange(store_write_, nullptr)->commit();
    transfer_->publish(std::move(fetched));
  } else if (!is_whole) {
    transfer_->publish(
        Problem{Problem::Kind::closed_early, fmt::format("{} has cut the body short.", request_.url.host)});
  } else if (tolerates_mismatch() && chunk->size() <= size_.value_or(formats::max_manifest_size)) {
    transfer_->publish(unchecked(reply, *chunk));
  } else if (sending_cache_) {
    co_return false;
  } else {
    transfer_->publish(mismatch());
  }
  co_return true;
}

Task<> ObjectFetch::take_large(Reply reply, std::string first_bytes) {
  transfer_->publish(begin_object(reply, any_bytes));
  const auto progress = [this] {
    return UnattendedWatch::Progress{store_write_ != nullptr, size_ ? std::optional{*size_ - received_} : std::nullopt};
  };
  const auto abandon = [this] {
    is_abandoned_ = true;
    waiter_->wake();
  };
  const UnattendedWatch watch{fetcher_.executor,
                              fetcher_.settings.max_unattended,
                              fetcher_.state.fetches,
                              fetcher_.counters,
                              transfer_,
                              progress,
                              abandon};

  const std::uint64_t offset = bytes_in(reply).value().start + first_bytes.size();
  const auto start = partial_ ? partial_ : MemoryBody::of(std::move(first_bytes));
  const auto start_stream = start->open({0, start->size()});
  Ending ending = co_await relay(*start_stream, 0);
  if (ending == Ending::complete) ending = co_await relay(*reply.body, offset);
  reply.body.reset();
  if (ending == Ending::cut || (ending == Ending::complete && received_ < size_)) ending = co_await relay_rest();
  co_await finish(ending);
}

Task<ObjectFetch::Ending> ObjectFetch::relay(BodyStream& stream, std::uint64_t offset) {
  for (std::vector<std::string_view> pieces;; pieces.clear()) {
    const bool goes_on = co_await is_wanted();
    if (!goes_on) co_return Ending::unwanted;
    const Flow flow = stream.poll(pieces, waiter_);
    for (std::string_view piece : pieces) {
      const std::uint64_t repeated = std::min<std::uint64_t>(received_ - offset, piece.size());
      offset += piece.size();
      piece.remove_prefix(repeated);
      if (received_ + piece.size() > size_.value_or(open_end)) co_return Ending::too_long;
      if (piece.empty()) continue;
      const Chunk chunk = stream.keep(piece);
      check_->add(chunk);
      received_ += chunk->size();
      // Where the length is not known, the end of the framing is what completes a body.
      if (received_ == size_) held_back_ = chunk;
      if (received_ != size_) pass_on(chunk);
    }
    if (flow == Flow::end || received_ == size_) co_return Ending::complete;
    if (flow == Flow::broken || flow == Flow::lost) co_return Ending::cut;
    if (flow == Flow::waiting) co_await waiter_->wait(Clock::now() + 5s);
    if (flow == Flow::more) co_await yield(fetcher_.executor);
  }
}

Task<ObjectFetch::Ending> ObjectFetch::relay_rest() {
  for (unsigned cuts = 0, tries = 0; cuts < max_cuts && tries < max_tries_for_rest; ++cuts) {
    const std::uint64_t before = received_;
    const Reply reply = co_await fetcher_.sources.ask_origin(request_, audience_, received_);
    const auto bytes = reply.problem ? std::nullopt : bytes_in(reply);
    if (!bytes || bytes->start > received_) break;
    // The cache that began it has lied about the length.
    if (size_ && bytes->end != open_end && bytes->end != *size_) co_return Ending::too_long;
    fetcher_.counters.resumed_bodies.Increment();
    const Ending ending = co_await relay(*reply.body, bytes->start);
    if (ending != Ending::cut) co_return ending == Ending::complete&& received_ < size_ ? Ending::cut : ending;
    tries = received_ > before ? 0 : tries + 1;
  }
  co_return Ending::cut;
}

Task<> ObjectFetch::finish(Ending ending) {
  if (ending == Ending::cut || ending == Ending::unwanted) co_return;
  bool matches = false;
  if (ending == Ending::complete) matches = co_await matches_digest();
  if (!matches) {
    stop_storing(NotStored::wrong_digest);
    // Bytes from an earlier download may be the wrong ones.
    if (!partial_) fetcher_.sources.report_wrong_bytes(request_, sending_cache_);
    if (partial_) fetcher_.state.hints.corrupt_elsewhere.add(request_.key, Clock::now() + 10min);
  }
  store_.forget(partial_key(request_.key));
  if (!matches && (ending == Ending::too_long || !tolerates_mismatch())) co_return;

  // The store comes first: a client that has the last byte may ask again at once.
  if (store_write_ && transfer_->is_superseded()) stop_storing(NotStored::purged);
  const std::unique_ptr<StoreWrite> written = std::move(store_write_);
  if (written && held_back_) written->append(held_back_);
  if (written) written->commit();
  if (held_back_) transfer_->body().append(held_back_);
  transfer_->body().close(Flow::end);
  fetcher_.state.fetches.remove(*transfer_);
  // Otherwise clients that stall would keep in memory all that the disk had yet to take.
  for (bool is_woken = true; is_woken && written && !written->has_failed() && !transfer_->body().shrink();) {
    is_woken = co_await waiter_->wait(Clock::now() + disk_timeout);
  }
}

Task<bool> ObjectFetch::is_wanted() {
  using Demand = BodyPipe::Demand;
  while (!is_abandoned_) {
    const Demand demand = transfer_->body().demand(waiter_);
    if (demand == Demand::none) break;
    const bool waits_for_disk = store_write_ && (demand == Demand::pause || store_write_->is_behind());
    if (demand != Demand::pause && !waits_for_disk && !check_->is_behind()) co_return true;
    const bool is_woken = co_await waiter_->wait(waits_for_disk ? Clock::now() + disk_timeout : Instant::max());
    if (store_write_ && (!is_woken || store_write_->has_failed())) stop_storing(NotStored::too_large);
  }
  co_return false;
}

Task<bool> ObjectFetch::matches_digest() {
  for (;;) {
    if (const auto verdict = check_->verdict()) co_return *verdict;
    co_await waiter_->wait();
  }
}

FetchedHead ObjectFetch::begin_object(const Reply& reply, std::string_view type) {
  const WallTime now = WallClock::now();
  FetchedHead fetched = outline_of(reply);
  auto head = object_head(content_.digest.value(), type, audience_, reply.head->head.fields);
  fetched.head = Head::make(policy::Response::assess(std::move(head), {}, {now, now}), fetcher_.identity,
                            {random_id(), reply.head->provenance.is_local, Source::digest, request_.url.to_string()});
  fetched.length = size_;
  fetched.is_believed = is_believed_;
  if (request_.directives.no_store)
    fetched.not_stored = request_.is_never_stored ? NotStored::never_store : NotStored::client_says_no_store;
  if (fetched.way == way::mesh) fetched.not_stored = NotStored::kept_by_mesh;
  if (size_ > fetcher_.settings.max_object_size) fetched.not_stored = NotStored::over_size_limit;
  if (fetched.not_stored == NotStored::none) {
    store_write_ = store_.begin(request_.key, fetched.head, size_, waiter_);
    if (!store_write_) fetched.not_stored = NotStored::too_large;
  }
  fetcher_.counters.recent.note(content_.digest->to_string(), fetched.not_stored);
  fetched.is_stored = store_write_ != nullptr;
  if (store_write_) {
    transfer_->body().keep_in(store_write_->body());
    fetcher_.counters.lifetimes.count(LifetimeClass::longer);
  }
  return fetched;
}

void ObjectFetch::pass_on(const Chunk& chunk) {
  transfer_->note_progress(WallClock::now());
  if (store_write_ && !chunk->empty()) store_write_->append(chunk);
  if (store_write_ && store_write_->has_failed()) stop_storing(NotStored::too_large);
  if (store_write_ && transfer_->is_superseded()) stop_storing(NotStored::purged);
  if (store_write_ && received_ > fetcher_.settings.max_object_size) stop_storing(NotStored::over_size_limit);
  transfer_->body().append(chunk);
}

void ObjectFetch::stop_storing(NotStored reason) {
  fetcher_.counters.recent.note(content_.digest.value().to_string(), reason);
  fetcher_.state.fetches.remove(*transfer_);
  transfer_->body().stop_keeping();
  store_write_.reset();
}

void ObjectFetch::keep_partial() {
  if (store_write_) fetcher_.counters.recent.note(content_.digest.value().to_string(), NotStored::cut_short);
  if (!store_write_ || transfer_->is_superseded() || received_ <= std::max(partial_size(), smallest_partial)) return;
  store_write_->change_key(partial_key(request_.key));
  store_write_->commit();
}

bool ObjectFetch::tolerates_mismatch() const {
  // Another cache would take them for this one's fault.
  return !content_.is_certain && is_believed_ && request_.intercepts == 0;
}

Problem ObjectFetch::mismatch() const {
  return {Problem::Kind::wrong_digest, fmt::format("The bytes from {} do not have the digest {}.", request_.url.host,
                                                   content_.digest.value().to_string())};
}

}  // namespace translucent::cache
