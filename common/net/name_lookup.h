// Name look-ups with a deadline, for programs that have no event loop.
#pragma once

#include <memory>
#include <vector>

#include "common/address.h"
#include "common/clock.h"
#include "common/host_port.h"

namespace translucent {

/// The system's resolver cannot be told when to stop, so it runs on threads that may outlive this.
class NameLookup {
 public:
  explicit NameLookup(HostPort name);

  /// The name's addresses, IPv4 first and never none. After the deadline the look-up goes on, and may be waited for
  /// again.
  Result<std::vector<Endpoint>> wait(Instant deadline) const;
  bool is_finished() const;
  /// Whether it has finished with the answer that the name has no address, and not for want of an answer.
  bool is_name_unknown() const;

 private:
  struct State;

  HostPort name_;
  std::shared_ptr<State> state_;
};

inline Result<std::vector<Endpoint>> resolve(const HostPort& name, Duration time_limit) {
  return NameLookup{name}.wait(Clock::now() + time_limit);
}

}  // namespace translucent
