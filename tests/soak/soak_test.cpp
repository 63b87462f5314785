// The soak's own checks have to be able to fail.
#include <gmock/gmock.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <set>

#include "common/descriptor.h"
#include "common/error.h"
#include "common/units.h"
#include "tests/soak/judge.h"
#include "tests/soak/schedule.h"
#include "tests/soak/usage.h"

namespace translucent::soak {
namespace {

using testbed::HttpMessage;
using testing::ContainsRegex;
using testing::HasSubstr;

constexpr Instant noon{12h};

HttpMessage whole(const Object& object, std::uint64_t version = 0) {
  return {.status = 200,
          .fields = {{"ETag", tag_of(version)}},
          .body = object.bytes(version, 0, object.size(version)),
          .complete = true};
}

HttpMessage cut_short(HttpMessage response) {
  response.body.resize(response.body.size() / 2);
  response.complete = false;
  return response;
}

Verdict verdict_on(const Order& order, const HttpMessage& response) {
  return judge(order, response, noon, noon).verdict;
}

TEST(SoakJudge, NoticesAnyWrongByte) {
  const Order order{{Family::hot, 7}};
  const HttpMessage right = whole(order.object);
  EXPECT_EQ(verdict_on(order, right), Verdict::right);
  for (std::size_t offset = 0; offset < right.body.size(); ++offset) {
    HttpMessage spoiled = right;
    spoiled.body[offset] ^= 1;
    ASSERT_EQ(verdict_on(order, spoiled), Verdict::wrong_body) << offset;
  }
  EXPECT_EQ(verdict_on(order, whole({Family::hot, 8})), Verdict::wrong_body);
}

TEST(SoakJudge, NoticesAWrongLengthThatIsFramedAsWhole) {
  const Order order{{Family::chunked, 7}};
  HttpMessage response = whole(order.object);
  for (const std::uint64_t size : {order.object.size(0) - 1, order.object.size(0) + 1}) {
    response.body = order.object.bytes(0, 0, size);
    EXPECT_EQ(verdict_on(order, response), Verdict::wrong_body);
  }
}

TEST(SoakJudge, NoticesAnotherClientsPageOrCookie) {
  const Order personal{.object = {Family::personal, 1}, .version = 3, .client = 3};
  EXPECT_EQ(verdict_on(personal, whole(personal.object, 3)), Verdict::right);
  EXPECT_EQ(verdict_on(personal, whole(personal.object, 4)), Verdict::wrong_body);

  const Order order{.object = {Family::with_cookie, 1}, .client = 3};
  HttpMessage response = whole(order.object);
  response.fields.emplace_back("Set-Cookie", "3");
  EXPECT_EQ(verdict_on(order, response), Verdict::right);
  response.fields.back().second = "4";
  EXPECT_EQ(verdict_on(order, response), Verdict::wrong_body);
}

TEST(SoakJudge, NoticesAWrongRange) {
  const Order order{.object = {Family::large, 1}, .action = Action::range, .start = 13, .end = 100};
  const auto part = [&](std::uint64_t stated, std::uint64_t sent) {
    HttpMessage response = whole(order.object);
    response.status = 206;
    response.fields.emplace_back("Content-Range",
                                 fmt::format("bytes {}-{}/{}", stated, stated + 86, response.body.size()));
    response.body = response.body.substr(sent, 87);
    return response;
  };
  EXPECT_EQ(verdict_on(order, part(13, 13)), Verdict::right);
  EXPECT_EQ(verdict_on(order, part(13, 21)), Verdict::wrong_body);
  EXPECT_EQ(verdict_on(order, part(21, 21)), Verdict::wrong_body);
}

TEST(SoakJudge, NoticesAWrongVersion) {
  const Object object{Family::changing, 3};
  const std::uint64_t current = object.version_at(noon);
  EXPECT_EQ(verdict_on({object}, whole(object, current - 1)), Verdict::right);
  EXPECT_EQ(verdict_on({object}, whole(object, object.version_at(noon - 1min))), Verdict::wrong_body);
  EXPECT_EQ(verdict_on({object, Action::reload}, whole(object, current - 1)), Verdict::wrong_body);

  HttpMessage unmodified = whole(object, current);
  unmodified.status = 304;
  EXPECT_EQ(verdict_on({object, Action::revalidate, current}, unmodified), Verdict::right);
  EXPECT_EQ(verdict_on({object, Action::revalidate, current - 1}, unmodified), Verdict::wrong_body);

  for (const Object named : {Object{Family::uncacheable}, Object{Family::edited}}) {
    EXPECT_EQ(verdict_on({named, Action::get, 5}, whole(named, 5)), Verdict::right);
    EXPECT_EQ(verdict_on({named, Action::get, 5}, whole(named, 4)), Verdict::wrong_body);
  }
}

TEST(SoakJudge, ExcusesACutOnlyWhereTheRestCannotBeHad) {
  const Object object{Family::changing_large, 3};
  const std::uint64_t current = object.version_at(noon);
  EXPECT_EQ(verdict_on({object}, cut_short(whole(object, current))), Verdict::failure);
  HttpMessage outdated = cut_short(whole(object, current - 1));
  EXPECT_EQ(verdict_on({object}, outdated), Verdict::excused_changed);
  outdated.body.replace(1000, 8, object.bytes(current, 1000, 8));
  EXPECT_EQ(verdict_on({object}, outdated), Verdict::wrong_body);

  for (const Family family : {Family::slow, Family::slow_unvalidated}) {
    EXPECT_EQ(verdict_on({{family}}, cut_short(whole({family}))), Verdict::failure);
  }
  EXPECT_EQ(verdict_on({object}, {.status = 502, .complete = true}), Verdict::failure);
  EXPECT_EQ(verdict_on({object}, {}), Verdict::failure);
}

TEST(SoakJudge, NoticesALoop) {
  const auto by = [](const char* via) { return HttpMessage{.fields = {{"Via", via}}}; };
  EXPECT_FALSE(has_looped({}));
  EXPECT_FALSE(has_looped(by("1.1 cache-01 (translucent/1), 1.1 cache-02 (translucent/1)")));
  EXPECT_TRUE(has_looped(by("2 cache-01 (translucent/1), 1.1 cache-02 (translucent/1), 1.1 cache-01 (translucent/1)")));
}

std::vector<Fault> first_faults(std::uint64_t seed, std::size_t count) {
  Schedule schedule{seed};
  std::vector<Fault> faults;
  while (faults.size() < count) faults.push_back(schedule.next());
  return faults;
}

TEST(SoakSchedule, ASeedRepeatsIt) {
  EXPECT_TRUE(first_faults(1, 1000) == first_faults(1, 1000));
  EXPECT_FALSE(first_faults(1, 10) == first_faults(2, 10));
}

TEST(SoakSchedule, BeginsWithEveryKindAndTakesNoResourceTwiceAtOnce) {
  std::set<const FaultKind*> kinds;
  for (const Fault& fault : first_faults(3, fault_kinds().size())) kinds.insert(fault.kind);
  EXPECT_EQ(kinds.size(), fault_kinds().size());

  std::map<std::string, Duration> ends;
  for (const Fault& fault : first_faults(3, 1000)) {
    EXPECT_GE(fault.start, std::exchange(ends[fault.resource()], fault.start + fault.length));
  }
}

TEST(SoakUsage, GrowthIsNotFlatThoughWarmingUpAndASpikeAre) {
  std::vector<Usage> settling;
  std::vector<Usage> leaking;
  for (std::uint64_t step = 0; step < 100; ++step) {
    settling.push_back({.memory = (step == 90 ? 100 : std::min<std::uint64_t>(step, 20)) * mebibyte});
    leaking.push_back({.memory = 20 * mebibyte + step * 100 * kibibyte});
  }
  EXPECT_TRUE(Trend::of(settling, &Usage::memory).is_flat(mebibyte));
  EXPECT_FALSE(Trend::of(leaking, &Usage::memory).is_flat(mebibyte));
}

TEST(SoakUsage, EachPartOfARunHasItsMedian) {
  const std::vector<Usage> samples{{1}, {90}, {2}, {5}, {4}, {3}};
  EXPECT_THAT(medians_of(samples, &Usage::memory, 2), testing::ElementsAre(2, 4));
  EXPECT_THAT(medians_of(std::span{samples}.first(1), &Usage::memory, 3), testing::ElementsAre(1, 1, 1));
  EXPECT_THAT(medians_of({}, &Usage::memory, 2), testing::ElementsAre(0, 0));
}

TEST(SoakUsage, OneLeakedDescriptorShows) {
  const Usage start = usage_of(getpid());
  EXPECT_GT(start.memory, 0);
  EXPECT_EQ(leaked_descriptors(start, usage_of(getpid()), true), 0);
  const Descriptor leaked{checked(socket(AF_UNIX, SOCK_STREAM, 0), "open a socket")};
  EXPECT_EQ(leaked_descriptors(start, usage_of(getpid()), true), 1);
}

struct Ending {
  int exit_code = 0;
  std::string output;
};

Ending soak_with(std::string_view options) {
  FILE* pipe = popen(fmt::format("'{}' {} 2>&1", TRANSLUCENT_SOAK, options).c_str(), "r");
  if (pipe == nullptr) fail("cannot run the soak: {}", errno_text());
  Ending run;
  for (int next = 0; (next = std::fgetc(pipe)) != EOF;) run.output += static_cast<char>(next);
  const int status = pclose(pipe);
  run.exit_code = WIFEXITED(status) ? WEXITSTATUS(status) : -1;
  return run;
}

TEST(Soak, TheShortFormPassesWithEveryKindOfFault) {
  const auto [exit_code, output] = soak_with("--brief --seed 2 --requests 2000 --faults 18 --time-limit 3m --verbose");
  EXPECT_EQ(exit_code, 0) << output;
  for (const FaultKind& kind : fault_kinds()) EXPECT_THAT(output, HasSubstr(fmt::format("  {}: ", kind.name)));
}

TEST(Soak, AWrongBodyFailsIt) {
  const auto [exit_code, output] = soak_with("--brief --seed 2 --requests 300 --faults 0 --spoil-every 10");
  EXPECT_EQ(exit_code, 1) << output;
  EXPECT_THAT(output, ContainsRegex("PROBLEM wrong body: .* byte [0-9]+ of version [0-9]+ differs"));
}

}  // namespace
}  // namespace translucent::soak
