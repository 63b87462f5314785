// Brings one response from upstream into a transfer and, if it may be kept, into the store.
//
// A fetch knows no client. It is a task of its own, so it outlives any of them, and runs through these states:
//
//   ask ──> confirm            a 304 for the stored response
//       ├─> switch_protocols   a 101
//       └─> arrive ──> relay ──> resume ──> relay       resume: a next hop died in the middle of the body
//                            └─> finish_storing
//
// A whole response is fetched as fast as the store takes it. A part is stored in slices as it passes, at the pace of
// its fastest reader.
#pragma once

#include "cache/proxy/counted.h"
#include "cache/proxy/forwarder.h"
#include "cache/store/seam.h"
#include "cache/store/slice_draft.h"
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
  void switch_protocols();
  void arrive();
  Task<> relay();
  Task<bool> resume();
  Task<> finish_storing();

  const http::Fields& asked_fields() const { return changed_fields_ ? *changed_fields_ : request_.head.fields; }
  /// Its `is_stored` says only that it may be.
  Arrival arrival_of(http::ResponseHead head, std::uint64_t body_id, const policy::Terms& terms) const;
  bool may_keep(const policy::Response& response, const Arrival& arrival) const;
  bool is_wanted_as_slices() const;
  void begin_draft();
  Task<> invalidate();
  void take_notes(const Arrival& arrival) const;
  bool pass_on_body();
  void stop_keeping();
  Task<bool> is_wanted();
  bool has_reached_stop() const;
  bool can_resume() const;

  Worker& worker_;
  Counted running_;
  Store& store_;
  std::shared_ptr<Transfer> transfer_;
  const Request& request_;
  Object stale_;
  Forwarder forwarder_;
  std::shared_ptr<Waiter> waiter_;

  /// What the origin is asked with, where that is not what the client sent.
  std::optional<http::Fields> changed_fields_;
  std::unique_ptr<Upstream> upstream_;
  Arrival arrival_;
  std::unique_ptr<Draft> draft_;
  SliceDraft* slices_ = nullptr;  ///< `draft_`, if that is of a part.
  std::uint64_t received_ = 0;
  Seam seam_;
  unsigned resumptions_ = 0;
  bool is_reloading_ = false;
  bool is_broken_ = false;
  bool is_abandoned_ = false;
  /// The part ends in the middle of a slice because the rest is stored or on its way.
  bool meets_other_part_ = false;
  bool outdates_stored_ = false;
};

}  // namespace translucent::cache
