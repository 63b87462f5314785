// The kernel's nftables interface, through libnftnl.
#pragma once

#include <libnftnl/rule.h>

#include "common/netlink/netlink.h"

namespace translucent::agent {

struct NftChain {
  std::uint8_t family = 0;
  const char* table = nullptr;
  const char* name = nullptr;
};

/// A rule, written from left to right. Its expressions are those that `nft` would make, so `nft` can list and load it.
class NftRule {
 public:
  explicit NftRule(const NftChain& chain);

  NftRule& if_family(std::uint8_t family);
  NftRule& if_udp();
  NftRule& unless_to_loopback();
  /// `offset` counts from the start of the UDP header.
  NftRule& if_bytes(unsigned offset, Bytes value);

  NftRule& accept();
  NftRule& queue(unsigned first, unsigned count, bool has_bypass);
  NftRule& leave_untracked();
  /// After `if_family`.
  NftRule& set_dscp(std::uint8_t family, std::uint8_t dscp);

  nftnl_rule* get() const { return rule_.get(); }

 private:
  nftnl_expr* append(const char* kind);
  void load_meta(std::uint32_t key);
  void load_payload(std::uint32_t base, unsigned offset, unsigned size);
  void compare(std::uint32_t operation, Bytes value);

  std::unique_ptr<nftnl_rule, void (*)(const nftnl_rule*)> rule_;
};

/// Changes that the kernel makes all at once, or not at all.
class NftBatch {
 public:
  NftBatch();

  /// It is no error if the table is there already.
  void add_table(std::uint8_t family, const char* name);
  void delete_table(std::uint8_t family, const char* name);
  void add_base_chain(const NftChain& chain, unsigned hook, int priority);
  void append(const NftRule& rule);
  void delete_rule(const NftChain& chain, std::uint64_t handle);

  /// 0, or an errno.
  int commit(Netlink& netfilter);
  /// What `commit` would return. It changes nothing.
  int check(Netlink& netfilter) const;

 private:
  void add(std::uint16_t type, std::uint8_t family, std::uint16_t flags, const std::function<void(nlmsghdr*)>& fill);
  char* make_room();

  std::vector<char> messages_;
  std::size_t size_ = 0;
};

/// A table's flags and rules as opaque text, to compare. Empty if there is no such table.
std::string nft_contents(Netlink& netfilter, std::uint8_t family, const char* table);
/// The handles of the rules that have `comment`, or that fill `queue` with nftables' own statement.
std::vector<std::uint64_t> nft_find_rules(Netlink& netfilter, const NftChain& chain, std::string_view comment,
                                          std::optional<unsigned> queue);
/// Whether the kernel has the queue statement. Asking changes nothing.
bool nft_has_queue();
bool nft_has_flowtable(Netlink& netfilter);
/// nftables counts its changes.
std::string nft_generation(Netlink& netfilter);

}  // namespace translucent::agent
