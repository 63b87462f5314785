// The origins that stored copies have lately stood in for, as the log, `status` and `explain` tell of them.
#pragma once

#include <vector>

#include "cache/http/url.h"
#include "cache/sync/expiring_table.h"

namespace translucent::cache {

/// Safe on any thread. The log has at most two lines a minute about each origin.
class Outages {
 public:
  struct Outage {
    std::string origin;
    std::uint64_t stand_ins = 0;
    Instant last_stand_in;
  };

  void note_stand_in(const http::Url& url, Instant now);
  /// With anything but an error.
  void note_answer(const http::Url& url, Instant now);

  /// Of the origins that have not answered since.
  std::vector<Outage> all(Instant now) const;
  bool has(const http::Url& url, Instant now);

 private:
  struct Record {
    std::uint64_t stand_ins = 0;
    Instant last_stand_in;
    Instant quiet_until;
    bool is_in_log = false;
  };

  ExpiringTable<std::string, Record> records_{1024};
};

}  // namespace translucent::cache
