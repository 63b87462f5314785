// Seeded histories of pulls by digest, played against real caches and judged by the model. For a longer hunt:
//
//   MODEL_FIRST_SEED=1000 MODEL_HISTORIES=2000 build/tests/model_tests --gtest_filter='PullHistories.*'
//
// Each history has a new cache. Several are played at once, because a stall takes seconds in which nothing runs.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <future>

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"
#include "tests/model/hub.h"
#include "tests/model/pull_model.h"
#include "tests/model/scripted_hosts.h"
#include "tests/model/setting.h"

namespace translucent::model {
namespace {

using namespace testbed;

/// A request that comes later than this does not wait for a fetch that has stalled.
constexpr Duration longest_stall = 5s;

/// Two clients' nodes, two hosts, a parent and some caches, on one link. With hubs, each cache reaches the hosts
/// through a hub of its own. Safe on any thread.
class PullNetwork {
 public:
  static constexpr std::array caches{"cache1", "cache2", "cache3", "cache4", "cache5", "cache6"};

  explicit PullNetwork(bool has_hubs) : net_{topology(has_hubs)} {
    write_file(net_.file("peer-key"), "what all caches of a history share");
    // Or the kernel would take in most of a body for a client that lags.
    for (const char* client : {"staff", "guest"}) net_.sysctl(client, "net.ipv4.tcp_rmem", "4096 131072 131072");
    for (const char* cache : caches) {
      net_.sysctl(cache, "net.ipv4.tcp_wmem", "4096 131072 131072");
      net_.kill(cache);
      if (has_hubs) Hub::switch_off(net_, hub_of(cache));
    }
    for (const unsigned host : {0, 1}) {
      net_.origin(host_names.at(host)).handle_others([this, host](const ServedRequest& request, HttpStream& stream) {
        const auto hosts = hosts_for(request);
        if (is_from_member(request)) hosts->note_from_hub(request);
        hosts->serve(host, request, stream);
      });
    }
    net_.origin("liar").handle_others([this](const ServedRequest& request, HttpStream& stream) {
      hosts_for(request)->serve_as_parent(request, stream);
    });
  }

  const Testbed& testbed() const { return net_; }

  /// With an empty store. From now on, `hosts` answer its requests.
  void start(const std::string& cache, const std::shared_ptr<ScriptedHosts>& hosts) {
    std::unique_lock hosts_lock{hosts_mutex_};
    for (const Interface& own : net_.topology().node(cache).interfaces) hosts_[own.address] = hosts;
    for (unsigned number = 0; number < hub_size && hosts->history().hub; ++number) {
      const IpAddress member = net_.address(Hub::member_of(hub_of(cache), number));
      hosts_[member] = hosts;
      members_.insert(member);
    }
    hosts_lock.unlock();
    std::filesystem::remove_all(net_.file(cache + "-store"));
    const std::scoped_lock lock{daemons_mutex_};
    net_.topology().node(cache).arguments = arguments_for(cache, hosts->history());
    net_.start(cache);
  }

  /// After `start`. Null if the history has none.
  std::unique_ptr<Hub> start_hub(const std::string& cache, const PullHistory& history) {
    if (!history.hub) return nullptr;
    return std::make_unique<Hub>(net_, daemons_mutex_, hub_of(cache), *history.hub, shared_arguments(history));
  }

  void kill(const std::string& cache) {
    const std::scoped_lock lock{daemons_mutex_};
    net_.kill(cache);
  }

 private:
  static std::string hub_of(std::string_view cache) { return fmt::format("{}-hub", cache); }

  static Topology topology(bool has_hubs) {
    std::string text = "host staff\nhost guest\norigin liar\norigin first --https\norigin second --https\n";
    for (const char* cache : caches) text += fmt::format("cache {} --threads 1\n", cache);
    text += fmt::format("link staff guest liar {} {}\n", has_hubs ? "" : "first second", fmt::join(caches, " "));
    if (!has_hubs) return valid(Topology::parse(text));

    std::string beyond = "link first second";
    for (const char* cache : caches) {
      text += fmt::format("{}link {} {}\n", Hub::nodes_of(hub_of(cache)), cache, hub_of(cache));
      beyond += " " + hub_of(cache);
    }
    return valid(Topology::parse(text + beyond));
  }

