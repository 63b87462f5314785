#include "router-agent/native_table.h"

#include <netinet/in.h>

// This needs the one above.
#include <linux/netfilter.h>

#include "common/error.h"
#include "icp/message.h"

namespace translucent::agent {
namespace {

/// Later than the operator's filters, so a query that they drop never gets here. Source NAT comes later still, so the
/// query has the address that the answer must go to.
constexpr int after_filters = 1000;
constexpr int before_conntrack = -300;
constexpr int with_mangling = -150;

// From the start of the UDP header.
constexpr unsigned source_port = 0;
constexpr unsigned destination_port = 2;
constexpr unsigned opcode = 8;
constexpr unsigned sender_address = 24;

constexpr std::array<std::uint8_t, 2> icp_port{icp::default_port >> 8, icp::default_port & 0xff};
constexpr std::array<std::uint8_t, 2> query_of_version_2{1, 2};
constexpr std::array<std::uint8_t, 2> answer_of_version_2{12, 2};

NftChain add_chain(NftBatch& batch, const char* name, unsigned hook, int priority) {
  const NftChain chain{NFPROTO_INET, rule_name, name};
  batch.add_base_chain(chain, hook, priority);
  return chain;
}

// The kernel itself passes all but discovery queries, so a frozen agent holds up no traffic between peers.
void add_queueing(NftBatch& batch, const RulePlan& plan, unsigned hook) {
  const bool is_local = hook == NF_INET_LOCAL_OUT;
  const NftChain chain = add_chain(batch, is_local ? "own_queries" : "queries", hook, after_filters);
  NftRule queries{chain};
  if (is_local) queries.unless_to_loopback();
  queries.if_udp().if_bytes(destination_port, icp_port);
  queries.if_bytes(opcode, Bytes{query_of_version_2}.first(plan.is_edge ? 1 : 2));

  batch.append(NftRule{chain}.if_udp().if_bytes(source_port, icp_port).if_bytes(sender_address, icp::Ipv4{}).accept());
  batch.append(queries.queue(plan.first_queue, plan.queue_count, !plan.fails_closed));
}

// A tracked answer would make its client's next query part of an established flow, which a flowtable takes past every
// hook. Elsewhere answers stay tracked, since an output chain may let only tracked packets out.
void add_untracked_answers(NftBatch& batch) {
  NftRule answers{add_chain(batch, "answers", NF_INET_LOCAL_OUT, before_conntrack)};
  batch.append(
      answers.if_udp().if_bytes(source_port, icp_port).if_bytes(opcode, answer_of_version_2).leave_untracked());
}

void add_marking(NftBatch& batch, std::uint8_t dscp) {
  const NftChain chain = add_chain(batch, "passed", NF_INET_POST_ROUTING, with_mangling);
  for (const std::uint8_t family : {NFPROTO_IPV4, NFPROTO_IPV6}) {
    batch.append(NftRule{chain}.if_udp().if_bytes(destination_port, icp_port).if_family(family).set_dscp(family, dscp));
  }
}

}  // namespace

Result<> NativeTable::install(const RulePlan& plan) {
  if (plan.is_empty() && nft_contents(netfilter_, NFPROTO_INET, rule_name).empty()) return {};
  has_seen_flowtable_ = nft_has_flowtable(netfilter_);

  NftBatch batch;
  batch.add_table(NFPROTO_INET, rule_name);
  batch.delete_table(NFPROTO_INET, rule_name);
  if (!plan.is_empty()) batch.add_table(NFPROTO_INET, rule_name);
  if (plan.queue_count > 0) add_queueing(batch, plan, NF_INET_FORWARD);
  if (plan.queue_count > 0 && plan.is_edge) add_queueing(batch, plan, NF_INET_LOCAL_OUT);
  if (plan.queue_count > 0 && has_seen_flowtable_) add_untracked_answers(batch);
  if (plan.dscp) add_marking(batch, *plan.dscp);
  if (const int code = batch.commit(netfilter_); code != 0) {
    return error("nftables refuses it: {}", code == ENOENT ? "the kernel lacks nft_queue" : errno_text(code));
  }
  contents_ = nft_contents(netfilter_, NFPROTO_INET, rule_name);
  return {};
}

bool NativeTable::is_whole() {
  return !contents_.empty() && nft_contents(netfilter_, NFPROTO_INET, rule_name) == contents_ &&
         nft_has_flowtable(netfilter_) == has_seen_flowtable_;
}

}  // namespace translucent::agent
