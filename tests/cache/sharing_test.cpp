#include <gmock/gmock.h>

#include <thread>

#include "cache/body/memory_body.h"
#include "cache/fetch/fetch_table.h"
#include "cache/fetch/transfer.h"
#include "tests/cache/examples.h"
#include "tests/cache/streams.h"

namespace translucent::cache {
namespace {

using Demand = BodyPipe::Demand;

struct BodyPipeTest : testing::Test {
  std::shared_ptr<BodyPipe> pipe = std::make_shared<BodyPipe>();
  std::shared_ptr<CountingWaker> writer = std::make_shared<CountingWaker>();
  std::string large = std::string(300'000, 'x');
};

TEST_F(BodyPipeTest, AReaderLearnsHowTheBodyEnded) {
  const auto reader = pipe->open();
  const auto waker = std::make_shared<CountingWaker>();
  EXPECT_EQ(take(*reader, waker).flow, Flow::waiting);

  pipe->append(chunk("part"));
  pipe->close(Flow::broken);

  EXPECT_EQ(waker->wakes, 1);
  const Taken taken = take(*reader);
  EXPECT_EQ(taken.bytes, "part");
  EXPECT_EQ(taken.flow, Flow::broken);
}

TEST_F(BodyPipeTest, WithoutAStoreTheWriterWaitsForItsReader) {
  auto reader = pipe->open();
  pipe->append(chunk(large));
  EXPECT_EQ(pipe->demand(writer), Demand::pause);

  take(*reader);
  EXPECT_EQ(writer->wakes, 1);
  EXPECT_EQ(pipe->demand(writer), Demand::more);
  EXPECT_FALSE(pipe->open());
  reader.reset();
  EXPECT_EQ(pipe->demand(writer), Demand::none);
}

TEST_F(BodyPipeTest, ShortOfMemoryItWaitsForItsStoreButNotForLessThanABlock) {
  const auto backlog = std::make_shared<MemoryBody>();
  pipe->keep_in(backlog);
  pipe->append(chunk(large));
  EXPECT_EQ(pipe->demand(writer, true), Demand::pause);

  backlog->append(chunk(large.substr(65'535)));
  EXPECT_EQ(pipe->demand(writer, true), Demand::more);
}

TEST_F(BodyPipeTest, WithAStoreNoReaderHoldsItUpAndLateOnesGetEverything) {
  const auto backlog = std::make_shared<MemoryBody>();
  pipe->keep_in(backlog);
  const auto stalled = pipe->open();
  std::string all;
  for (char letter = 'a'; letter <= 'z'; ++letter) {
    const Chunk piece = chunk(large + letter);
    all += *piece;
    backlog->append(piece);
    pipe->append(piece);
    ASSERT_EQ(pipe->demand(writer), Demand::more);
  }
  pipe->close(Flow::end);

  EXPECT_TRUE(take(*stalled).bytes == all);
  EXPECT_TRUE(take(*pipe->open()).bytes == all);
}

TEST_F(BodyPipeTest, OnceTheStoreGivesUpAStalledReaderGetsWhatWasKeptAndIsLeftBehind) {
  const auto backlog = std::make_shared<MemoryBody>();
  pipe->keep_in(backlog);
  const auto stalled = pipe->open();
  auto eager = pipe->open();
  backlog->append(chunk("kept"));
  pipe->append(chunk("kept"));
  pipe->stop_keeping();

  for (int i = 0; i < 10; ++i) {
    pipe->append(chunk(large));
    ASSERT_EQ(pipe->demand(writer), Demand::pause);
    take(*eager);
    ASSERT_EQ(pipe->demand(writer), Demand::more);
  }

  const Taken taken = take(*stalled);
  EXPECT_EQ(taken.bytes, "kept");
  EXPECT_EQ(taken.flow, Flow::lost);
  eager.reset();
  EXPECT_EQ(pipe->demand(writer), Demand::none);
}

Request request(unsigned intercepts, std::string_view lines = "") {
  return {.head = {.method = "GET", .fields = fields(lines)},
          .plan = FetchPlan::ordinary("http://origin.test/"),
          .directives = http::CacheControl::of_request(fields(lines)),
          .intercepts = intercepts};
}

TEST(Joining, AFetchThatHasLongWaitedForACacheOnlyWithAHopCountAtLeastAsHigh) {
  Transfer transfer{std::make_shared<const Request>(request(1)), true};
  EXPECT_TRUE(may_join(request(2), transfer.state(), {}, start + 1h));

  transfer.asks_cache_since() = start;
  EXPECT_TRUE(may_join(request(2), transfer.state(), {}, start + 1s));
  EXPECT_TRUE(may_join(request(0), transfer.state(), {}, start + 2s));
  EXPECT_TRUE(may_join(request(1), transfer.state(), {}, start + 2s));
  EXPECT_FALSE(may_join(request(2), transfer.state(), {}, start + 2s));

  transfer.publish(FetchedHead{.head = head(), .is_stored = true});
  EXPECT_TRUE(may_join(request(2), transfer.state(), {}, start + 2s));
}

TEST(Joining, ARequestThatResumesJoinsOnlyWhatComesFromTheOriginOrItsOwnKindInOrder) {
  const auto resuming = [](unsigned intercepts) {
    return with(request(intercepts), [](Request& made) { made.is_resuming = true; });
  };
  const auto may_join_fetch_of = [&](const Request& leader, std::string_view way, Resumption resumption = {}) {
    Transfer transfer{std::make_shared<const Request>(leader), true};
    transfer.set_resumption(resumption);
    transfer.publish(FetchedHead{.head = head(), .is_stored = true, .way = way});
    return may_join(resuming(2), transfer.state(), {}, start);
  };
  EXPECT_TRUE(may_join_fetch_of(request(0), "direct"));
  EXPECT_TRUE(may_join_fetch_of(resuming(2), "translucent"));
  EXPECT_FALSE(may_join_fetch_of(resuming(1), "translucent"));
  EXPECT_FALSE(may_join_fetch_of(request(5), "translucent"));
  EXPECT_TRUE(may_join_fetch_of(request(5), "mesh", Resumption::from_anywhere));
  EXPECT_FALSE(may_join_fetch_of(request(1), "mesh", Resumption::from_anywhere));
  EXPECT_TRUE(may_join_fetch_of(request(1), "mesh", Resumption::from_origin));
}

TEST(Joining, NotAFetchWhoseBodyHasStoppedComing) {
  Transfer transfer{std::make_shared<const Request>(request(0)), true};
  transfer.publish(FetchedHead{.head = head(), .is_stored = true});
  transfer.note_progress(start);
  EXPECT_TRUE(may_join(request(0), transfer.state(), {}, start + 5s));
  EXPECT_FALSE(may_join(request(0), transfer.state(), {}, start + 6s));
}

TEST(Joining, AResponseThatIsStaleAsItArrivesCanBeValidatedLikeAStoredOne) {
  const auto validates_it = [](std::string_view lines, std::string_view asked, Duration silence = 0s) {
    Transfer transfer{std::make_shared<const Request>(request(0)), true};
    transfer.publish(FetchedHead{.head = head(lines), .length = 9, .is_stored = true});
    transfer.note_progress(start);
    return may_validate(request(0, asked), transfer.state(), start + silence);
  };
  EXPECT_TRUE(validates_it("Cache-Control: max-age=0\nETag: \"a\"", ""));
  EXPECT_FALSE(validates_it("Cache-Control: max-age=0\nETag: \"a\"", "", 6s));
  EXPECT_FALSE(validates_it("Cache-Control: max-age=0\nETag: \"a\"", "Cache-Control: no-cache"));
  EXPECT_FALSE(validates_it("Cache-Control: max-age=0\nETag: \"a\"\nVary: Accept", "Accept: a"));
  EXPECT_FALSE(validates_it("Cache-Control: max-age=0", ""));
}

TEST(Joining, SharesOnlyWhatTheRequestCouldHaveHadFromTheStore) {
  const Request leader = request(0, "Accept: a");
  const auto shares = [&](std::string_view lines, std::string_view asked, bool joined_before_head = true) {
    return may_share(request(0, asked), leader, {.head = head(lines, "Accept: a"), .is_stored = true},
                     joined_before_head, start);
  };
  EXPECT_TRUE(shares("Cache-Control: max-age=60\nVary: Accept", "Accept: a"));
  EXPECT_FALSE(shares("Cache-Control: max-age=60\nVary: Accept", "Accept: b"));
  EXPECT_FALSE(may_share(leader, leader, {.head = head(), .is_stored = false}, true, start));

  EXPECT_TRUE(shares("Cache-Control: max-age=0", "Accept: a"));
  EXPECT_FALSE(shares("Cache-Control: max-age=0", "Accept: a", false));
  for (const char* other : {"", "Accept: a\nCookie: mine", "Accept: a\nX-Tenant: mine"}) {
    EXPECT_FALSE(shares("Cache-Control: max-age=0", other)) << other;
  }
  EXPECT_FALSE(shares("Cache-Control: no-cache", "Accept: a"));
  EXPECT_FALSE(shares("Cache-Control: max-age=60\nAge: 30", "Accept: a\nCache-Control: max-age=0"));
}

TEST(Transfer, APurgeOnAnotherThreadComesWhollyBeforeOrAfterItsCommit) {
  for (int round = 0; round < 200; ++round) {
    Transfer transfer{std::make_shared<const Request>(), true};
    std::atomic<bool> is_stored = false;
    std::jthread purge;
    transfer.unless_superseded([&] {
      purge = std::jthread{[&] {
        transfer.supersede();
        is_stored = false;
      }};
      std::this_thread::yield();
      is_stored = true;
    });
    purge.join();
    transfer.unless_superseded([&] { is_stored = true; });
    ASSERT_FALSE(is_stored);
  }
}

}  // namespace
}  // namespace translucent::cache