  /// Those of the cache and of a hub's members.
  static Words shared_arguments(const PullHistory& history) {
    Words words{"--ca-file={files}/origins/root.pem"};
    if (history.has_peer_key) words.emplace_back("--peer-key-file={files}/peer-key");
    return words;
  }

  static Words arguments_for(const std::string& cache, const PullHistory& history) {
    Words words = shared_arguments(history);
    words.insert(words.end(), {"--threads=2", "--mirror=.test"});
    if (history.hub) words.emplace_back("--translucent");
    if (history.has_small_store()) words.emplace_back("--memory-size=1M");
    if (history.store == StoreSize::large_disk) words.emplace_back("--memory-size=0");
    if (history.store == StoreSize::large_disk || history.store == StoreSize::small_disk)
      words.push_back(fmt::format("--cache-dir={{files}}/{}-store", cache));
    if (history.store == StoreSize::small_disk) words.emplace_back("--disk-size=3M");
    if (history.rule == Rule::second_host) words.emplace_back("--access=deny from={guest} to=second.test");
    if (history.rule == Rule::licensed_repositories) words.emplace_back("--access=deny from={guest} url=/licensed/");
    if (history.rule != Rule::nothing) words.emplace_back("--access=allow all");
    if (history.lie_of_parent) words.emplace_back("--parent={liar}:80:0");
    return words;
  }

  std::shared_ptr<ScriptedHosts> hosts_for(const ServedRequest& request) {
    const std::scoped_lock lock{hosts_mutex_};
    return hosts_.at(request.client.address);
  }

  bool is_from_member(const ServedRequest& request) {
    const std::scoped_lock lock{hosts_mutex_};
    return members_.contains(request.client.address);
  }

  std::mutex daemons_mutex_;
  std::mutex hosts_mutex_;
  std::map<IpAddress, std::shared_ptr<ScriptedHosts>> hosts_;  ///< By the cache's address.
  std::set<IpAddress> members_;
  Testbed net_;
};

/// One pull, on a thread of its own.
class Puller {
 public:
  Puller(const Pull& pull, HttpStream stream, const ScriptedHosts& hosts)
      : pull_{pull}, stream_{std::move(stream)}, hosts_{hosts} {
    stream_.send(hosts.history().text_of(pull));
    reply_ = std::async(std::launch::async, &Puller::read, this);
  }

  ~Puller() {
    stream_.shut_down();
    catch_up();
  }

  const Pull& pull() const { return pull_; }
  bool has_head() const { return has_head_ || has_ended(); }
  bool has_ended() const { return reply_.wait_for(0s) == std::future_status::ready; }
  bool is_busy() const { return pull_.manner == Manner::lags ? !has_head() : !has_ended(); }

  void catch_up() {
    may_catch_up_ = true;
    may_catch_up_.notify_all();
  }

  /// Throws if the cache has left it waiting.
  const HttpMessage& reply() const { return reply_.get(); }

 private:
  HttpMessage read() {
    HttpMessage reply;
    if (pull_.manner != Manner::leaves_at_once) reply = outlasting_stall([&] { return stream_.read_response_head(); });
    has_head_ = true;
    if (pull_.method == "GET" && reply.status / 100 == 2) {
      const auto length = parse_number<std::size_t>(reply.field("Content-Length"));
      if (!length) fail("no length: the host has told it");
      if (pull_.manner == Manner::lags) may_catch_up_.wait(false);
      reply.body =
          outlasting_stall([&] { return stream_.read(pull_.manner == Manner::leaves ? *length / 3 : *length); });
      reply.complete = reply.body.size() == length;
    }
    if (pull_.manner == Manner::leaves) stream_.reset();
    stream_.shut_down();
    return reply;
  }

  template <class Read>
  std::invoke_result_t<Read> outlasting_stall(Read read) {
    for (;;) {
      try {
        return read();
      } catch (const std::exception&) {
        if (!hosts_.is_stalled()) fail("hang: {}", hosts_.history().describe(pull_));
      }
    }
  }

