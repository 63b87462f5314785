// Seeded histories, played against real caches and judged by the model. For a longer hunt:
//
//   MODEL_FIRST_SEED=1000 MODEL_HISTORIES=5000 build/tests/model_tests
#include <gmock/gmock.h>

#include <future>

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/testbed.h"
#include "tests/model/scripted_origin.h"
#include "tests/model/setting.h"

namespace translucent::model {
namespace {

using testbed::eventually;
using testbed::HttpMessage;
using testbed::Testbed;

/// client, cache, parent and origin on one link. The parent is used only if the cache's options name it.
class Stage {
 public:
  explicit Stage(std::string_view options)
      : has_one_cache_{options.find("--parent") == std::string_view::npos},
        net_{valid(testbed::Topology::parse(fmt::format(
            "host client\ncache cache --threads 2 {}\ncache parent\norigin origin\nlink client cache parent origin",
            options)))} {}

  /// The first fault, with the history that led to it.
  std::optional<std::string> play(std::uint64_t seed) {
    const History history = History::from_seed(seed);
    const auto origin = std::make_shared<ScriptedOrigin>(history);
    net_.origin().handle(history.resource.path, std::bind_front(&ScriptedOrigin::serve, origin));
    Model model{history, has_one_cache_};
    for (std::size_t step = 0; step < history.steps.size(); ++step) {
      origin->begin_step(step);
      const std::vector<HttpMessage> replies = ask_together(history, step, *origin);
      for (std::size_t client = 0; client < replies.size(); ++client) {
        const std::string status = replies[client].field("Cache-Status");
        for (auto& [parameter, count] : seen_) count += status.find(parameter) != std::string::npos ? 1 : 0;
        if (const auto fault = model.judge(step, history.steps[step].asks[client], replies[client], origin->sent())) {
          return fmt::format("{}\nfor client {} of the last step, with Cache-Status: {}\nin seed {}: {}", *fault,
                             client, status, seed, history.describe(step));
        }
      }
    }
    return std::nullopt;
  }

  /// How many replies had each of some parameters in their Cache-Status.
  const std::map<std::string, int>& seen() const { return seen_; }

 private:
  std::vector<HttpMessage> ask_together(const History& history, std::size_t step, ScriptedOrigin& origin) {
    std::atomic<std::size_t> finished = 0;
    std::vector<std::future<HttpMessage>> clients;
    for (const Ask& ask : history.steps[step].asks) {
      clients.push_back(std::async(std::launch::async, [&, stream = net_.connect("client", "cache")]() mutable {
        stream.send(ask.text(history.resource));
        HttpMessage reply = ask.method == "HEAD" ? stream.read_response_head() : stream.read_response();
        ++finished;
        return reply;
      }));
      // One by one, so that the seed decides who leads.
      const auto has_arrived = [&] { return finished + gauge("cache", "waiting_requests") >= clients.size(); };
      if (history.steps[step].asks.size() > 1 && !eventually(has_arrived)) fail("a client neither waits nor finishes");
    }
    origin.release();

    std::vector<HttpMessage> replies(clients.size());
    std::ranges::transform(clients, replies.begin(), [](auto& client) { return client.get(); });
    const auto is_at_rest = [&] {
      return gauge("cache", "fetches") == 0 && (has_one_cache_ || gauge("parent", "fetches") == 0);
    };
    if (!eventually(is_at_rest)) fail("a fetch does not end, in {}", history.describe(step));
    return replies;
  }

  std::size_t gauge(std::string_view node, std::string_view name) const {
    return static_cast<std::size_t>(net_.metric(node, fmt::format("translucent_cache_{}", name)));
  }

  bool has_one_cache_;
  Testbed net_;
  std::map<std::string, int> seen_{
      {"; hit", 0}, {"; collapsed", 0}, {"fwd-status=304", 0}, {"fwd-status=206", 0}, {"stale-if-offline", 0}};
};

struct Histories : testing::TestWithParam<std::pair<const char*, const char*>> {};

TEST_P(Histories, GiveEachClientOnlyWhatItMayHave) {
  Stage stage{GetParam().second};
  const std::uint64_t first = setting("MODEL_FIRST_SEED", 1);
  for (std::uint64_t seed = first; seed < first + setting("MODEL_HISTORIES", 200); ++seed) {
    if (const auto fault = stage.play(seed)) FAIL() << *fault;
  }
  // A cache that stored nothing would pass too.
  EXPECT_THAT(stage.seen(), testing::Each(testing::Pair(testing::_, testing::Gt(0))));
}

INSTANTIATE_TEST_SUITE_P(Caches, Histories,
                         testing::Values(std::pair{"memory", ""},
                                         std::pair{"disk", "--memory-size 0 --cache-dir {files}/store"},
                                         std::pair{"chain", "--parent parent:3128:0"}),
                         [](const auto& test) { return test.param.first; });

/// Whether any history shows a fault of this kind, in a cache with these options.
bool finds(std::string_view kind, std::string_view options) {
  Stage stage{options};
  for (std::uint64_t seed = 1; seed <= 200; ++seed) {
    if (stage.play(seed).value_or("").starts_with(kind)) return true;
  }
  return false;
}

TEST(TheModel, FindsTheSharedBodyOfACacheThatSharesLoosely) {
  EXPECT_TRUE(finds("shared body", "--strict-sharing false"));
}

TEST(TheModel, FindsTheReplayedCookieOfACacheThatSharesCookies) {
  EXPECT_TRUE(finds("replayed cookie", "--share-cookies"));
}

TEST(TheModel, KnowsAMislabelledVariant) {
  const History history{
      {.path = "/page", .size = 100, .cache_control = "max-age=3600", .personal = Personal::language, .has_vary = true},
      {{.asks = {{.user = "de", .hides_user = true}}}, {.asks = {{.user = "de"}}}}};
  const HttpMessage default_page{.status = 200, .body = history.resource.body(1, "", 0, 100), .complete = true};
  const std::vector<Sent> sent{{.step = 0, .status = 200, .version = 1}};
  Model model{history, true};

  EXPECT_EQ(model.judge(0, history.steps[0].asks[0], default_page, sent), std::nullopt);
  EXPECT_THAT(model.judge(1, history.steps[1].asks[0], default_page, sent),
              testing::Optional(testing::StartsWith("mislabelled variant")));
}

}  // namespace
}  // namespace translucent::model
