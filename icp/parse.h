#pragma once

#include <string_view>
#include <vector>

#include "common/bytes.h"
#include "common/result.h"
#include "icp/message.h"

namespace translucent::icp {

/// Why a datagram is not an ICP message.
enum class Refusal {
  shorter_than_header,
  longer_than_limit,
  wrong_version,
  wrong_length,
  invalid_opcode,
  unknown_opcode,
  missing_address,
  unterminated_url,
  empty_url,
  bytes_after_query,
  wrong_object_size,
  truncated_extension,
  wrong_extension_size,
  repeated_extension,
  bytes_after_signature,
};

std::string_view name_of(Refusal refusal);

/// Allocates nothing: the message points into `datagram`.
Result<Message, Refusal> parse(Bytes datagram);

std::vector<Member> parse_members(const Extensions& extensions);

}  // namespace translucent::icp
