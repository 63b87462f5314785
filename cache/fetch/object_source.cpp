// The bytes that a digest names: from another cache if the plan allows that, and else from the origin.
//
//   open: find_partial ──> ask_caches ──> ask_origin          then the partial copy, the response, and ask_for_rest ...
//
// What had come of a download that was cut is in the store (key.h), and only the rest is asked for.
#include "cache/fetch/entitlement.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/objects.h"
#include "cache/fetch/source.h"
#include "cache/upstream/request_text.h"
#include "common/random.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// In a row, with no new byte between them.
constexpr unsigned max_tries_for_rest = 2;
constexpr unsigned max_cuts = 8;
constexpr Duration time_without_caches = 10min;
constexpr Duration time_as_proven_source = 24h;
constexpr Duration time_for_known_storage = 1h;
/// For less, the way that the bytes take is not worth another request.
constexpr std::uint64_t smallest_to_find_storage = 4 * mebibyte;

class ObjectSource final : public UpstreamSource {
 public:
  explicit ObjectSource(FetchContext& fetch)
      : UpstreamSource{fetch}, request_{fetch.request()}, hints_{fetcher_.state.hints} {}

  Task<FetchOutcome> open() override {
    size_ = request_.plan.size();
    co_await find_partial();
    const bool is_only_for_copy = request_.mesh_role == MeshRole::copy;
    const bool asks_caches = request_.plan.asks_caches() && fetcher_.settings.uses_other_caches &&
                             !request_.has_looped && !hints_.corrupt_elsewhere.has(request_.key(), Clock::now()) &&
                             !(is_only_for_copy && hints_.lately_purged.has(request_.key(), Clock::now()));
    FetchOutcome outcome = Problem{Problem::Kind::not_cached, "No other cache has sent it."};
    if (asks_caches) outcome = co_await ask_caches();
    if (!outcome && outcome.error().kind == Problem::Kind::not_cached && request_.plan.asks_origin()) {
      // A manifest may be wrong about a size.
      if (is_only_listed_) size_.reset();
      outcome = co_await ask_origin(partial_size());
    }
    // The partial copy is as long as the object, or longer.
    const auto bytes = outcome ? bytes_in(*outcome) : std::nullopt;
    if (outcome && partial_ && (outcome->upstream_status == 416 || (bytes && bytes->end <= partial_size()))) {
      forget_partial();
      outcome = co_await ask_origin(0);
    }
    co_return outcome ? begin_object(std::move(*outcome)) : outcome;
  }

  Chunk take() override {
    if (!partial_stream_) return UpstreamSource::take();
    std::vector<std::string_view> pieces;
    partial_flow_ = partial_stream_->poll(pieces, fetch_.waiter);
    fetch_.transfer->note_progress(WallClock::now());
    received_ += size_of(pieces);
    return std::make_shared<const std::string>(fmt::format("{}", fmt::join(pieces, "")));
  }

  Task<bool> receive() override {
    if (!partial_stream_) return UpstreamSource::receive();
    return receive_partial();
  }

  bool is_believed() const override { return is_believed_; }

  bool note_check(bool matches) override {
    const bool has_several_sources = partial_ != nullptr || has_second_cache_;
    if (has_any_partial_) forget_partial();
    if (matches && !request_.plan.asks_caches() && request_.plan.is_anonymous())
      hints_.proven_sources.add(proof_key(request_), Clock::now() + time_as_proven_source);
    if (matches || (!has_several_sources && !sending_cache_)) return UpstreamSource::note_check(matches);
    // Bytes from an earlier download, or from the other cache, may be the wrong ones.
    if (!has_several_sources) blame(*sending_cache_);
    return avoid_caches();
  }

  bool avoid_caches() override {
    hints_.corrupt_elsewhere.add(request_.key(), Clock::now() + time_without_caches);
    return !std::exchange(has_tried_again_, true);
  }

 private:
  std::uint64_t partial_size() const { return partial_ ? partial_->size() : 0; }

