#include <gmock/gmock.h>

#include "cache/net/name_answers.h"
#include "cache/routing/dial_order.h"

namespace translucent::cache {
namespace {

using Family = NameAnswers::Family;
using testing::ElementsAre;

struct Names : testing::Test {
  Names() {
    for (const Family family : {Family::ipv4, Family::ipv6}) answers.note_question(family, asked);
  }

  const Instant asked{1h};
  const IpAddress four = *IpAddress::parse("192.0.2.1");
  const IpAddress six = *IpAddress::parse("2001:db8::1");
  NameAnswers answers;
};

TEST_F(Names, OneFamilyWaitsOnlyAMomentForTheOther) {
  EXPECT_EQ(answers.worth_waiting_until(false, asked), Instant::max());
  EXPECT_TRUE(answers.result(asked).error().is_timeout);

  answers.note_answer(Family::ipv6, {six}, 60s, asked + 10ms);
  EXPECT_EQ(answers.worth_waiting_until(false, asked), asked + 60ms);
  EXPECT_EQ(answers.worth_waiting_until(true, asked), Instant::max());

  answers.note_answer(Family::ipv4, {four}, 60s, asked + 20ms);
  EXPECT_EQ(answers.worth_waiting_until(false, asked), Instant::min());
  EXPECT_THAT(*answers.result(asked), ElementsAre(four, six));
}

TEST_F(Names, HalfAnAnswerIsKeptForSeconds) {
  answers.note_answer(Family::ipv6, {six}, 1h, asked);
  answers.note_failure(Family::ipv4, {"failed"}, asked);

  EXPECT_TRUE(answers.is_half());
  EXPECT_FALSE(answers.needs_question(Family::ipv4, false, asked + 1s));
  EXPECT_TRUE(answers.needs_question(Family::ipv4, true, asked + 1s));
  EXPECT_TRUE(answers.needs_question(Family::ipv4, false, asked + 2s));
  EXPECT_FALSE(answers.needs_question(Family::ipv6, true, asked + 2s));
}

TEST_F(Names, AnAnswerEndsWithItsTtlButServesThoseWhoWaitedForIt) {
  answers.note_answer(Family::ipv4, {four}, 0s, asked + 1ms);
  answers.note_answer(Family::ipv6, {}, 1h, asked + 1ms);

  EXPECT_THAT(*answers.result(asked), ElementsAre(four));
  EXPECT_FALSE(answers.result(asked + 2ms));
  for (const Family family : {Family::ipv4, Family::ipv6}) {
    EXPECT_TRUE(answers.needs_question(family, false, asked + 2ms));
  }
}

TEST_F(Names, FamiliesAreDialledInTurnAndDeadAddressesLast) {
  const IpAddress second = *IpAddress::parse("192.0.2.2");
  const std::array all{four, second, six};
  Backoff dead{1min};
  EXPECT_THAT(dial_order(all, 80, dead, asked), ElementsAre(four, six, second));

  dead.add({four, 80}, asked);
  EXPECT_THAT(dial_order(all, 80, dead, asked + 59s), ElementsAre(second, six, four));
  EXPECT_THAT(dial_order(all, 80, dead, asked + 60s), ElementsAre(four, six, second));
}

}  // namespace
}  // namespace translucent::cache
