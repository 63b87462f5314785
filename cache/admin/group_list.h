// Groups of clients from another server.
//
//   refresh, on the first worker ──> changed ──> access_for, on the main thread ──> each worker's settings
#pragma once

#include <filesystem>
#include <mutex>

#include "cache/admin/group_settings.h"
#include "cache/fetch/subrequests.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/system/readiness.h"

namespace translucent::cache {

class DiskSet;

/// The last good list of groups from --group-url. A task on one worker refreshes it, and the main thread puts it to
/// use.
class GroupList {
 public:
  /// It starts from the copy on `disks`, if there is one.
  GroupList(const Executor& executor, const GroupSettings& settings, Subrequests& subrequests, Metrics& metrics,
            DiskSet& disks);

  /// Notified when there is a new list.
  const WakeEvent& changed() const { return changed_; }
  /// Who may use the cache under `settings`. It has the list saved too.
  ClientAccess access_for(const GroupSettings& settings);

 private:
  Task<> refresh();
  Task<Result<std::string>> fetch(http::Url url);

  Executor executor_;
  const GroupSettings& settings_;
  Subrequests& subrequests_;
  DiskSet& disks_;
  Counter& failures_;
  log::Throttle failure_log_;
  WakeEvent changed_;
  std::mutex mutex_;
  std::optional<std::string> text_;
  bool is_saved_ = true;
};

}  // namespace translucent::cache