  Task<> find_partial() {
    if (!request_.plan.reads_store()) co_return;
    const LookUpOptions with_body;
    const LookUp found = co_await look_up(fetcher_.state.store, partial_key(request_.key()), fetch_.waiter, with_body);
    has_any_partial_ = static_cast<bool>(found.object);
    // Or any host could leave wrong bytes there, for a download from another to trip on, or get what another has sent.
    const auto source = found.object ? http::Url::parse(found.object.head->provenance.url) : Error{};
    if (source && source->has_origin_of(request_.url) &&
        may_ask(request_, found.object.head->provenance.url, fetcher_.upstream.router.destinations()))
      partial_ = found.object.body;
  }

  void forget_partial() {
    fetcher_.state.store.forget(partial_key(request_.key()));
    partial_.reset();
  }

  Task<FetchOutcome> ask(Request request) {
    follower_.reset();
    asked_ = std::move(request);
    follower_.emplace(fetcher_.upstream, asked_, fetch_.control);
    const http::Fields fields = fields_to_forward(asked_, asked_.head.fields, fetcher_.identity);
    Forwarder::Answer answer = co_await follower_->send(fields);
    if (!answer) co_return answer.error();
    exchange_ = std::move(*answer);
    if (!asked_.plan.asks_caches() && exchange_->head().status / 100 == 2) note_storage();
    // Only while it could ask again, with a token that cannot have run out.
    if (request_.plan.is_anonymous() && cuts_ < max_cuts && tries_ == 0) exchange_->watch_path();
    co_return classify_response(asked_, asked_.head.fields, exchange_->head(), upstream_info(*follower_, random_id()),
                                {}, fetcher_.identity);
  }

  Task<FetchOutcome> ask_origin(std::uint64_t offset) {
    if (!request_.plan.spends_login()) return ask(request_for_rest(request_, request_.plan.from_origin(), offset));
    const FetchPlan plan = FetchPlan::confidential(request_.url.to_string()).following(request_.plan.redirects());
    return ask(request_for_rest(request_.with_upstream_login(), plan, offset));
  }

  Task<FetchOutcome> ask_caches_under(const FetchPlan& plan, std::uint64_t offset) {
    cache_plan_ = plan;
    Request asked = request_for_rest(request_, plan, offset);
    if (storage_) asked.note_redirect(*storage_);
    // They know nothing of this cache's rules, and may have it from a place that its client may not ask.
    if (request_.wants_own_source || fetcher_.upstream.router.destinations().has_rules_on_urls())
      asked.head.fields.add(own_source_field, "1");
    return ask(std::move(asked));
  }

  /// The problem is `not_cached` if the origin is to be asked instead.
  Task<FetchOutcome> ask_caches() {
    const Problem none{Problem::Kind::not_cached, "No other cache has sent it."};
    const FetchPlan& plan = request_.plan;
    // The name of a file may go where that of any other response may. Beyond that, it has to be shown public.
    FetchOutcome outcome = Problem{Problem::Kind::no_peer_key};
    if (plan.is_in_outage()) {
      outcome = co_await ask_caches_under(plan, partial_size());
    } else if (!plan.is_offered() && is_file() && request_.url.secure && fetcher_.settings.shares_https) {
      outcome = co_await ask_caches_under(plan.from_caches(false), partial_size());
    }
    if (!outcome && outcome.error().kind == Problem::Kind::no_peer_key && !plan.is_in_outage()) {
      const Result<bool, Problem> may_ask = co_await may_ask_any_cache();
      if (!may_ask || !*may_ask) co_return may_ask ? none : may_ask.error();
      outcome = co_await ask_caches_under(plan.from_caches(true), partial_size());
      if (outcome && is_only_listed_ && !size_ && bytes_in(*outcome) && !is_plausible(*outcome, partial_size(), size_))
        co_await ask_for_size();
    }
    if (!outcome) co_return none;
    if (is_plausible(*outcome, partial_size(), size_)) co_return outcome;
    if (size_ && bytes_in(*outcome) && !is_only_listed_) blame(outcome->server);
    const bool passes_error_on =
        is_file() && outcome->upstream_status >= 400 && outcome->head->provenance.source != Source::clear;
    co_return passes_error_on ? outcome : none;
  }

  bool is_file() const { return !request_.content->protocol->traits.has_private_objects; }
  bool was_repository_public() const {
    return origins_.is_public.find(request_.content->repository_url(request_.url), Clock::now()) == true;
  }

