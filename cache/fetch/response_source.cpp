// A response by HTTP's rules. storing.h decides what is asked, and what the answer means for the store.
//
//   open ──> ask ──┬─> confirm             a 304 for the stored response
//                  ├─> switch_protocols    a 101
//                  └─> a head and a body ──> ask_for_rest       a next hop died in the middle of the body, or the path
//                  to the origin did
#include "cache/fetch/private_copies.h"
#include "cache/fetch/stand_ins.h"
#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"
#include "cache/upstream/request_text.h"
#include "common/random.h"

namespace translucent::cache {
namespace {

constexpr unsigned max_resumptions = 3;

class ResponseSource final : public UpstreamSource {
 public:
  ResponseSource(FetchContext& fetch, std::shared_ptr<BodyStream> upload)
      : UpstreamSource{fetch},
        request_{fetch.request()},
        follower_{fetcher_.upstream, request_, fetch.control, std::move(upload),
                  [&fetch](http::ResponseHead head) { fetch.transfer->add_interim(std::move(head)); }} {}

  Task<FetchOutcome> open() override {
    UrlHints& hints = fetcher_.state.hints;
    const bool is_copy = request_.mesh_role == MeshRole::copy;
    const Head* const stale = fetch_.stale.head.get();
    // A copy comes from the owner, which a purge has reached too, if perhaps a moment later.
    auto& distrusted = is_copy ? hints.lately_purged : hints.outdated_elsewhere;
    const bool is_reload = request_.is_cacheable() && distrusted.has(request_.key(), Clock::now());
    bool is_confirmed = false;
    fetch_.control.has_stale_copy = stale != nullptr && can_stand_in(*stale);
    // A copy's request says how young the response has to be, which is no guard where this cache has none.
    fetch_.control.is_outdated_in_mesh =
        (!is_copy || stale == nullptr) && hints.outdated_in_mesh.has(request_.key(), Clock::now());
    // A 304 may be about some other version, of which this cache has no bytes. The second request has no condition.
    for (bool is_conditional = validates(request_, stale);; is_conditional = false) {
      changed_fields_ = changed_fields(request_, stale, {is_conditional, is_reload, fetch_.transfer->range()});
      const http::Fields fields = fields_to_forward(request_, asked_fields(), fetcher_.identity);
      Forwarder::Answer answer = co_await follower_.send(fields);
      if (!answer) co_return answer.error();
      exchange_ = std::move(*answer);
      if (!is_conditional || exchange_->head().status != 304) break;
      is_confirmed = policy::confirms(exchange_->head(), stale->head);
      if (is_confirmed) break;
    }
    if (exchange_->head().status == 101) co_return switch_protocols();
    if (stale != nullptr && keeps_removed(*stale))
      co_return Problem{Problem::Kind::removed, fmt::format("{} no longer has it.", request_.url.host)};

    // The client hears of its change only when no crash can bring the old response back.
    const std::vector<std::string> outdated = urls_invalidated_by(request_, exchange_->head());
    std::set<std::string> keys(outdated.begin(), outdated.end());
    if (!keys.empty()) std::ignore = co_await fetcher_.purger.purge(std::move(keys));
    FetchedHead fetched = is_confirmed ? confirm() : begin_response();
    if (fetched.is_stored && request_.shape != nullptr)
      fetcher_.state.listings.note_page(request_, *fetched.head, Clock::now());
    if (!request_.head.has_method("GET") || policy::is_origin_failure(fetched.upstream_status, fetched.url_policy.rule))
      co_return fetched;
    if (is_reload) hints.outdated_elsewhere.remove(request_.key());
    const bool may_be_news = !is_confirmed && (stale != nullptr || is_reload || request_.is_reload());
    if (may_be_news && fetched.way != way::mesh && fetcher_.settings.uses_other_caches)
      hints.outdated_in_mesh.add(request_.key(), Instant::max());
    co_return fetched;
  }

 private:
  const http::Fields& asked_fields() const { return changed_fields_ ? *changed_fields_ : request_.head.fields; }

  /// A cache that works alone has no other cache's wait to add to its own, and gives DNS all its time.
  bool can_stand_in(const Head& stale) const {
    return (fetcher_.settings.uses_other_caches || request_.is_from_cache()) &&
           policy::may_serve_offline(request_.directives, stale,
                                     stand_in_terms(fetcher_, request_.key(), own_policy().rule), WallClock::now());
  }

  bool keeps_removed(const Head& stale) {
    const unsigned status = exchange_->head().status;
    if (status < 400) fetcher_.state.hints.removed.remove(request_.key());
    // Many origins say 404 to a key that they do not know.
    return policy::is_gone(status) && !request_.has_credentials() && stale.head.status < 400 &&
           judge_removal(fetcher_, request_.key()) != Removal::remove_copy;
  }

  policy::UrlPolicy own_policy() const {
    policy::UrlPolicy made = fetcher_.settings.policy_for(request_.url, request_.shape);
    made.is_pinned = fetcher_.state.store.pins().has(request_.key());
    return made;
  }

  FetchedHead classify(http::ResponseHead head, const UpstreamInfo& info, const policy::UrlPolicy& url_policy) const {
    return classify_response(request_, asked_fields(), std::move(head), info, url_policy, fetcher_.identity);
  }

