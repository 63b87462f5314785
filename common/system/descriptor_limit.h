#pragma once

#include <sys/resource.h>

namespace translucent {

/// To the hard limit, for this process and for those that it starts.
inline void raise_descriptor_limit() {
  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  descriptors.rlim_cur = descriptors.rlim_max;
  setrlimit(RLIMIT_NOFILE, &descriptors);
}

}  // namespace translucent
