// What the access log and the byte counters are told of one request:
//
//   begin ──> note, if it could be read ──> end or end_tunnel
#pragma once

#include "cache/client/dispatch.h"
#include "cache/stats/access_entry.h"
#include "cache/stats/access_log.h"
#include "cache/stats/counters.h"

namespace translucent::cache {

class RequestRecord {
 public:
  RequestRecord(AccessLog& log, Counters& counters, const IpAddress& client)
      : log_{log}, counters_{counters}, client_{client} {}

  /// Its head has come. `method` is empty if that could not be read.
  void begin(std::string_view method, bool is_logged);
  /// In the access log, or for `tail`.
  bool is_logged() const { return is_logged_; }
  void note(Dispatch& dispatch);
  /// Once it has its reply, keeps only what is needed of it. The next request then finds that memory still in the
  /// processor's cache.
  void release_request();

  void end(const Reply& reply, std::uint64_t bytes_sent, bool is_aborted, WallTime began_sending);
  void end_tunnel(const Reply& reply, std::uint64_t bytes_sent);

 private:
  void log(AccessEntry entry) const;
  void count(const Reply& reply, std::uint64_t bytes_sent) const;

  AccessLog& log_;
  Counters& counters_;
  IpAddress client_;
  bool is_logged_ = false;
  /// Members ask each other with every miss. Only what is found is worth a line.
  bool is_among_members_ = false;
  Instant began_;
  std::string method_;
  std::string url_;
  std::shared_ptr<const Request> request_;
  // From the request, or empty if there was none.
  std::string site_;
  std::string_view format_;
  std::string user_;
};

}  // namespace translucent::cache
