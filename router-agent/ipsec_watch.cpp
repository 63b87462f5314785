#include "router-agent/ipsec_watch.h"

#include <netinet/in.h>

// This needs the one above.
#include <linux/xfrm.h>

#include <bit>

namespace translucent::agent {
namespace {

/// A VPN gateway may have thousands, which change all the time. So a reading is followed by a rest this many times as
/// long.
constexpr int rest_ratio = 10;

Prefix range_of(const xfrm_address_t& address, unsigned length, unsigned family) {
  return Prefix::around(family == AF_INET ? IpAddress{std::bit_cast<IpAddress::V4>(address.a4)}
                                          : IpAddress{std::bit_cast<IpAddress::V6>(address)},
                        length);
}

std::optional<IpsecPolicy> policy_in(const NetlinkReply<xfrm_userpolicy_info>& reply) {
  const xfrm_selector& selector = reply.header().sel;
  const bool is_bypass = reply.header().action == XFRM_POLICY_ALLOW && reply.attribute(XFRMA_TMPL).empty();
  if (reply.header().dir != XFRM_POLICY_OUT || reply.value(XFRMA_IF_ID).value_or(0) != 0) return {};
  if (selector.proto != 0 && selector.proto != IPPROTO_UDP) return {};

  const auto mark = reply.value<xfrm_mark>(XFRMA_MARK).value_or(xfrm_mark{});
  return IpsecPolicy{.source = range_of(selector.saddr, selector.prefixlen_s, selector.family),
                     .destination = range_of(selector.daddr, selector.prefixlen_d, selector.family),
                     .is_for_udp_alone = selector.proto != 0,
                     .source_port = {ntohs(selector.sport), ntohs(selector.sport_mask)},
                     .destination_port = {ntohs(selector.dport), ntohs(selector.dport_mask)},
                     .mark = {mark.v, mark.m},
                     .is_bypass = is_bypass,
                     .priority = reply.header().priority};
}

}  // namespace

IpsecWatch::IpsecWatch() : notifications_{NETLINK_XFRM, XFRMGRP_POLICY | XFRMGRP_EXPIRE} {}

void IpsecWatch::read_anew() {
  is_outdated_ = true;
  next_reading_ = {};
}

Instant IpsecWatch::update(Instant now) {
  is_outdated_ = notifications_.take_notifications() || is_outdated_;
  if (!is_outdated_) return Instant::max();
  if (now < next_reading_) return next_reading_;

  policies_.clear();
  questions_.ask({XFRM_MSG_GETPOLICY, NLM_F_DUMP, {}}, [this](const nlmsghdr& message) {
    if (const auto policy = policy_in(NetlinkReply<xfrm_userpolicy_info>{message})) policies_.push_back(*policy);
  });
  is_outdated_ = false;
  next_reading_ = now + rest_ratio * (Clock::now() - now);
  return Instant::max();
}

}  // namespace translucent::agent
