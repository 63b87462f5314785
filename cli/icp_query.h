// One ICP question and its answer, with a blocking socket.
#pragma once

#include <memory>

#include "common/address.h"
#include "common/bytes.h"
#include "common/clock.h"
#include "common/host_port.h"
#include "icp/message.h"

namespace translucent::cli {

struct Target {
  /// In the spelling under which a cache stores it.
  std::string url;
  /// What of it may travel in clear toward the origin.
  std::string disclosed;
  std::string host;

  static Result<Target> parse(std::string_view text);

  bool is_https() const { return url.starts_with("https:"); }
};

struct IcpReply {
  std::shared_ptr<const std::vector<std::uint8_t>> datagram;
  icp::Message message;  ///< It points into the datagram.
  Duration round_trip;
};

/// `query` is an opcode 1 or 13, and gets a new number. It is sent up to three times within `timeout`.
Result<IcpReply> ask(const Endpoint& server, icp::Message query, Duration timeout);

/// Asks toward the origin, over each family in turn, until a router or the origin answers.
Result<IcpReply> ask_toward(const Target& target, Duration timeout, std::uint32_t options = 0);

/// The ICP endpoint that an answer names.
Endpoint named_by(const icp::NextHop& answer);

}  // namespace translucent::cli