  const Pull& pull_;
  HttpStream stream_;
  const ScriptedHosts& hosts_;
  std::atomic<bool> has_head_ = false;
  std::atomic<bool> may_catch_up_ = false;
  std::shared_future<HttpMessage> reply_;
};

/// How often each of the things happened that the histories are there for.
struct Coverage {
  std::atomic<int> public_hits = 0;
  std::atomic<int> private_hits = 0;
  std::atomic<int> shared_fetches = 0;
  std::atomic<int> stalls = 0;
  std::atomic<int> answers_of_hubs = 0;
};

/// One history, on one cache. Its methods throw at the first fault.
class PullStage {
 public:
  PullStage(PullNetwork& network, std::string cache, PullHistory history, Coverage& coverage)
      : network_{network},
        cache_{std::move(cache)},
        hosts_{std::make_shared<ScriptedHosts>(std::move(history))},
        history_{hosts_->history()},
        coverage_{coverage} {
    network_.start(cache_, hosts_);
    hub_ = network_.start_hub(cache_, history_);
  }

  ~PullStage() {
    hosts_->calm_down();
    network_.kill(cache_);
  }

  /// The first fault, with the history that led to it.
  std::optional<std::string> play() {
    for (std::size_t step = 0; step < history_.steps.size(); ++step) {
      try {
        play_step(step);
      } catch (const std::exception& fault) {
        return fmt::format("{}\nin the last step of this history: {}", fault.what(), history_.describe(step));
      }
    }
    return std::nullopt;
  }

 private:
  void play_step(std::size_t number) {
    const PullStep& step = history_.steps[number];
    const Pull late_pull = step.permitted_pull();
    std::list<Puller> pullers;
    hosts_->begin_step(number);
    if (hub_) hub_->before_requests(number);
    for (const Pull& pull : step.pulls) begin(pull, pullers);
    let_meet(step, pullers);
    if (hub_) hub_->during_requests(number);
    hosts_->release();

    const auto are_done = [&] { return std::ranges::none_of(pullers, &Puller::is_busy); };
    // A client that hangs says so itself, so these waits need no verdict.
    std::ignore = eventually([&] { return hosts_->is_stalled() || are_done(); });
    if (hosts_->is_stalled()) pull_during_stall(late_pull, pullers);
    hosts_->calm_down();
    std::ignore = eventually(are_done);
    for (Puller& puller : pullers) puller.catch_up();

    const PullModel model{history_, number};
    std::vector<const Puller*> failed;
    for (const Puller& puller : pullers) {
      if (!judge(model, puller)) failed.push_back(&puller);
    }
    if (hub_) hub_->after_requests(number);
    come_to_rest();
    for (const Puller* puller : failed) insist(model, *puller);
    if (const auto stray = hosts_->stray_request()) fail("{}", *stray);
  }

  Puller& begin(const Pull& pull, std::list<Puller>& pullers) const {
    return pullers.emplace_back(pull, network_.testbed().connect(pull.is_guest ? "guest" : "staff", cache_), *hosts_);
  }

  /// The model allows any order, so this wait is short. It only makes the clients likelier to share a fetch.
  void let_meet(const PullStep& step, const std::list<Puller>& pullers) const {
    const bool is_head_held = history_.objects[step.object_of(step.popular)].is_small();
    const auto have_met = [&] {
      const auto absent = std::ssize(pullers) - std::ranges::count_if(pullers, &Puller::has_head);
      return absent == 0 || (is_head_held && gauge("waiting_requests") >= absent);
    };
    std::ignore = eventually(have_met, 1s);
  }

  /// A busy cache may see the stall begin late, so a client that has joined it is followed by another.
  void pull_during_stall(const Pull& pull, std::list<Puller>& pullers) const {
    ++coverage_.stalls;
    std::this_thread::sleep_for(longest_stall);
    std::vector<const Puller*> late;
    for (const Instant deadline = Clock::now() + patience; Clock::now() < deadline;) {
      late.push_back(&begin(pull, pullers));
      if (eventually([&] { return std::ranges::any_of(late, &Puller::has_ended); }, late.size() * 300ms)) return;
    }
    fail("hang: long after the stall began, {}", history_.describe(pull));
  }