  FetchedHead confirm() {
    exchange_->take_body();
    const auto& [stale, body] = fetch_.stale;
    policy::UrlPolicy url_policy = own_policy();
    url_policy.seen_unchanged = stale->freshness.lifetime + stale->freshness.age(WallClock::now());
    http::ResponseHead not_modified = exchange_->head();
    // Some servers label every 304 as HTML, which would make a block page of the package.
    if (url_policy.rule.is_package) not_modified.fields.erase("Content-Type");
    UpstreamInfo stored_body = upstream_info(follower_, stale->provenance.body_id);
    stored_body.length = body->size();
    // Only a validator vouches for those bytes, which is too little for other caches.
    stored_body.stays_in_this_cache |=
        stale->provenance.stays_in_this_cache || (request_.url.secure && !stale->provenance.is_believed(false));

    FetchedHead fetched = classify(policy::updated(stale->head, std::move(not_modified)), stored_body, url_policy);
    fetched.confirmed_body = body;
    Store& store = fetcher_.state.store;
    switch (plan_renewal(fetched, *stale)) {
      case NotModifiedAction::update:
        fetch_.transfer->unless_superseded([&] {
          store.update(fetched.part ? request_.store_key() : request_.key(), {fetched.head, fetched.confirmed_body});
        });
        break;
      case NotModifiedAction::erase: store.erase(request_.key(), nobody()); break;
      case NotModifiedAction::leave: break;
    }
    return fetched;
  }

  FetchedHead switch_protocols() {
    FetchedHead fetched = classify(exchange_->head(), upstream_info(follower_, 0), {});
    fetched.personal_fields.add("Connection", "Upgrade");
    fetched.personal_fields.add("Upgrade", "websocket");
    fetched.tunnel_connection = exchange_->take_connection();
    return fetched;
  }

  FetchedHead begin_response() {
    FetchedHead fetched = classify(exchange_->head(), upstream_info(follower_, random_id()), own_policy());
    if (request_.plan.is_proved()) fetched = as_private_copy(std::move(fetched), request_, fetcher_.identity);
    const http::ResponseHead& head = fetched.head->head;
    begin_body(!request_.head.has_method("HEAD") && head.may_have_body() ? fetched.length : std::nullopt);
    const auto is_worth_watching = [&] {
      const bool has_come_whole = length_ && *length_ <= exchange_->bytes_at_hand();
      // A token or a signature may have run out by the time of a second request.
      const bool may_expire = request_.has_credentials() || request_.url.path() != request_.url.target;
      return !has_come_whole && (!may_expire || fetched.is_stored) &&
             (policy::can_be_resumed(head) || fetched.url_policy.rule.is_package);
    };
    if (!can_resume() || (!exchange_->route() && !is_worth_watching())) {
      exchange_->stop_watching();
      return fetched;
    }
    exchange_->watch_path();
    begun_ = head;
    for (const auto& [name, value] : fetched.personal_fields) begun_.fields.add(name, value);
    if (!policy::can_be_resumed(head)) joiner_.compare_bytes();
    // Taking a live cache for dead costs a detour at most, but only if a second response is likely to be the same.
    if (joiner_.compares_bytes() && !fetched.is_stored) exchange_->stop_watching();
    return fetched;
  }

  bool can_resume() const {
    return resumptions_ < max_resumptions && request_.head.has_method("GET") && request_.is_replayable();
  }

  Task<std::optional<std::uint64_t>> ask_for_rest() override {
    if (!can_resume() || !(exchange_->route() || exchange_->has_lost_path())) co_return std::nullopt;
    ++resumptions_;
    const bool was_keyed = exchange_->route() && exchange_->route()->is_keyed;
    const bool asks_caches = co_await prepare_to_resume(follower_);
    http::Fields fields = fields_to_forward(request_, asked_fields(), fetcher_.identity);
    policy::ask_for_rest(fields, begun_, received_);
    if (asks_caches) {
      Forwarder::Answer answer = co_await follower_.send(fields);
      if (!answer) co_return std::nullopt;
      // The store records how the start came, so the rest may come no worse.
      const std::optional<Route> route = (*answer)->route();
      const auto overlap = route && was_keyed && !route->is_keyed ? std::nullopt : take_rest(std::move(*answer));
      if (overlap || !route) co_return overlap;
    }
    Forwarder::Answer answer = co_await follower_.send_to_origin(fields);
    co_return answer ? take_rest(std::move(*answer)) : std::nullopt;
  }

  std::optional<std::uint64_t> take_rest(std::unique_ptr<UpstreamExchange> exchange) {
    exchange_ = std::move(exchange);
    if (can_resume()) exchange_->watch_path();
    return policy::overlap_of_rest(exchange_->head(), begun_, received_);
  }

  const Request& request_;
  RedirectFollower follower_;
  /// What the origin is asked with, where that is not what the client sent.
  std::optional<http::Fields> changed_fields_;
  /// The head of the body, if that can be resumed.
  http::ResponseHead begun_;
  unsigned resumptions_ = 0;
};

}  // namespace

std::unique_ptr<UpstreamSource> response_source(FetchContext& fetch, std::shared_ptr<BodyStream> upload) {
  return std::make_unique<ResponseSource>(fetch, std::move(upload));
}

}  // namespace translucent::cache
