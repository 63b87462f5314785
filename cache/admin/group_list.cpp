#include "cache/admin/group_list.h"

#include "cache/net/deferred_stream.h"
#include "cache/net/waiter.h"
#include "cache/store/disk/disk_set.h"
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
                                                 .plan = FetchPlan::ordinary(url.to_string()).from_origin(),
                                                 .directives = http::CacheControl::of_request(fields),
                                                 .is_accelerated = true});
}

}  // namespace

GroupList::GroupList(const Executor& executor, const GroupSettings& settings, Subrequests& subrequests,
                     Metrics& metrics, DiskSet& disks)
    : executor_{executor},
      settings_{settings},
      subrequests_{subrequests},
      disks_{disks},
      failures_{
          metrics.counter("cache_failed_group_refreshes_total", "Fetches of --group-url that gave no good list.")},
      text_{disks.read_file("groups")} {
  spawn(executor, refresh());
}

ClientAccess GroupList::access_for(const GroupSettings& settings) {
  changed_.reset();
  std::unique_lock lock{mutex_};
  const auto text = text_;
  const bool must_save = !std::exchange(is_saved_, true);
  lock.unlock();

  if (must_save) disks_.keep_file("groups", *text);
  const auto access = settings.url && text ? settings.rules.resolve(*text, "") : Error{};
  return access ? *access : settings.rules.resolve_without_list();
}

Task<> GroupList::refresh() {
  const auto pause = Waiter::make(executor_);
  std::optional<http::Url> fetched;
  for (Instant due;; co_await pause->wait(Clock::now() + std::min<Duration>(settings_.refresh, 1s))) {
    const auto url = settings_.url;
    if (!url || (url == fetched && Clock::now() < due)) continue;
    fetched = url;
    const auto text = co_await fetch(*url);
    const auto access = text ? settings_.rules.resolve(*text, url->to_string()) : text.error();
    due = Clock::now() + std::min(settings_.refresh, access ? Duration::max() : retry_interval);
    if (!access) {
      failures_.add();
      failure_log_.warning("the groups stay as they were, since --group-url gave no good list: {}",
                           access.error().message);
      continue;
    }
    const std::scoped_lock lock{mutex_};
    if (std::exchange(text_, *text) == *text) continue;
    is_saved_ = false;
    changed_.notify();
  }
}

Task<Result<std::string>> GroupList::fetch(http::Url url) {
  Reply reply = co_await subrequests_.answer(request_for(url));
  const std::optional<std::string> text = co_await read_all(executor_, std::move(reply.body), max_list_size);
  if (!text) co_return error("it is cut short, or over 1 MiB");
  if (reply.head->head.status != 200)
    co_return error("status {} ({})", reply.head->head.status, reply.cache_status.detail);
  co_return *text;
}

}  // namespace translucent::cache
