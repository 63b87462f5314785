#include "cache/access/group_list.h"

#include <fstream>

#include "cache/proxy/deferred_stream.h"
#include "cache/proxy/responder.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr std::size_t max_list_size = mebibyte;
constexpr Duration retry_interval = 5s;

/// It goes past every other cache, since any of them could answer with a list of its own.
std::shared_ptr<const Request> request_for(const http::Url& url) {
  const http::Fields fields{{"Cache-Control", "no-cache, no-store"}};
  return std::make_shared<const Request>(Request{.head = {.method = "GET", .target = url.to_string(), .fields = fields},
                                                 .url = url,
                                                 .key = url.to_string(),
                                                 .directives = http::CacheControl::of_request(fields),
                                                 .skips_other_caches = true,
                                                 .is_accelerated = true});
}

}  // namespace

GroupList::GroupList(Worker& worker, const std::filesystem::path& directory)
    : worker_{worker},
      copy_{directory.empty() ? "" : directory / "groups"},
      failures_{worker.shared.metrics.counter("cache_failed_group_refreshes_total",
                                              "Fetches of --group-url that gave no good list.")} {
  if (auto saved = read_small_file(copy_)) text_ = std::move(*saved);
  spawn(worker.executor, refresh());
}

ClientAccess GroupList::access_for(const Config& config) {
  news_.reset();
  std::unique_lock lock{mutex_};
  const auto text = text_;
  const bool must_save = !std::exchange(is_saved_, true) && !copy_.empty();
  lock.unlock();

  if (must_save) {
    const std::string draft = copy_.string() + ".new";
    std::error_code failure;
    if (std::ofstream{draft, std::ios::binary} << *text << std::flush) std::filesystem::rename(draft, copy_, failure);
  }
  const auto access = config.group_url && text ? config.client_rules.resolve(*text, "") : Error{};
  return access ? *access : config.client_rules.resolve_without_list();
}

Task<> GroupList::refresh() {
  const auto pause = Waiter::make(worker_.executor);
  std::optional<http::Url> fetched;
  for (Instant due;; co_await pause->wait(Clock::now() + std::min<Duration>(worker_.config.group_refresh, 1s))) {
    const auto url = worker_.config.group_url;
    if (!url || (url == fetched && Clock::now() < due)) continue;
    fetched = url;
    const auto text = co_await fetch(*url);
    const auto access = text ? worker_.config.client_rules.resolve(*text, url->to_string()) : text.error();
    due = Clock::now() + std::min(worker_.config.group_refresh, access ? Duration::max() : retry_interval);
    if (!access) {
      failures_.Increment();
      failure_log_.warning("the groups stay as they were, since --group-url gave no good list: {}",
                           access.error().message);
      continue;
    }
    const std::scoped_lock lock{mutex_};
    if (std::exchange(text_, *text) == *text) continue;
    is_saved_ = false;
    news_.ring();
  }
}

Task<Result<std::string>> GroupList::fetch(http::Url url) {
  Reply reply = co_await Responder::answer(worker_, request_for(url));
  const std::optional<std::string> text = co_await read_all(worker_.executor, std::move(reply.body), max_list_size);
  if (!text) co_return error("it is cut short, or over 1 MiB");
  if (reply.head->head.status != 200) co_return error("status {} ({})", reply.head->head.status, reply.handling.detail);
  co_return *text;
}

}  // namespace translucent::cache
