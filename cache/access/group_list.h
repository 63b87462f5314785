#pragma once

#include <filesystem>
#include <mutex>

#include "cache/worker.h"
#include "common/readiness.h"

namespace translucent::cache {

/// The last good list of groups from --group-url. A task on one worker refreshes it, and the main thread puts it to
/// use.
class GroupList {
 public:
  /// It starts from the copy in `directory`, if there is one.
  GroupList(Worker& worker, const std::filesystem::path& directory);

  /// Rings when there is a new list.
  const Doorbell& news() const { return news_; }
  /// Who may use the cache under `config`. It saves the list too, so it may wait for the disk.
  ClientAccess access_for(const Config& config);

 private:
  Task<> refresh();
  Task<Result<std::string>> fetch(http::Url url);

  Worker& worker_;
  std::filesystem::path copy_;
  Counter& failures_;
  log::Throttle failure_log_;
  Doorbell news_;
  std::mutex mutex_;
  std::optional<std::string> text_;
  bool is_saved_ = true;
};

}  // namespace translucent::cache
