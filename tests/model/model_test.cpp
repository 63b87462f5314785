// Seeded histories, played against real caches and judged by the model. For a longer hunt:
//
//   MODEL_FIRST_SEED=1000 MODEL_HISTORIES=5000 build/tests/model_tests
#include <gmock/gmock.h>

#include <future>

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/testbed.h"
#include "tests/model/hub.h"
#include "tests/model/scripted_origin.h"
#include "tests/model/setting.h"

namespace translucent::model {
namespace {

using testbed::eventually;
using testbed::HttpMessage;
using testbed::Testbed;

/// client, cache, parent and origin on one link. The parent is used only if the cache's options name it. With
/// --translucent, a hub lies on the way to the origin instead, and some clients ask its members.
class Stage {
 public:
  explicit Stage(std::string_view options)
      : has_parent_{options.find("--parent") != std::string_view::npos},
        has_hub_{options.find("--translucent") != std::string_view::npos},
        net_{valid(testbed::Topology::parse(
            fmt::format("host client\ncache cache --threads 2 {}\norigin origin\n{}", options,
                        has_hub_ ? Hub::nodes_of("hub") + "link client cache hub\nlink hub origin"
                                 : "cache parent\nlink client cache parent origin")))} {
    if (!has_hub_) return;
    Hub::switch_off(net_, "hub");
    seen_["detail=mesh"] = seen_["detail=translucent"] = 0;
  }

  /// The first fault, with the history that led to it.
  std::optional<std::string> play(std::uint64_t seed) {
    const History history = History::from_seed(seed);
    const auto origin = std::make_shared<ScriptedOrigin>(history);
    net_.origin().handle(history.resource.path, std::bind_front(&ScriptedOrigin::serve, origin));
    if (has_hub_) begin_hub(HubHistory::from_seed(seed, history.steps.size()));
    Model model{history, !has_parent_ && !has_hub_};
    for (std::size_t step = 0; step < history.steps.size(); ++step) {
      try {
        play_step(history, step, *origin, model);
      } catch (const std::exception& fault) {
        return fmt::format("{}\nin seed {}: {}{}", fault.what(), seed, history.describe(step),
                           hub_ ? hub_->history().describe(step) : "");
      }
    }
    return std::nullopt;
  }

  /// How many replies had each of some parameters in their Cache-Status.
  const std::map<std::string, int>& seen() const { return seen_; }

 private:
  void begin_hub(HubHistory history) {
    hub_.emplace(net_, daemons_mutex_, "hub", std::move(history));
    // It would go on avoiding the members that the last history took away.
    net_.stop("cache");
    net_.start("cache");
  }

  void play_step(const History& history, std::size_t step, ScriptedOrigin& origin, Model& model) {
    origin.begin_step(step);
    if (hub_) hub_->before_requests(step);
    const std::vector<HttpMessage> replies = ask_together(history, step, origin);
    if (hub_) hub_->after_requests(step);
    const auto is_at_rest = [&] {
      return gauge("cache", "fetches") == 0 && (!has_parent_ || gauge("parent", "fetches") == 0);
    };
    if (!eventually(is_at_rest)) fail("a fetch does not end");
    if (hub_) hub_->come_to_rest();

    if (!origin.loop().empty()) fail("a loop: {}", origin.loop());
    for (std::size_t client = 0; client < replies.size(); ++client) {
      const std::string status = replies[client].field("Cache-Status");
      for (auto& [parameter, count] : seen_) count += status.find(parameter) != std::string::npos ? 1 : 0;
      if (const auto fault = model.judge(step, history.steps[step].asks[client], replies[client], origin.sent())) {
        fail("{}\nfor client {} of the last step, at {}, with Cache-Status: {}", *fault, client, cache_of(step, client),
             status);
      }
    }
  }

