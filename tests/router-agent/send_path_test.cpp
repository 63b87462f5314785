#include "router-agent/send_path.h"

#include <gmock/gmock.h>

namespace translucent::agent {
namespace {

struct ChoosePath : testing::Test {
  std::optional<SendPath> path(ReturnRoute way, const std::vector<IpsecPolicy>& policies = {}) const {
    const auto chosen =
        choose_path(*Endpoint::parse("192.0.2.1:3130"), *Endpoint::parse("10.0.1.1:5000"), ingress, way, policies);
    return chosen ? std::optional{*chosen} : std::nullopt;
  }

  Ingress ingress{.interface = 3, .neighbour = HardwareAddress{2, 0, 0, 0, 0, 1}, .mark = 5};
  IpsecPolicy policy{*Prefix::parse("0.0.0.0/0"), *Prefix::parse("10.0.1.0/24")};
  const SendPath routed{.interface = 3};
};

TEST_F(ChoosePath, WithoutARouteItGoesToTheNeighbourThatBroughtTheQuery) {
  EXPECT_EQ(path(ReturnRoute::route), routed);
  EXPECT_EQ(path(ReturnRoute::ethernet), (SendPath{false, 3, *ingress.neighbour}));
  EXPECT_EQ(path(ReturnRoute::none), std::nullopt);
  ingress.neighbour.reset();
  EXPECT_EQ(path(ReturnRoute::point_to_point), (SendPath{false, 3}));
  EXPECT_EQ(path(ReturnRoute::ethernet), std::nullopt);
}

TEST_F(ChoosePath, WhatAPolicyCoversIsAlwaysShownToIt) {
  EXPECT_EQ(path(ReturnRoute::ethernet, {policy}), routed);
  policy.is_for_udp_alone = true;
  policy.mark = {5, 0xff};
  EXPECT_EQ(path(ReturnRoute::route, {policy}), (SendPath{.interface = 3, .mark = 5, .names_protocol = true}));
  policy.source_port = {3130, 0xffff};
  EXPECT_EQ(path(ReturnRoute::route, {policy}), std::nullopt);
}

TEST_F(ChoosePath, APolicyForOtherPacketsChangesNothing) {
  std::vector<IpsecPolicy> others(3, policy);
  others[0].mark = {6, 0xff};
  others[1].destination_port = {500, 0xffff};
  others[2].destination = *Prefix::parse("10.0.2.0/24");
  EXPECT_EQ(path(ReturnRoute::ethernet, others), path(ReturnRoute::ethernet));
}

TEST_F(ChoosePath, OnlyThePolicyThatComesFirstCounts) {
  IpsecPolicy bypass = policy;
  bypass.is_bypass = true;
  bypass.priority = 10;
  policy.priority = 11;
  EXPECT_EQ(path(ReturnRoute::ethernet, {policy, bypass}), path(ReturnRoute::ethernet));
  policy.priority = 10;
  EXPECT_EQ(path(ReturnRoute::ethernet, {bypass, policy}), routed);
}

}  // namespace
}  // namespace translucent::agent
