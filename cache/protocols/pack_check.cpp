#include "cache/protocols/pack_check.h"

#include <openssl/evp.h>

#include <array>

#include "common/bytes.h"
#include "common/text.h"

namespace translucent::git {
namespace {

constexpr char data_band = 1;
constexpr char progress_band = 2;
/// "PACK", a version, and the number of objects.
constexpr std::size_t pack_header_size = 12;

}  // namespace

PackCheck::PackCheck(const Fetch& fetch)
    : is_all_multiplexed_{fetch.has("sideband-all")},
      checksum_size_{fetch.is_sha256() ? 32U : 20U},
      hash_{EVP_MD_CTX_new(), EVP_MD_CTX_free} {
  if (!hash_ || EVP_DigestInit_ex(hash_.get(), fetch.is_sha256() ? EVP_sha256() : EVP_sha1(), nullptr) != 1)
    state_ = State::unsound;
}

PackCheck::State PackCheck::add(std::string_view bytes) {
  if (state_ == State::unsound) return state_;
  pending_ += bytes;
  std::string_view rest = pending_;
  while (state_ < State::sound) {
    const Packet packet = Packet::take(rest);
    if (packet.kind == Packet::Kind::incomplete) break;
    state_ = after(packet);
  }
  if (state_ == State::sound && !rest.empty()) state_ = State::unsound;
  pending_.erase(0, pending_.size() - rest.size());
  return state_;
}

PackCheck::State PackCheck::after(Packet packet) {
  const bool is_in_pack = state_ == State::in_pack;
  if (packet.kind == Packet::Kind::flush) return is_in_pack && has_right_checksum() ? State::sound : State::unsound;
  if (packet.kind != Packet::Kind::data)
    return packet.kind == Packet::Kind::delimiter && !is_in_pack ? state_ : State::unsound;
  if (is_in_pack || is_all_multiplexed_) {
    if (packet.data.starts_with(progress_band)) return state_;
    if (!packet.data.starts_with(data_band)) return State::unsound;
    packet.data.remove_prefix(1);
    if (is_in_pack) add_to_pack(packet.data);
    if (is_in_pack || packet.data.empty()) return state_;
  }
  if (packet.line() == "packfile") return State::in_pack;
  const std::string_view word = cut(packet.line(), ' ').first;
  return word == "shallow-info" || word == "shallow" || word == "unshallow" ? state_ : State::unsound;
}

void PackCheck::add_to_pack(std::string_view bytes) {
  header_ += bytes.substr(0, pack_header_size - header_.size());
  size_ += bytes.size();
  tail_ += bytes;
  const std::size_t settled = tail_.size() - std::min(tail_.size(), checksum_size_);
  EVP_DigestUpdate(hash_.get(), tail_.data(), settled);
  tail_.erase(0, settled);
}

bool PackCheck::has_right_checksum() {
  std::array<std::uint8_t, EVP_MAX_MD_SIZE> checksum{};
  EVP_DigestFinal_ex(hash_.get(), checksum.data(), nullptr);
  return size_ >= pack_header_size + checksum_size_ && header_.starts_with("PACK") &&
         as_text(checksum).starts_with(tail_);
}

}  // namespace translucent::git
