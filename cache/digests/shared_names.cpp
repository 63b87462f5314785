#include "cache/digests/shared_names.h"

#include "cache/digests/choices.h"
#include "cache/fetch/objects.h"
#include "cache/sync/scoped_count.h"
#include "cache/upstream/request_text.h"

namespace translucent::cache {
namespace {

/// The next cache's record of a name may be older than this one's by as much.
constexpr Duration time_as_told = 10min;
constexpr Duration time_before_telling_again = 10s;
constexpr std::size_t max_names_being_told = 256;

bool may_share_name(const Fetcher& fetcher, const Request& request) {
  const CachingSettings& settings = fetcher.settings;
  return settings.uses_other_caches && settings.shares_https && settings.stale_if_offline > 0s && request.url.secure &&
         !request.directives.no_store && !request.plan.is_never_stored();
}

Task<std::optional<NamedObject>> ask_caches_for_name(const Fetcher& fetcher, Request request) {
  FetchControl control;
  Forwarder forwarder{fetcher.upstream, request, control};
  const http::Fields fields = fields_to_forward(request, request.head.fields, fetcher.identity);
  const Forwarder::Answer answer = co_await forwarder.send(fields);
  if (!answer) co_return std::nullopt;
  (*answer)->take_body();  // That frees its connection.
  co_return request.content.value().protocol->named_by((*answer)->head(), (*answer)->length());
}

Task<> tell(const Fetcher& fetcher, Request request, std::string hint) {
  const ScopedCount telling{fetcher.counters.names_being_told};
  std::optional<NamedObject> named = co_await ask_caches_for_name(fetcher, request);
  if (named) co_return;
  // This may have been the first request, for which a far router's answer came too late.
  const auto pause = Waiter::make(fetcher.executor);
  co_await pause->wait(Clock::now() + 1s);
  named = co_await ask_caches_for_name(fetcher, request);
  if (!named) fetcher.state.hints.told_names.add(hint, Clock::now() + time_before_telling_again);
}

}  // namespace

void tell_next_cache(const Fetcher& fetcher, const Request& request, const NamedObject& named) {
  if (!may_share_name(fetcher, request) || fetcher.counters.names_being_told >= max_names_being_told) return;
  std::string hint = request.url.to_string() + " " + named.digest.to_string();
  auto& told = fetcher.state.hints.told_names;
  if (told.has(hint, Clock::now())) return;
  told.add(hint, Clock::now() + time_as_told);
  // As a reload, so that no stored copy of the name ends its way.
  Request telling = own_request(request, as_anyone(request).from_caches(false), "HEAD").as_reload();
  spawn(fetcher.executor, tell(fetcher, std::move(telling), std::move(hint)));
}

Task<std::optional<NamedObject>> name_from_caches(const Fetcher& fetcher, std::shared_ptr<const Request> request) {
  if (!may_share_name(fetcher, *request)) co_return std::nullopt;
  co_return co_await ask_caches_for_name(fetcher, own_request(*request, as_anyone(*request).in_outage(false), "HEAD"));
}

}  // namespace translucent::cache
