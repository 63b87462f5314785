// Seeded histories of logins, signed links and the upstream login, played against real caches and judged by the model.
// For a longer hunt:
//
//   MODEL_FIRST_SEED=1000 MODEL_HISTORIES=500 build/tests/model_tests --gtest_filter='LoginHistories.*'
//
// All histories share two caches, and pause together before their last steps, until every yes has run out.
#include "tests/model/login_model.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include <future>

#include "common/error.h"
#include "common/text.h"
#include "common/tls/base64.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"
#include "tests/model/private_origin.h"
#include "tests/model/setting.h"

namespace translucent::model {
namespace {

using namespace testbed;
using testing::Each;
using testing::Gt;
using testing::Optional;
using testing::StartsWith;

constexpr std::size_t steps_before_pause = 5;

/// How often each of the things happened that the histories are there for.
struct LoginCoverage {
  std::array<std::atomic<int>, serving_count> hits{};
  std::atomic<int> hits_by_upstream_login = 0;
  std::atomic<int> shared_fetches = 0;
  std::atomic<int> clients_that_ran_out = 0;
};

class LoginStage {
 public:
  LoginStage(const Testbed& net, std::uint64_t seed, LoginCoverage& coverage)
      : origin{LoginHistory::from_seed(seed)}, net_{net}, coverage_{coverage} {}

  /// Goes on from the last step that was played, up to the first fault.
  void play_until(std::size_t end) {
    while (ends_.size() < end && !has_failed_) {
      try {
        play_step();
      } catch (const std::exception& fault) {
        has_failed_ = true;
        ADD_FAILURE() << "seed " << history_.seed << ": " << fault.what() << "\nin the last step of this history:\n"
                      << history_.describe(ends_.size());
      }
    }
  }

  PrivateOrigin origin;

 private:
  void play_step() {
    const std::vector<Download>& downloads = history_.steps[ends_.size()].downloads;
    origin.begin_step(ends_.size());
    origin.hold_bodies(true);
    const LoginModel model{history_, ends_, Clock::now()};
    std::vector<std::future<HttpMessage>> replies;
    replies.reserve(downloads.size());
    for (const Download& download : downloads) {
      replies.push_back(std::async(std::launch::async, &LoginStage::ask, this, download, ++links_));
      // The model allows any order, so this wait is short. It only makes a client likelier to meet the last one's
      // fetch.
      replies.back().wait_for(10ms);
    }
    origin.hold_bodies(false);
    for (std::size_t number = 0; number < downloads.size(); ++number)
      judge(model, downloads[number], replies[number].get());
    if (const auto stray = origin.stray_request()) fail("{}", *stray);
    ends_.push_back(Clock::now());
  }

  HttpMessage ask(const Download& download, unsigned serial) const {
    HttpStream stream =
        net_.connect(download.is_guest ? "guest" : "staff", download.asks_other_cache ? "other" : "cache");
    stream.send(history_.text_of(download, serial));
    return download.method == "HEAD" ? stream.read_response_head() : stream.read_response();
  }

  void judge(const LoginModel& model, const Download& download, const HttpMessage& reply) {
    const std::string status = reply.field("Cache-Status");
    if (const auto fault = model.judge(download, reply)) {
      fail("{}\nwhen {}\nit gets {} with {} bytes, and Cache-Status: {}", *fault, history_.describe(download),
           reply.status, reply.body.size(), status);
    }
    if (model.has_run_out(download)) ++coverage_.clients_that_ran_out;
    if (reply.status / 100 != 2) return;
    if (status.find("; collapsed") != std::string::npos) ++coverage_.shared_fetches;
    if (status.find("; hit") == std::string::npos) return;
    ++coverage_.hits.at(static_cast<std::size_t>(history_.files[download.file].serving));
    if (model.user_of(download) == operator_user) ++coverage_.hits_by_upstream_login;
  }

