#include "router-agent/nftables.h"

#include <libmnl/libmnl.h>
#include <libnftnl/chain.h>
#include <libnftnl/expr.h>
#include <libnftnl/table.h>
#include <netinet/in.h>

// These need the ones above.
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

namespace translucent::agent {
namespace {

constexpr std::size_t max_message_size = 2048;
constexpr std::uint32_t loopback_index = 1;

template <class Object>
auto owned(Object* object, void (*release)(const Object*)) {
  if (object == nullptr) throw std::bad_alloc{};
  return std::unique_ptr<Object, void (*)(const Object*)>{object, release};
}

NetlinkRequest question(std::uint16_t type, std::uint16_t flags, std::uint8_t family) {
  return {static_cast<std::uint16_t>(NFNL_SUBSYS_NFTABLES << 8 | type), flags, native_bytes(nfgenmsg{family})};
}

Bytes with_nul(const char* text) {
  return as_bytes({text, std::strlen(text) + 1});
}

void put_table(nlmsghdr* message, const char* name) {
  const auto table = owned(nftnl_table_alloc(), nftnl_table_free);
  nftnl_table_set_str(table.get(), NFTNL_TABLE_NAME, name);
  nftnl_table_nlmsg_build_payload(message, table.get());
}

bool fills_queue(nftnl_rule* rule, unsigned queue) {
  const auto expressions = std::unique_ptr<nftnl_expr_iter, void (*)(nftnl_expr_iter*)>{nftnl_expr_iter_create(rule),
                                                                                        nftnl_expr_iter_destroy};
  while (const nftnl_expr* expression = nftnl_expr_iter_next(expressions.get())) {
    const std::string_view kind = nftnl_expr_get_str(expression, NFTNL_EXPR_NAME);
    if (kind == "queue") return nftnl_expr_get_u16(expression, NFTNL_EXPR_QUEUE_NUM) == queue;
  }
  return false;
}

/// All but the header, which has the ruleset's generation.
std::string_view attributes_of(const nlmsghdr& message) {
  return {static_cast<const char*>(mnl_nlmsg_get_payload_offset(&message, sizeof(nfgenmsg))),
          mnl_nlmsg_get_payload_len(&message) - sizeof(nfgenmsg)};
}

}  // namespace

NftRule::NftRule(const NftChain& chain) : rule_{owned(nftnl_rule_alloc(), nftnl_rule_free)} {
  nftnl_rule_set_u32(get(), NFTNL_RULE_FAMILY, chain.family);
  nftnl_rule_set_str(get(), NFTNL_RULE_TABLE, chain.table);
  nftnl_rule_set_str(get(), NFTNL_RULE_CHAIN, chain.name);
}

nftnl_expr* NftRule::append(const char* kind) {
  nftnl_expr* expression = owned(nftnl_expr_alloc(kind), nftnl_expr_free).release();
  nftnl_rule_add_expr(get(), expression);
  return expression;
}

void NftRule::load_meta(std::uint32_t key) {
  nftnl_expr* load = append("meta");
  nftnl_expr_set_u32(load, NFTNL_EXPR_META_KEY, key);
  nftnl_expr_set_u32(load, NFTNL_EXPR_META_DREG, NFT_REG_1);
}

void NftRule::load_payload(std::uint32_t base, unsigned offset, unsigned size) {
  nftnl_expr* load = append("payload");
  nftnl_expr_set_u32(load, NFTNL_EXPR_PAYLOAD_BASE, base);
  nftnl_expr_set_u32(load, NFTNL_EXPR_PAYLOAD_OFFSET, offset);
  nftnl_expr_set_u32(load, NFTNL_EXPR_PAYLOAD_LEN, size);
  nftnl_expr_set_u32(load, NFTNL_EXPR_PAYLOAD_DREG, NFT_REG_1);
}

void NftRule::compare(std::uint32_t operation, Bytes value) {
  nftnl_expr* comparison = append("cmp");
  nftnl_expr_set_u32(comparison, NFTNL_EXPR_CMP_SREG, NFT_REG_1);
  nftnl_expr_set_u32(comparison, NFTNL_EXPR_CMP_OP, operation);
  nftnl_expr_set(comparison, NFTNL_EXPR_CMP_DATA, value.data(), value.size());
}

NftRule& NftRule::if_family(std::uint8_t family) {
  load_meta(NFT_META_NFPROTO);
  compare(NFT_CMP_EQ, native_bytes(family));
  return *this;
}

NftRule& NftRule::if_udp() {
  load_meta(NFT_META_L4PROTO);
  compare(NFT_CMP_EQ, native_bytes(std::uint8_t{IPPROTO_UDP}));
  return *this;
}

NftRule& NftRule::unless_to_loopback() {
  load_meta(NFT_META_OIF);
  compare(NFT_CMP_NEQ, native_bytes(loopback_index));
  return *this;
}

NftRule& NftRule::if_bytes(unsigned offset, Bytes value) {
  load_payload(NFT_PAYLOAD_TRANSPORT_HEADER, offset, value.size());
  compare(NFT_CMP_EQ, value);
  return *this;
}

NftRule& NftRule::accept() {
  nftnl_expr* verdict = append("immediate");
  nftnl_expr_set_u32(verdict, NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT);
  nftnl_expr_set_u32(verdict, NFTNL_EXPR_IMM_VERDICT, NF_ACCEPT);
  return *this;
}

NftRule& NftRule::queue(unsigned first, unsigned count, bool has_bypass) {
  nftnl_expr* verdict = append("queue");
  nftnl_expr_set_u16(verdict, NFTNL_EXPR_QUEUE_NUM, first);
  nftnl_expr_set_u16(verdict, NFTNL_EXPR_QUEUE_TOTAL, count);
  nftnl_expr_set_u16(verdict, NFTNL_EXPR_QUEUE_FLAGS, has_bypass ? NFT_QUEUE_FLAG_BYPASS : 0);
  return *this;
}

NftRule& NftRule::leave_untracked() {
  append("notrack");
  return *this;
}

NftRule& NftRule::set_dscp(std::uint8_t family, std::uint8_t dscp) {
  // The six bits lie within the first two bytes of either header.
  const bool is_v4 = family == NFPROTO_IPV4;
  const unsigned shift = is_v4 ? 2 : 6;
  const std::uint16_t kept = htons(~(0x3f << shift));
  const std::uint16_t set = htons(dscp << shift);
  load_payload(NFT_PAYLOAD_NETWORK_HEADER, 0, 2);

  nftnl_expr* change = append("bitwise");
  nftnl_expr_set_u32(change, NFTNL_EXPR_BITWISE_SREG, NFT_REG_1);
  nftnl_expr_set_u32(change, NFTNL_EXPR_BITWISE_DREG, NFT_REG_1);
  nftnl_expr_set_u32(change, NFTNL_EXPR_BITWISE_LEN, 2);
  nftnl_expr_set(change, NFTNL_EXPR_BITWISE_MASK, &kept, sizeof kept);
  nftnl_expr_set(change, NFTNL_EXPR_BITWISE_XOR, &set, sizeof set);

  nftnl_expr* store = append("payload");
  nftnl_expr_set_u32(store, NFTNL_EXPR_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER);
  nftnl_expr_set_u32(store, NFTNL_EXPR_PAYLOAD_OFFSET, 0);
  nftnl_expr_set_u32(store, NFTNL_EXPR_PAYLOAD_LEN, 2);
  nftnl_expr_set_u32(store, NFTNL_EXPR_PAYLOAD_SREG, NFT_REG_1);
  nftnl_expr_set_u32(store, NFTNL_EXPR_PAYLOAD_CSUM_TYPE, is_v4 ? NFT_PAYLOAD_CSUM_INET : NFT_PAYLOAD_CSUM_NONE);
  nftnl_expr_set_u32(store, NFTNL_EXPR_PAYLOAD_CSUM_OFFSET, is_v4 ? 10 : 0);
  return *this;
}

NftBatch::NftBatch() {
  size_ += nftnl_batch_begin(make_room(), 0)->nlmsg_len;
}

char* NftBatch::make_room() {
  messages_.resize(size_ + max_message_size);
  return &messages_[size_];
}

void NftBatch::add(std::uint16_t type, std::uint8_t family, std::uint16_t flags,
                   const std::function<void(nlmsghdr*)>& fill) {
  nlmsghdr* message = nftnl_nlmsg_build_hdr(make_room(), type, family, flags, 0);
  fill(message);
  size_ += message->nlmsg_len;
}

void NftBatch::add_table(std::uint8_t family, const char* name) {
  add(NFT_MSG_NEWTABLE, family, NLM_F_CREATE, [&](nlmsghdr* message) { put_table(message, name); });
}

void NftBatch::delete_table(std::uint8_t family, const char* name) {
  add(NFT_MSG_DELTABLE, family, 0, [&](nlmsghdr* message) { put_table(message, name); });
}

void NftBatch::add_base_chain(const NftChain& chain, unsigned hook, int priority) {
  const auto made = owned(nftnl_chain_alloc(), nftnl_chain_free);
  nftnl_chain_set_str(made.get(), NFTNL_CHAIN_TABLE, chain.table);
  nftnl_chain_set_str(made.get(), NFTNL_CHAIN_NAME, chain.name);
  nftnl_chain_set_str(made.get(), NFTNL_CHAIN_TYPE, "filter");
  nftnl_chain_set_u32(made.get(), NFTNL_CHAIN_HOOKNUM, hook);
  nftnl_chain_set_s32(made.get(), NFTNL_CHAIN_PRIO, priority);
  add(NFT_MSG_NEWCHAIN, chain.family, NLM_F_CREATE,
      [&](nlmsghdr* message) { nftnl_chain_nlmsg_build_payload(message, made.get()); });
}

void NftBatch::append(const NftRule& rule) {
  add(NFT_MSG_NEWRULE, nftnl_rule_get_u32(rule.get(), NFTNL_RULE_FAMILY), NLM_F_CREATE | NLM_F_APPEND,
      [&](nlmsghdr* message) { nftnl_rule_nlmsg_build_payload(message, rule.get()); });
}

void NftBatch::delete_rule(const NftChain& chain, std::uint64_t handle) {
  const NftRule rule{chain};
  nftnl_rule_set_u64(rule.get(), NFTNL_RULE_HANDLE, handle);
  add(NFT_MSG_DELRULE, chain.family, 0,
      [&](nlmsghdr* message) { nftnl_rule_nlmsg_build_payload(message, rule.get()); });
}

// The kernel goes through a batch that has no end, and then undoes it.
int NftBatch::check(Netlink& netfilter) const {
  return netfilter.ask(as_bytes({messages_.data(), size_}));
}

int NftBatch::commit(Netlink& netfilter) {
  size_ += nftnl_batch_end(make_room(), 0)->nlmsg_len;
  return netfilter.ask(as_bytes({messages_.data(), size_}));
}

std::string nft_contents(Netlink& netfilter, std::uint8_t family, const char* table) {
  std::string contents;
  const auto note = [&](const nlmsghdr& message) { contents += attributes_of(message); };
  if (netfilter.ask(question(NFT_MSG_GETTABLE, 0, family).add(NFTA_TABLE_NAME, with_nul(table)), note) != 0) return {};
  netfilter.ask(question(NFT_MSG_GETRULE, NLM_F_DUMP, family).add(NFTA_RULE_TABLE, with_nul(table)), note);
  return contents;
}

std::vector<std::uint64_t> nft_find_rules(Netlink& netfilter, const NftChain& chain, std::string_view comment,
                                          std::optional<unsigned> queue) {
  NetlinkRequest dump = question(NFT_MSG_GETRULE, NLM_F_DUMP, chain.family);
  dump.add(NFTA_RULE_TABLE, with_nul(chain.table)).add(NFTA_RULE_CHAIN, with_nul(chain.name));
  // iptables keeps a comment in a match or in the rule's user data, depending on its version. A NUL ends it in both.
  const std::string stored_comment = std::string{comment} + '\0';
  std::vector<std::uint64_t> handles;
  netfilter.ask(dump, [&](const nlmsghdr& message) {
    const NftRule rule{chain};
    // This can fail on an expression that the library does not know, after it has read the handle.
    const bool is_understood = nftnl_rule_nlmsg_parse(&message, rule.get()) == 0;
    const bool has_comment = attributes_of(message).find(stored_comment) != std::string_view::npos;
    if (has_comment || (is_understood && queue && fills_queue(rule.get(), *queue))) {
      handles.push_back(nftnl_rule_get_u64(rule.get(), NFTNL_RULE_HANDLE));
    }
  });
  return handles;
}

bool nft_has_queue() {
  const NftChain chain{NFPROTO_INET, "translucent-trial", "trial"};
  NftBatch batch;
  batch.add_table(chain.family, chain.table);
  batch.add_base_chain(chain, NF_INET_FORWARD, 0);
  batch.append(NftRule{chain}.queue(0, 1, true));
  Netlink netfilter{NETLINK_NETFILTER};
  return batch.check(netfilter) == 0;
}

bool nft_has_flowtable(Netlink& netfilter) {
  bool has_one = false;
  netfilter.ask(question(NFT_MSG_GETFLOWTABLE, NLM_F_DUMP, NFPROTO_UNSPEC), [&](const nlmsghdr&) { has_one = true; });
  return has_one;
}

std::string nft_generation(Netlink& netfilter) {
  std::string generation;
  netfilter.ask(question(NFT_MSG_GETGEN, 0, NFPROTO_UNSPEC), [&](const nlmsghdr& message) {
    generation = as_text(NetlinkReply<nfgenmsg>{message}.attribute(NFTA_GEN_ID));
  });
  return generation;
}

}  // namespace translucent::agent
