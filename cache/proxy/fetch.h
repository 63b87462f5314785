// Brings one response from upstream into a transfer and, if it may be kept, into the store.
//
// A fetch knows no client. It is a task of its own, so it outlives any of them, and runs through these states:
//
//   ask ──> confirm            a 304 for the stored response
//       └─> arrive ──> relay ──> resume ──> relay       resume: a next hop died in the middle of the body
#pragma once

#include "cache/proxy/forwarder.h"
#include "cache/store/seam.h"
#include "cache/store/store.h"

namespace translucent::cache {

class Fetch {
 public:
  /// `stale` is the stored response to validate or replace, if there is one.
  static void start(Worker& worker, std::shared_ptr<Transfer> transfer, Object stale,
                    std::shared_ptr<BodyStream> upload);

  /// Whether a fetch for `request` would ask if `stale` still holds.
  static bool validates(const Request& request, const Object& stale);

  Fetch(Worker& worker, std::shared_ptr<Transfer> transfer, Object stale, std::shared_ptr<BodyStream> upload);
  /// However the fetch ends, nobody is left waiting.
  ~Fetch();

 private:
  static Task<> run(std::unique_ptr<Fetch> fetch);

  Task<bool> ask(bool conditionally);
  void confirm();
  void arrive();
  Task<> relay();
  Task<bool> resume();

  Arrival arrival_of(http::ResponseHead head, std::uint64_t body_id) const;
  bool may_keep(const Arrival& arrival) const;
  std::string store_key_of(const Arrival& arrival) const;
  Task<> invalidate();
  void take_notes(const Arrival& arrival) const;
  bool pass_on_body();
  void stop_keeping();
  Task<bool> is_wanted();
  bool can_resume() const;

  Worker& worker_;
  Store& store_;
  std::shared_ptr<Transfer> transfer_;
  const Request& request_;
  Object stale_;
  Forwarder forwarder_;
  std::shared_ptr<Waiter> waiter_;

  std::unique_ptr<Upstream> upstream_;
  Arrival arrival_;
  std::unique_ptr<Draft> draft_;
  std::uint64_t received_ = 0;
  Seam seam_;
  unsigned resumptions_ = 0;
  bool is_reloading_ = false;
  bool is_broken_ = false;
  bool outdates_stored_ = false;
};

}  // namespace translucent::cache
