#pragma once

#include <string>

#include "common/result.h"

namespace translucent::agent {

/// Owns the tc filter that runs a program on what one interface receives. It comes after the operator's own filters.
class IngressFilter {
 public:
  IngressFilter(std::string interface, int program) : interface_{std::move(interface)}, program_{program} {}
  IngressFilter(const IngressFilter&) = delete;
  ~IngressFilter() { detach(); }

  /// Removes those of a crashed agent, from every interface.
  static void remove_left_overs();

  const std::string& interface() const { return interface_; }
  /// That of the interface, or 0 while the filter is not there.
  unsigned index() const { return index_; }

  /// Attaches it unless it is in place. An interface can come late or be made anew, and anybody can delete a filter.
  Result<> ensure();

 private:
  void detach();

  std::string interface_;
  int program_;
  unsigned index_ = 0;
  unsigned program_id_ = 0;
};

}  // namespace translucent::agent
