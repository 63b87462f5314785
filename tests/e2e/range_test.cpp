#include "common/text.h"
#include "common/units.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

using Ranges = std::vector<std::pair<std::size_t, std::size_t>>;  // First and last byte.

std::string range_field(const Ranges& ranges) {
  Words members;
  for (const auto& [first, last] : ranges) members.push_back(fmt::format("{}-{}", first, last));
  return fmt::format("Range: bytes={}\r\n", fmt::join(members, ","));
}

/// Whether `response` is the one valid 206 for these ranges of `body`.
testing::AssertionResult has_ranges(const HttpMessage& response, const Ranges& ranges, const std::string& body) {
  const std::string boundary{cut(response.field("Content-Type"), '=').second};
  std::string expected;
  for (const auto& [first, last] : ranges) {
    const std::string content_range = fmt::format("bytes {}-{}/{}", first, last, body.size());
    if (ranges.size() > 1) {
      expected +=
          fmt::format("\r\n--{}\r\nContent-Type: text/plain\r\nContent-Range: {}\r\n\r\n", boundary, content_range);
    } else if (response.field("Content-Range") != content_range) {
      return testing::AssertionFailure() << response.status << " with " << response.field("Content-Range");
    }
    expected += body.substr(first, last - first + 1);
  }
  if (ranges.size() > 1) expected += fmt::format("\r\n--{}--\r\n", boundary);
  if (response.status == 206 && response.complete && response.body == expected) return testing::AssertionSuccess();
  return testing::AssertionFailure() << response.status << " with " << response.body.size() << " bytes for "
                                     << expected.size();
}

struct Range : testing::TestWithParam<const char*> {
  HttpMessage fetch(std::string_view fields) { return ask(net, get(path, fields)).read_response(); }

  /// 64 requests at once, which overlap and together cover the file.
  void ask_for_overlapping_ranges() {
    std::vector<std::future<void>> clients;
    for (std::size_t i = 0; i < 64; ++i) {
      const Ranges range{{i * 150'000, std::min(i * 150'000 + 2'000'000, body.size() - 1)}};
      clients.push_back(std::async(std::launch::async,
                                   [this, range] { EXPECT_TRUE(has_ranges(fetch(range_field(range)), range, body)); }));
    }
    for (auto& client : clients) client.get();
  }

  std::size_t bytes_asked_of_origin() {
    std::size_t total = 0;
    for (const ServedRequest& request : net.origin().requests()) {
      const std::string range = request.field("Range");
      const auto [first, last] = cut(cut(range, '=').second, '-');
      total += std::min(parse_number<std::size_t>(last).value_or(body.size()) + 1, body.size()) -
               parse_number<std::size_t>(first).value_or(0);
    }
    return total;
  }

  /// From now on the origin has these bytes, under another ETag.
  void publish(const std::string& bytes, const std::string& tag) {
    publish(bytes, [tag] { return tag; });
  }

  void publish(const std::string& bytes, const std::function<std::string()>& tag) {
    net.origin().handle("/file", [=](const ServedRequest& request, HttpStream& stream) {
      const std::string range = request.field("Range");
      if (range.find(',') != std::string::npos) return void(stream.send(response_text("200 OK", bytes)));
      const auto [first, last] = cut(cut(range, '=').second, '-');
      const auto part = std::string_view{bytes}
                            .substr(0, parse_number<std::size_t>(last).value_or(bytes.size()) + 1)
                            .substr(std::stoul(std::string{first}));
      stream.send(response_text(
          fmt::format("206 Partial\r\nCache-Control: max-age=600\r\nETag: {}\r\nContent-Range: bytes {}-{}/{}", tag(),
                      first, std::stoul(std::string{first}) + part.size() - 1, bytes.size()),
          part));
    });
  }

  Testbed net{lone_cache(GetParam())};
  std::string path = "/file?size=10000000";
  std::string body = Origin::body(path);
};