  const Testbed& net_;
  const LoginHistory& history_ = origin.history();
  LoginCoverage& coverage_;
  std::vector<Instant> ends_;
  unsigned links_ = 0;
  bool has_failed_ = false;
};

/// "cache" has the upstream login, and "other" is its parent over the keyed link.
void start_caches(Testbed& net) {
  write_file(net.file("peer-key"), "what the two caches of a history share");
  write_file(net.file("login"), fmt::format("{}:SECRET\n", operator_user));
  for (const std::string cache : {"other", "cache"}) {
    net.kill(cache);
    Words& words = net.topology().node(cache).arguments;
    words = {"--threads=2",
             "--mirror=.test",
             "--ca-file={files}/origins/root.pem",
             "--peer-key-file={files}/peer-key",
             "--memory-size=8M",
             "--disk-free=0",
             "--cache-dir={files}/kept/" + cache,
             "--access-log={files}/kept/" + cache + ".log"};
    if (cache == "cache")
      words.insert(words.end(),
                   {"--parent={other}:3128:0", "--upstream-login=index.test/paid file={files}/login for={staff}"});
    create_directories(net.file("kept"));
    net.start(cache);
  }
}

void play_all(std::deque<LoginStage>& stages, std::size_t end) {
  std::atomic<std::size_t> next = 0;
  std::list<std::jthread> players;
  while (players.size() < 4) {
    players.emplace_back([&] {
      for (std::size_t number = next++; number < stages.size(); number = next++) stages[number].play_until(end);
    });
  }
}

TEST(LoginHistories, GiveEachClientOnlyWhatTheOriginHasJustGivenItsUser) {
  constexpr std::uint64_t usual_count = 70;
  const std::uint64_t first_seed = setting("MODEL_FIRST_SEED", 1);
  std::deque<LoginStage> stages;
  LoginCoverage coverage;
  Testbed net{
      valid(Topology::parse("host staff\nhost guest\ncache cache\ncache other\norigin index --https\n"
                            "origin store --https\nlink staff guest cache other index store"))};
  start_caches(net);
  while (stages.size() < setting("MODEL_HISTORIES", usual_count))
    stages.emplace_back(net, first_seed + stages.size(), coverage);
  for (const std::string_view host : {"index", "store"}) {
    net.origin(host).handle_others([&, host](const ServedRequest& request, HttpStream& stream) {
      const auto parts = split(request.target, "/");
      if (const auto seed = parts.size() > 2 ? parse_number<std::uint64_t>(parts[1]) : std::nullopt)
        return stages.at(*seed - first_seed).origin.serve(host == "store", request, stream);
      stream.send(response_text("404 Not Found", ""));
    });
  }

  play_all(stages, steps_before_pause);
  std::this_thread::sleep_for(30s);  // The limit that is under test.
  play_all(stages, stages.front().origin.history().steps.size());

  for (const char* cache : {"cache", "other"}) {
    EXPECT_THAT(net.shell(cache, "translucent status --json; translucent list --json") + net.log(cache),
                testing::Not(testing::HasSubstr("SECRET")));
    net.stop(cache);
  }
  Words search{"grep", "-rl", net.file("kept"), "-e", "SECRET"};
  for (const char* user : {"alice", "bob", "operator"})
    search.insert(search.end(), {"-e", base64_of(fmt::format("{}:SECRET", user))});
  EXPECT_EQ(net.run("cache", search, 60s).exit_code, 1);

  // A cache that stored and shared nothing would pass too.
  if (stages.size() < usual_count) return;
  EXPECT_THAT(coverage.hits, Each(Gt(0)));
  EXPECT_GT(coverage.hits_by_upstream_login, 0);
  EXPECT_GT(coverage.shared_fetches, 0);
  EXPECT_GT(coverage.clients_that_ran_out, 0);
}

TEST(TheLoginModel, GivesAClientItsOwnBytesForThirtySecondsAfterTheOriginLastDid) {
  const LoginHistory history{.files = {{.size = 9, .is_personal = true}}, .steps = {{{"alice", "bob"}}, {{"bob"}}}};
  const std::array ends{Instant{}};
  const auto judge = [&](const char* user, const char* owner, Duration age) {
    return LoginModel{history, ends, Instant{age}}.judge(
        {.user = user}, {.status = 200, .body = history.bytes_of(0, owner, 0), .complete = true});
  };
  EXPECT_EQ(judge("alice", "alice", 29s), std::nullopt);
  EXPECT_THAT(judge("alice", "alice", 30s), Optional(StartsWith("leak")));
  EXPECT_THAT(judge("", "alice", 0s), Optional(StartsWith("leak")));
  EXPECT_THAT(judge("bob", "alice", 0s), Optional(StartsWith("wrong body")));
  EXPECT_THAT((LoginModel{history, ends, {}}.judge({.user = "bob"}, {.status = 502})), Optional(StartsWith("failure")));
}

}  // namespace
}  // namespace translucent::model
