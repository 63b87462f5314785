// A response by HTTP's rules. storing.h decides what is asked, and what the answer means for the store.
//
//   open ──> ask ──┬─> confirm             a 304 for the stored response
//                  ├─> switch_protocols    a 101
//                  └─> a head and a body ──> ask_for_rest       a next hop died in the middle of the body
#include "cache/fetch/source.h"
#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"
#include "cache/upstream/request_text.h"
#include "common/random.h"

namespace translucent::cache {
namespace {

/// More than one only where the rest comes through a parent.
constexpr unsigned max_resumptions = 3;

class ResponseSource final : public UpstreamSource {
 public:
  ResponseSource(FetchContext& fetch, std::shared_ptr<BodyStream> upload)
      : UpstreamSource{fetch},
        request_{fetch.request()},
        follower_{fetcher_.upstream, request_, fetch.cancellation, std::move(upload),
                  [&fetch](http::ResponseHead head) { fetch.transfer->add_interim(std::move(head)); }} {}

  Task<FetchOutcome> open() override {
    auto& outdated_elsewhere = fetcher_.state.hints.outdated_elsewhere;
    const Head* const stale = fetch_.stale.head.get();
    const bool is_reload = request_.is_cacheable() && outdated_elsewhere.has(request_.key(), Clock::now());
    bool is_confirmed = false;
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

    // The client hears of its change only when no crash can bring the old response back.
    const std::vector<std::string> outdated = urls_invalidated_by(request_, exchange_->head());
    for (const std::string& url : outdated) std::ignore = co_await fetcher_.purger.purge(url);
    FetchedHead fetched = is_confirmed ? confirm() : begin_response();
    if (is_reload && request_.head.has_method("GET") &&
        !policy::is_origin_failure(fetched.upstream_status, fetched.url_policy.rule))
      outdated_elsewhere.remove(request_.key());
    co_return fetched;
  }

 private:
  const http::Fields& asked_fields() const { return changed_fields_ ? *changed_fields_ : request_.head.fields; }

  FetchedHead classify(http::ResponseHead head, const UpstreamInfo& info, const policy::UrlPolicy& url_policy) const {
    return classify_response(request_, asked_fields(), std::move(head), info, url_policy, fetcher_.identity);
  }

  FetchedHead confirm() {
    exchange_->take_body();
    const auto& [stale, body] = fetch_.stale;
    policy::UrlPolicy url_policy = fetcher_.settings.policy_for(request_.url, request_.shape);
    url_policy.seen_unchanged = stale->freshness.lifetime + stale->freshness.age(WallClock::now());
    http::ResponseHead not_modified = exchange_->head();
    // Some servers label every 304 as HTML, which would make a block page of the package.
    if (url_policy.rule.is_package) not_modified.fields.erase("Content-Type");
    UpstreamInfo stored_body = upstream_info(follower_, stale->provenance.body_id);
    stored_body.length = body->size();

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
    FetchedHead fetched = classify(exchange_->head(), upstream_info(follower_, random_id()),
                                   fetcher_.settings.policy_for(request_.url, request_.shape));
    const http::ResponseHead& head = fetched.head->head;
    begin_body(!request_.head.has_method("HEAD") && head.may_have_body() ? fetched.length : std::nullopt);
    if (!can_resume()) {
      exchange_->stop_watching();
      return fetched;
    }
    begun_ = head;
    for (const auto& [name, value] : fetched.personal_fields) begun_.fields.add(name, value);
    if (!policy::can_be_resumed(head)) joiner_.compare_bytes();
    // Taking a live cache for dead costs a detour at most, but only if a second response is likely to be the same.
    if (joiner_.compares_bytes() && !fetched.is_stored) exchange_->stop_watching();
    return fetched;
  }

  bool can_resume() const {
    return exchange_->route() && resumptions_ < max_resumptions && request_.head.has_method("GET") &&
           request_.is_replayable();
  }

  // The rest comes from the origin. Another cache might in turn be reading from this very transfer.
  Task<std::optional<std::uint64_t>> ask_for_rest() override {
    if (!can_resume()) co_return std::nullopt;
    ++resumptions_;
    co_await follower_.report_broken_body(exchange_->route().value());
    http::Fields fields = fields_to_forward(request_, asked_fields(), fetcher_.identity);
    policy::ask_for_rest(fields, begun_, received_);
    Forwarder::Answer answer = co_await follower_.send_to_origin(fields);
    if (!answer) co_return std::nullopt;
    exchange_ = std::move(*answer);
    co_return policy::overlap_of_rest(exchange_->head(), begun_, received_);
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