  /// False too if there is none to ask. The problem is the origin's, for which a GET would only wait as long again.
  Task<Result<bool, Problem>> may_ask_any_cache() {
    if (request_.plan.is_offered() || (is_file() && !request_.url.secure)) co_return true;
    const auto storage = is_file() ? std::nullopt : origins_.storage.find(request_.url.host, Clock::now());
    if (storage) storage_ = *storage;
    Listings& listings = fetcher_.state.listings;
    if (const auto listed =
            was_repository_public() ? listings.find(request_.content->digest.value(), Clock::now()) : std::nullopt) {
      is_only_listed_ = true;
      size_ = listed->size;
      co_await find_storage();
      co_return true;
    }
    // A registry's storage may lie on another path than the registry.
    bool is_worth_asking = !is_file() && !storage && !request_.content->is_manifest;
    if (!is_worth_asking) is_worth_asking = co_await has_caches_to_ask();
    if (!is_worth_asking) co_return false;
    if (is_file()) is_only_listed_ = co_await listings.has_link_to(fetcher_.executor, fetcher_.state.store, request_);
    if (is_only_listed_) co_return true;
    co_return co_await ask_whether_public();
  }

  Task<bool> has_caches_to_ask() {
    Request asked = request_;
    if (storage_) asked.note_redirect(*storage_);
    Forwarder forwarder{fetcher_.upstream, asked, fetch_.control};
    co_return co_await forwarder.has_caches_to_ask();
  }

  Task<Result<bool, Problem>> ask_whether_public() {
    const FetchPlan plan = request_.plan.from_origin();
    FetchOutcome answer = co_await ask(probe_for(request_, plan, "HEAD"));
    // Some registries refuse every HEAD of a blob.
    const bool may_take_get = answer && request_.content->is_certain && !is_file() && answer->upstream_status == 401;
    if (answer && (refuses_head(answer->upstream_status) || may_take_get))
      answer = co_await ask(probe_for(request_, plan, "GET"));
    if (answer) exchange_->take_body();  // That frees its connection.
    if (answer && offers_object(answer->head->head)) {
      size_ = size_in(answer->head->head, answer->length);
      storage_ = follower_->last_link();
      if (!storage_ && asked_.head.has_method("HEAD")) co_await find_storage();
      co_return true;
    }
    if (answer ? !is_outage(answer->upstream_status) : !is_outage(answer.error())) co_return false;
    const bool was_public = was_repository_public();
    co_return was_public || answer ? Result<bool, Problem>{was_public} : answer.error();
  }

  /// While a cache's response waits in `exchange_`.
  Task<> ask_for_size() {
    const Request probe = probe_for(request_, request_.plan.from_origin(), "GET");
    RedirectFollower follower{fetcher_.upstream, probe, fetch_.control};
    const http::Fields fields = fields_to_forward(probe, probe.head.fields, fetcher_.identity);
    const Forwarder::Answer answer = co_await follower.send(fields);
    if (answer && offers_object((*answer)->head())) size_ = size_in((*answer)->head(), (*answer)->length());
  }

  /// Many registries answer a HEAD themselves, and redirect only a GET.
  Task<> find_storage() {
    if (is_file() || request_.content->is_manifest) co_return;
    if (const auto storage = origins_.storage.find(request_.url.host, Clock::now())) {
      storage_ = *storage;
      co_return;
    }
    if (size_ < smallest_to_find_storage) co_return;
    const FetchOutcome answer = co_await ask(probe_for(request_, request_.plan.from_origin(), "GET"));
    if (answer) exchange_->take_body();
    if (answer) storage_ = follower_->last_link();
  }

  /// For the origin's answer to a request for a blob.
  void note_storage() {
    const auto& link = follower_->last_link();
    if (is_file() || request_.content->is_manifest || (!link && asked_.head.has_method("HEAD"))) return;
    // Its query is a signature, which no table keeps.
    origins_.storage.add(request_.url.host, Clock::now() + time_for_known_storage,
                         link ? std::optional{http::Url{link->secure, link->host, link->port}} : std::nullopt);
  }

