// For --mesh-copies: has the next members of the mesh store what this one does.
//
// No body is pushed. A member is told the URL, and asks for it only-if-cached like any other, under its own rules and
// with its own check. It is told when the object is stored or served, and again after each change of members. So a
// member that has lost its store gets back what is in use.
#pragma once

#include <deque>

#include "cache/fetch/source.h"

namespace translucent::cache {

/// One for each worker.
class Copier {
 public:
  explicit Copier(const Fetcher& fetcher) : fetcher_{fetcher} {}
  /// `head` is in the store, or on its way there, and answers `request`. It never waits.
  void offer(const Request& request, const Head& head);

 private:
  struct Copy {
    Request request;
    policy::Freshness freshness;
  };

  Task<> work();
  /// False if a member that should have a copy has not confirmed one.
  Task<bool> tell_members(Copy copy);

  const Fetcher& fetcher_;
  std::deque<Copy> queue_;
  unsigned workers_ = 0;
};

}  // namespace translucent::cache
