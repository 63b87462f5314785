#pragma once

#include <memory>

#include "cache/protocols/git_commands.h"

struct evp_md_ctx_st;

namespace translucent::git {

/// Reads the reply to a `Fetch` as it passes, in constant memory. It is sound if it has no error, and its pack ends
/// with the right checksum.
class PackCheck {
 public:
  enum class State { before_pack, in_pack, sound, unsound };

  explicit PackCheck(const Fetch& fetch);

  /// However the reply is cut into pieces, it ends in the same state.
  State add(std::string_view bytes);

 private:
  State after(Packet packet);
  void add_to_pack(std::string_view bytes);
  bool has_right_checksum();

  bool is_all_multiplexed_;
  std::size_t checksum_size_;
  std::shared_ptr<evp_md_ctx_st> hash_;
  State state_ = State::before_pack;
  /// The start of a packet.
  std::string pending_;
  /// The first bytes of the pack, and its last, which have not been hashed.
  std::string header_;
  std::string tail_;
  std::uint64_t size_ = 0;
};

}  // namespace translucent::git