  /// Behind a hub, every other client asks one of its members.
  std::string cache_of(std::size_t step, std::size_t client) const {
    if (!hub_ || (step + client) % 2 == 0) return "cache";
    const std::vector<unsigned>& members = hub_->history().steps[step].bystanders;
    return members.empty() ? "cache" : Hub::member_of("hub", members[(step + client) / 2 % members.size()]);
  }

  std::vector<HttpMessage> ask_together(const History& history, std::size_t step, ScriptedOrigin& origin) {
    std::atomic<std::size_t> finished = 0;
    std::vector<std::future<HttpMessage>> clients;
    std::map<std::string, std::size_t> clients_at;
    for (const Ask& ask : history.steps[step].asks) {
      const std::string cache = cache_of(step, clients.size());
      clients.push_back(std::async(std::launch::async, [&, stream = net_.connect("client", cache)]() mutable {
        stream.send(ask.text(history.resource));
        HttpMessage reply = ask.method == "HEAD" ? stream.read_response_head() : stream.read_response();
        ++finished;
        return reply;
      }));
      // One by one, so that the seed decides who leads.
      const auto has_arrived = [&, count = ++clients_at[cache]] {
        return finished + gauge(cache, "waiting_requests") >= count;
      };
      if ((hub_ || history.steps[step].asks.size() > 1) && !eventually(has_arrived))
        fail("a client neither waits nor finishes");
    }
    if (hub_) hub_->during_requests(step);
    origin.release();

    std::vector<HttpMessage> replies(clients.size());
    std::ranges::transform(clients, replies.begin(), [](auto& client) { return client.get(); });
    return replies;
  }

  std::size_t gauge(std::string_view node, std::string_view name) const {
    return static_cast<std::size_t>(net_.metric(node, fmt::format("translucent_cache_{}", name)));
  }

  bool has_parent_;
  bool has_hub_;
  Testbed net_;
  std::mutex daemons_mutex_;
  std::optional<Hub> hub_;
  std::map<std::string, int> seen_{
      {"; hit", 0}, {"; collapsed", 0}, {"fwd-status=304", 0}, {"fwd-status=206", 0}, {"stale-if-offline", 0}};
};

struct Caches {
  const char* name;
  const char* options;
  std::uint64_t histories = 200;
};

std::ostream& operator<<(std::ostream& out, const Caches& caches) {
  return out << caches.name;
}

constexpr std::uint64_t max_faults_shown = 10;

struct Histories : testing::TestWithParam<Caches> {};

TEST_P(Histories, GiveEachClientOnlyWhatItMayHave) {
  Stage stage{GetParam().options};
  const std::uint64_t first = setting("MODEL_FIRST_SEED", 1);
  const std::uint64_t end = first + setting("MODEL_HISTORIES", GetParam().histories);
  for (std::uint64_t seed = first, faults = 0; seed < end && faults < max_faults_shown; ++seed) {
    const auto fault = stage.play(seed);
    faults += fault ? 1 : 0;
    if (fault) ADD_FAILURE() << *fault;
  }
  // A cache that stored nothing would pass too.
  EXPECT_THAT(stage.seen(), testing::Each(testing::Pair(testing::_, testing::Gt(0))));
}

INSTANTIATE_TEST_SUITE_P(
    Caches, Histories,
    testing::Values(Caches{"memory", ""}, Caches{"disk", "--memory-size 0 --cache-dir {files}/store"},
                    Caches{"disks", "--memory-size 0 --cache-dir {files}/1 --cache-dir {files}/2 --cache-dir {files}/3",
                           100},
                    Caches{"chain", "--parent parent:3128:0"}, Caches{"hub", "--translucent", 30}),
    [](const auto& test) { return test.param.name; });

TEST(RareHistories, ASliceThatOnlyADateConfirmsIsNotJoinedToAClientsOwn) {
  EXPECT_EQ(Stage{""}.play(1337), std::nullopt);
}

TEST(RareHistories, AFailingSitesOwnErrorPageReachesAClientThatComesDuringAProbe) {
  EXPECT_EQ(Stage{""}.play(7321), std::nullopt);
}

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