  /// Whether it has succeeded.
  bool judge(const PullModel& model, const Puller& puller) const {
    const HttpMessage& reply = puller.reply();
    if (const auto fault = model.judge(puller.pull(), reply)) fail("{}\n{}", *fault, describe(puller));
    const bool has_succeeded = reply.status / 100 == 2 && reply.complete;
    const std::string status = has_succeeded ? reply.field("Cache-Status") : "";
    if (status.find("; hit") != std::string::npos)
      ++(reply.field("Cache-Control").starts_with("private") ? coverage_.private_hits : coverage_.public_hits);
    if (status.find("; collapsed") != std::string::npos) ++coverage_.shared_fetches;
    if (status.ends_with("detail=translucent")) ++coverage_.answers_of_hubs;
    return has_succeeded;
  }

  /// Asks again for a client that has failed, if it is due to succeed.
  void insist(const PullModel& model, const Puller& failed) const {
    const std::optional<unsigned> tries = model.tries_for(failed.pull());
    if (!tries) return;
    std::list<Puller> again;
    while (again.size() + 1 < *tries) {
      begin(failed.pull(), again).catch_up();
      const bool has_succeeded = judge(model, again.back());
      come_to_rest();
      if (has_succeeded) return;
    }
    fail("failure: in {} of {} tries\n{}", *tries, *tries, describe(again.empty() ? failed : again.back()));
  }

  void come_to_rest() const {
    if (!eventually([&] { return gauge("fetches") == 0; })) fail("hang: a fetch does not end");
    if (hub_) hub_->come_to_rest();
  }

  std::string describe(const Puller& puller) const {
    const HttpMessage& reply = puller.reply();
    return fmt::format("when {}\nit gets {} with {} bytes, and Cache-Status: {}", history_.describe(puller.pull()),
                       reply.status, reply.body.size(), reply.field("Cache-Status"));
  }

  std::ptrdiff_t gauge(std::string_view name) const {
    return static_cast<std::ptrdiff_t>(network_.testbed().metric(cache_, fmt::format("translucent_cache_{}", name)));
  }

  PullNetwork& network_;
  const std::string cache_;
  const std::shared_ptr<ScriptedHosts> hosts_;
  const PullHistory& history_;
  Coverage& coverage_;
  std::unique_ptr<Hub> hub_;
};

void play_pull_histories(std::uint64_t usual_count, bool has_hubs) {
  constexpr int faults_to_give_up = 50;
  const std::uint64_t count = setting("MODEL_HISTORIES", usual_count);
  std::atomic<std::uint64_t> next_seed = setting("MODEL_FIRST_SEED", 1);
  const std::uint64_t end = next_seed + count;
  std::atomic<int> faults = 0;
  PullNetwork network{has_hubs};
  Coverage coverage;

  const auto play_on = [&](const char* cache) {
    for (std::uint64_t seed = next_seed++; seed < end && faults < faults_to_give_up; seed = next_seed++) {
      PullHistory history = has_hubs ? PullHistory::behind_hub(seed) : PullHistory::from_seed(seed);
      if (const auto fault = PullStage{network, cache, std::move(history), coverage}.play()) {
        ++faults;
        ADD_FAILURE() << "seed " << seed << ": " << *fault;
      }
    }
  };
  std::list<std::future<void>> players;
  for (const char* cache : PullNetwork::caches) players.push_back(std::async(std::launch::async, play_on, cache));
  for (auto& player : players) player.get();

  // A cache that stored and shared nothing would pass too.
  if (count < usual_count) return;
  EXPECT_GT(coverage.public_hits, 0);
  EXPECT_GT(coverage.private_hits, 0);
  EXPECT_GT(coverage.shared_fetches, 0);
  EXPECT_GT(coverage.stalls, 0);
  EXPECT_EQ(coverage.answers_of_hubs > 0, has_hubs);
}

TEST(PullHistories, GiveEachClientOnlyRightBytesThatItMayHave) {
  play_pull_histories(60, false);
}

TEST(PullHistories, DoSoBehindAHubWhoseMembersComeAndGo) {
  play_pull_histories(24, true);
}

}  // namespace
}  // namespace translucent::model