  FetchOutcome begin_object(FetchedHead fetched) {
    const auto bytes = bytes_in(fetched);
    if (fetched.upstream_status / 100 != 2) {
      begin_body(fetched.head->head.may_have_body() ? fetched.length : std::nullopt);
      cuts_ = max_cuts;
      return fetched;
    }
    if (!bytes || bytes->start > partial_size()) {
      return Problem{Problem::Kind::bad_response,
                     fmt::format("{} has not sent the bytes that were asked for.", request_.url.host)};
    }
    if (bytes->start == 0) partial_.reset();
    if (bytes->end != open_end) size_ = bytes->end;
    begin_body(size_);
    joiner_.expect_again(partial_size() - bytes->start);
    has_second_cache_ = false;
    partial_stream_ = partial_ ? partial_->open({0, partial_size()}) : nullptr;
    sending_cache_ = exchange_->route() ? std::optional{fetched.server} : std::nullopt;
    is_believed_ = !partial_ && (request_.url.secure ? fetched.head->provenance.is_believed(false) : !sending_cache_);
    fetched.length = size_;
    fetched.part.reset();
    fetched.partial_size = partial_size();
    return fetched;
  }

  Task<bool> receive_partial() {
    if (partial_flow_ == Flow::waiting) co_await fetch_.waiter->wait(Clock::now() + 5s);
    if (partial_flow_ == Flow::more) co_await yield(fetcher_.executor);
    if (partial_flow_ != Flow::waiting && partial_flow_ != Flow::more) partial_stream_.reset();
    is_broken_ = !partial_stream_ && partial_flow_ != Flow::end;
    co_return true;
  }

  Task<std::optional<std::uint64_t>> ask_for_rest() override {
    const bool asks_caches = co_await prepare_to_resume(*follower_);
    tries_ = std::exchange(offset_of_cut_, received_) == received_ ? tries_ + 1 : 0;
    if (cuts_++ >= max_cuts || tries_ == max_tries_for_rest) co_return std::nullopt;
    FetchOutcome rest = Problem{Problem::Kind::not_cached};
    if (asks_caches && tries_ == 0 && cache_plan_) rest = co_await ask_caches_under(*cache_plan_, received_);
    if (rest && is_plausible(*rest, received_, size_)) {
      has_second_cache_ = has_second_cache_ || rest->server != sending_cache_;
      is_believed_ = is_believed_ && rest->head->provenance.is_believed(false);
    } else {
      rest = co_await ask_origin(received_);
    }
    const auto bytes = rest ? bytes_in(*rest) : std::nullopt;
    if (!bytes || bytes->start > received_) co_return std::nullopt;
    if (!size_ || bytes->end == open_end || bytes->end == *size_) co_return received_ - bytes->start;
    // Whoever began it has lied about the length.
    note_check(false);
    fetch_.not_stored = NotStored::wrong_digest;
    co_return std::nullopt;
  }

  void blame(const IpAddress& cache) const {
    Backoff& corrupt_caches = fetcher_.upstream.corrupt_caches;
    fetcher_.counters.wrong_digests_from_caches.add();
    hints_.corrupt_elsewhere.add(request_.key(), Clock::now() + time_without_caches);
    if (!corrupt_caches.has({cache}, Clock::now())) {
      log::warning("the cache at {} has sent bytes that are not {}, so it is avoided for a while", cache,
                   request_.content->digest.value().to_string());
    }
    corrupt_caches.add({cache}, Clock::now());
  }

  const Request& request_;
  UrlHints& hints_;
  OriginState& origins_ = fetcher_.upstream.origins;
  std::optional<std::uint64_t> size_;
  /// The latest request upstream.
  Request asked_;
  std::optional<RedirectFollower> follower_;

  std::shared_ptr<const Body> partial_;
  std::unique_ptr<BodyStream> partial_stream_;  ///< Until it has been read.
  Flow partial_flow_ = Flow::more;
  bool has_any_partial_ = false;

  std::optional<http::Url> storage_;
  /// A public manifest or index lists it, and the origin has not been asked.
  bool is_only_listed_ = false;
  /// Under which caches were asked.
  std::optional<FetchPlan> cache_plan_;
  std::optional<IpAddress> sending_cache_;
  bool has_second_cache_ = false;
  bool is_believed_ = false;
  bool has_tried_again_ = false;
  unsigned cuts_ = 0;
  unsigned tries_ = 0;
  std::optional<std::uint64_t> offset_of_cut_;
};

}  // namespace

std::unique_ptr<UpstreamSource> object_source(FetchContext& fetch) {
  return std::make_unique<ObjectSource>(fetch);
}

}  // namespace translucent::cache
