#pragma once

#include <optional>
#include <string>

#include "common/bytes.h"

namespace translucent::cli {

/// One of Translucent's messages in a captured frame.
struct Dissection {
  std::string_view protocol;
  std::string source;
  std::string destination;
  std::string summary;
  bool is_truncated = false;
};

/// `link_type` is one of libpcap's.
bool can_dissect(int link_type);

/// Nothing for any other traffic. The frame may have been cut short.
std::optional<Dissection> dissect(int link_type, Bytes frame);

}  // namespace translucent::cli