TEST_P(Range, OneTwoOr255RangesColdAndWarmAndThenTheWholeFile) {
  for (const std::size_t count : {1, 2, 255}) {
    path = fmt::format("/{}?size=10000000", count);
    body = Origin::body(path);
    Ranges ranges;
    for (std::size_t i = 0; i < count; ++i) {
      ranges.emplace_back(1'000'000 + i * 8'000'000 / count, 1'020'000 + i * 8'000'000 / count);
    }

    EXPECT_TRUE(has_ranges(fetch(range_field(ranges)), ranges, body)) << count;
    const std::size_t cold_requests = net.origin().requests().size();
    EXPECT_TRUE(has_ranges(fetch(range_field(ranges)), ranges, body)) << count;
    EXPECT_THAT(net.origin().requests(), SizeIs(cold_requests));

    EXPECT_TRUE(is_whole(fetch(""), path));
    EXPECT_TRUE(has_ranges(fetch(range_field(ranges)), ranges, body)) << count;
    EXPECT_THAT(net.origin().requests(), SizeIs(cold_requests + 1));
  }
}

TEST_P(Range, OverlappingRangesFetchAndStoreEachSliceOnce) {
  ask_for_overlapping_ranges();

  EXPECT_LE(bytes_asked_of_origin(), 1.1 * body.size());
  const bool has_disk = std::string_view{GetParam()}.find("--cache-dir") != std::string_view::npos;
  EXPECT_LE(net.metric("cache", has_disk ? "translucent_cache_disk_bytes" : "translucent_cache_memory_bytes"),
            1.1 * body.size());
}

TEST_P(Range, AnOriginThatIgnoresRangesIsAskedOnce) {
  net.origin().reply("/file", "200 OK\r\nCache-Control: max-age=600", body);
  ask_for_overlapping_ranges();
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_P(Range, AWholeResponseThatIsStoredMeanwhileAnswersARangeThatWaits) {
  const Gate gate;
  net.origin().handle("/file", [gate](const ServedRequest& request, HttpStream& stream) {
    if (request.has("Range")) gate.pass();
    Origin::respond(request, stream);
  });
  const Ranges early{{0, 9}};
  const Ranges late{{5'000'000, 5'000'009}};
  HttpStream leader = ask(net, get(path, range_field(early)));
  gate.wait_for_arrivals();
  HttpStream follower = ask(net, get(path, range_field(late)));
  ASSERT_TRUE(eventually([&] { return waiting_requests(net) == 2; }));

  EXPECT_TRUE(is_whole(fetch("Cache-Control: no-cache\r\n"), path));
  gate.open();

  EXPECT_TRUE(has_ranges(leader.read_response(), early, body));
  EXPECT_TRUE(has_ranges(follower.read_response(), late, body));
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_P(Range, SlicesOfTwoVersionsNeverMix) {
  const Ranges all{{0, body.size() - 1}};
  fetch("Range: bytes=0-1500000\r\n");
  const std::string newer = Origin::body("/newer?size=10000000");
  publish(newer, "\"newer\"");

  EXPECT_TRUE(has_ranges(fetch(range_field(all)), all, newer));
}

TEST_P(Range, AFileThatChangesUnderAReplyBreaksItAndTheRetryIsWhole) {
  path = "/file?size=40M";
  const std::string newer = Origin::body("/newer?size=40M");
  fetch("Range: bytes=0-\r\n");
  HttpStream client = ask(net, get(path, "Range: bytes=0-\r\n"));
  client.read_response_head();

  publish(newer, "\"newer\"");
  net.curl("cache", {"--proxy", "127.0.0.1:3128", "--request", "PURGE", net.url(path)});
  const std::string received = client.read(40 * mebibyte);

  EXPECT_LT(received.size(), 40 * mebibyte);
  EXPECT_TRUE(Origin::body(path).starts_with(received));
  EXPECT_TRUE(fetch("Range: bytes=0-\r\n").body == newer);
}

TEST_P(Range, AUrlThatServesOnlyOnceGivesEveryByte) {
  net.origin().handle("/file", [is_used = std::make_shared<std::atomic<bool>>()](auto& request, HttpStream& stream) {
    if (!is_used->exchange(true)) return Origin::respond(request, stream);
    stream.send(response_text("403 Forbidden", ""));
  });
  const Ranges rest{{100, body.size() - 1}};

  EXPECT_TRUE(has_ranges(fetch(range_field(rest)), rest, body));
}

TEST_P(Range, ServersThatGiveOneFileDifferentOrSloppyTagsGiveEveryByteOnTheFirstTry) {
  int number = 0;
  for (const char* shape : {"\"{}\"", "W/\"{}\"", "{}", "\"{}\"-gzip", "\"\""}) {
    path = fmt::format("/file?{}", ++number);
    publish(body,
            [=, count = std::make_shared<std::atomic<int>>()] { return fmt::format(fmt::runtime(shape), ++*count); });
    // Cold, around what is stored, and across two parts that are.
    for (const Ranges& range : {Ranges{{3'000'000, 5'500'000}}, {{8'000'000, 8'000'009}}, {{1000, body.size() - 1}}}) {
      EXPECT_TRUE(has_ranges(fetch(range_field(range)), range, body)) << shape << " from " << range.front().first;
    }
  }
  path = "/file?scattered";
  publish(body, [count = std::make_shared<std::atomic<int>>()] { return fmt::format("\"{}\"", ++*count); });
  const HttpMessage scattered = fetch("Range: bytes=0-9,5000000-5000009\r\n");
  EXPECT_TRUE(scattered.complete);
  EXPECT_THAT(scattered.body, HasSubstr(body.substr(5'000'000, 10)));
}

TEST_P(Range, ALongRangeIsOneRequestAndOnlyWhatIsMissingIsAskedFor) {
  for (const Ranges& range : {Ranges{{5'000'000, 5'000'009}}, {{1000, body.size() - 1}}, {{0, body.size() - 1}}}) {
    EXPECT_TRUE(has_ranges(fetch(range_field(range)), range, body));
    ASSERT_TRUE(eventually([&] { return net.metric("cache", "translucent_cache_fetches") == 0; }));
  }

  Words asked;
  for (const ServedRequest& request : net.origin().requests()) asked.push_back(request.field("Range"));
  EXPECT_THAT(asked, ElementsAre("bytes=5000000-5242879", "bytes=0-4999999", "bytes=5242880-10485759"));
}

TEST_P(Range, NoneWaitsForAFetchThatIsHeldUpBeforeItsBytes) {
  const Gate gate;
  net.origin().handle("/file", [&, gate](const ServedRequest& request, HttpStream& stream) {
    if (request.field("Range") != "bytes=0-") return Origin::respond(request, stream);
    stream.send(
        fmt::format("HTTP/1.1 206 Partial\r\nCache-Control: max-age=600\r\nETag: {}\r\nContent-Length: 10000000\r\n"
                    "Content-Range: bytes 0-9999999/10000000\r\n\r\n",
                    Origin::tag(path)));
    gate.pass();
    stream.send(body);
  });
  HttpStream held = ask(net, get(path, "Range: bytes=0-\r\n"));
  held.read_response_head();

  for (const Ranges& range : {Ranges{{900'000, 900'009}}, {{6'000'000, body.size() - 1}}}) {
    EXPECT_TRUE(has_ranges(fetch(range_field(range)), range, body));
  }
  gate.open();
  EXPECT_TRUE(held.read(body.size()) == body);
  EXPECT_THAT(net.origin().requests(), SizeIs(3));
}

TEST_P(Range, AClientThatStallsInOneSlowsNobodyAndOneThatLeavesEndsItsFetch) {
  path = "/file?size=60M";
  body = Origin::body(path);
  HttpStream stalled = ask(net, get(path, "Range: bytes=0-\r\n"));
  stalled.read_response_head();
  EXPECT_TRUE(fetch("Range: bytes=0-\r\n").body == body);
  EXPECT_TRUE(stalled.read(body.size()) == body);
  EXPECT_THAT(net.origin().requests(), SizeIs(1));

  path = "/other?size=60M";
  ask(net, get(path, "Range: bytes=0-\r\n")).read_response_head();
  ASSERT_TRUE(eventually([&] { return net.metric("cache", "translucent_cache_fetches") == 0; }));
  EXPECT_EQ(way_of(fetch("Range: bytes=50000000-50000009\r\n")), "direct");
}

TEST_P(Range, StaleSlicesCostOneValidationForAllOfThem) {
  path = "/file?size=5M&max-age=0";
  for (int round = 0; round < 2; ++round) {
    EXPECT_TRUE(fetch("Range: bytes=0-\r\n").body == Origin::body(path));
    ASSERT_TRUE(eventually([&] { return net.metric("cache", "translucent_cache_fetches") == 0; }));
  }
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
  EXPECT_TRUE(net.origin().requests().back().has("If-None-Match"));
}

TEST_P(Range, SuffixesConditionsAndRangesPastTheEnd) {
  for (int round = 0; round < 2; ++round) {  // From slices, and then from the whole.
    EXPECT_TRUE(has_ranges(fetch("Range: bytes=-5\r\n"), {{9'999'995, 9'999'999}}, body));
    EXPECT_TRUE(has_ranges(fetch("Range: bytes=20-29,0-9\r\n"), {{20, 29}, {0, 9}}, body));
    EXPECT_TRUE(has_ranges(fetch("Range: bytes=0-9\r\nIf-Range: " + Origin::tag(path) + "\r\n"), {{0, 9}}, body));
    EXPECT_EQ(fetch("Range: bytes=10000000-\r\n").field("Content-Range"), "bytes */10000000");
    EXPECT_TRUE(is_whole(fetch("Range: bytes=0-9\r\nIf-Range: \"other\"\r\n"), path));
  }
}

TEST_P(Range, SeveralGapsComeInTurnFromAnOriginThatTakesOneRequestAtATime) {
  for (const bool refuses : {true, false}) {
    path = fmt::format("/file?{}&size=40000000", refuses);
    body = Origin::body(path);
    const auto busy = std::make_shared<std::timed_mutex>();
    net.origin().handle("/file", [busy, refuses, bytes = body](const ServedRequest& request, HttpStream& stream) {
      // ThreadSanitizer does not know the call that waits by the steady clock.
      const std::unique_lock turn{*busy, WallClock::now() + (refuses ? 200ms : patience)};
      if (!turn) return void(stream.send(response_text("503 Busy", "")));
      const std::string range = request.field("Range");
      const auto [first, last] = cut(cut(range, '=').second, '-');
      const std::size_t start = parse_number<std::size_t>(first).value();
      const std::size_t end = std::min(parse_number<std::size_t>(last).value_or(bytes.size()) + 1, bytes.size());
      stream.send(response_text(
          fmt::format("206 Partial\r\nCache-Control: max-age=600\r\nETag: \"a\"\r\nContent-Range: bytes {}-{}/{}",
                      start, end - 1, bytes.size()),
          std::string_view{bytes}.substr(start, end - start)));
    });
    for (const Ranges& range : {Ranges{{30 * mebibyte, 31 * mebibyte - 1}}, Ranges{{1000, body.size() - 1}}}) {
      EXPECT_TRUE(has_ranges(fetch(range_field(range)), range, body)) << refuses;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Tiers, Range, testing::Values("", "--memory-size 1M --cache-dir {files}/store"),
                         [](const auto& test) { return test.index == 0 ? "memory" : "disk"; });

TEST(RangeThroughTiers, EachCacheKeepsTheSlices) {
  Testbed net{patient("figure5")};
  const std::string path = "/file?size=5M";
  const Ranges range{{1'000'000, 3'000'000}};

  for (const char* cache : {"cc", "cc2", "c2"}) {
    EXPECT_TRUE(has_ranges(ask(net, get(path, range_field(range)), cache).read_response(), range, Origin::body(path)));
  }

  EXPECT_THAT(net.origin().clients_of(path), ElementsAre(net.address("c2")));
}

TEST(RangeThroughTiers, AnOldSliceAtAnotherCacheDoesNotBreakEveryRetry) {
  Testbed net{patient("figure5")};
  const std::string path = "/file?size=5M";
  const std::string newer = "/newer?size=5M";
  ask(net, get(path, "Range: bytes=0-10\r\n"), "cc").read_response();
  net.origin().handle("/file", [newer](ServedRequest request, HttpStream& stream) {
    request.target = newer;
    Origin::respond(request, stream);
  });

  const auto download = [&] { return ask(net, get(path, "Range: bytes=0-\r\n"), "cc2").read_response(); };
  const HttpMessage first = download();

  EXPECT_TRUE((first.complete ? first : download()).body == Origin::body(newer));
}

}  // namespace
}  // namespace translucent::testbed
