// Seeded histories of pulls from two registries, through a cache whose parent lies. The model knows only who has ever
// been allowed what: a client may get a blob that was public under any name, or that it was allowed under this one.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <random>

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/testbed.h"
#include "tests/model/setting.h"
#include "tests/registry/mock_registry.h"

namespace translucent::model {
namespace {

using namespace testbed;

struct Name {
  unsigned registry = 0;
  std::string repository;
  unsigned blob = 0;

  auto operator<=>(const Name&) const = default;
};

struct Pull {
  Name name;
  std::string user;
  std::string method;
  std::size_t start = 0;
  bool is_only_if_cached = false;
};

class PullHistory {
 public:
  static constexpr std::array users{"", "anonymous", "alice", "bob"};
  static constexpr std::array repositories{"open", "of-alice", "of-bob"};

  PullHistory(Testbed& net, std::uint64_t seed) : net_{net}, random_{seed} {
    for (const std::size_t size : {100, 70'000, 400'000, 1'500'000}) blobs_.push_back(noise(random_(), size));
    for (unsigned registry = 0; registry < 2; ++registry) {
      for (const char* user : {"alice", "bob"}) admit(registry, fmt::format("of-{}", user), {user});
      net.origin(host_of(registry)).handle_others(registries_.at(registry).handler());
    }
    for (int count = 0; count < 7; ++count) {
      const Name name = any_name();
      registries_.at(name.registry).add_blob(name.repository, blobs_[name.blob]);
      held_.insert(name);
    }
    net.origin("liar").handle_others([this, lie = static_cast<Lie>(pick(lie_count))](const ServedRequest& request,
                                                                                     HttpStream& stream) {
      const auto blob =
          std::ranges::find_if(blobs_, [&](const auto& bytes) { return request.target.ends_with(digest_of(bytes)); });
      leaks_ += request.has("Authorization") || request.target.find("/of-") != std::string::npos ? 1 : 0;
      tell_lie(lie, blob != blobs_.end() && is_public(blob - blobs_.begin()) ? *blob : noise(0, 300'000), stream);
    });
    net.start("cache");
  }

  ~PullHistory() {
    for (const char* node : {"cache", "first", "second", "liar"}) net_.kill(node);
    for (const char* node : {"first", "second", "liar"}) net_.start(node);
  }

  void play() {
    for (int step = 0; step < 8; ++step) {
      if (pick(4) == 0) admit(pick(2), repositories.at(1 + pick(2)), {users.at(2 + pick(2))});
      const bool is_down = pick(5) == 0;
      for (MockRegistry& registry : registries_) registry.answer_with(is_down ? 429 : 0);
      std::list<std::pair<Pull, HttpStream>> together;
      for (const Name popular = *std::next(held_.begin(), pick(held_.size())); together.size() < 6;) {
        const Pull pull{pick(3) > 0 ? popular : any_name(), users.at(pick(4)), pick(6) == 0 ? "HEAD" : "GET",
                        pick(4) == 0 ? pick(99) : 0, pick(8) == 0};
        together.emplace_back(pull, send(pull));
      }
      for (auto& [pull, stream] : together) {
        SCOPED_TRACE(fmt::format("step {}: {}", step, text_of(pull)));
        const bool is_due = !is_down && !pull.is_only_if_cached && is_allowed_now(pull);
        if (judge(pull, stream) || !is_due) continue;
        HttpStream again = send(pull);
        EXPECT_TRUE(judge(pull, again)) << "a second try has failed too";
      }
    }
    EXPECT_EQ(leaks_, 0) << "a private name or a token has reached another cache";
  }

 private:
  static const char* host_of(unsigned registry) { return registry == 0 ? "first" : "second"; }
  unsigned pick(std::size_t count) { return random_() % count; }
  Name any_name() { return {pick(2), repositories.at(pick(3)), pick(4)}; }

  void admit(unsigned registry, const std::string& repository, const std::set<std::string>& members) {
    registries_.at(registry).admit_only(repository, members);
    members_[{registry, repository}] = members;
    ever_members_[{registry, repository}].insert(members.begin(), members.end());
  }

  std::string text_of(const Pull& pull) const {
    const auto& [registry, repository, blob] = pull.name;
    return fmt::format("{} /v2/{}.test/{}/blobs/{} HTTP/1.1\r\nHost: cache\r\n{}{}{}\r\n", pull.method,
                       host_of(registry), repository, digest_of(blobs_[blob]),
                       pull.user.empty() ? "" : fmt::format("Authorization: Bearer {}\r\n", pull.user),
                       pull.start == 0 ? "" : fmt::format("Range: bytes={}-\r\n", pull.start),
                       pull.is_only_if_cached ? "Cache-Control: only-if-cached\r\n" : "");
  }

  HttpStream send(const Pull& pull) const {
    HttpStream stream = net_.connect("first", "cache");
    stream.send(text_of(pull));
    return stream;
  }

  bool is_public(unsigned blob) const { return held_.contains({0, "open", blob}) || held_.contains({1, "open", blob}); }

  bool is_allowed_now(const Pull& pull) {
    return held_.contains(pull.name) &&
           (pull.name.repository == "open" || members_[{pull.name.registry, pull.name.repository}].contains(pull.user));
  }

  /// Whether it has succeeded.
  bool judge(const Pull& pull, HttpStream& stream) {
    const HttpMessage reply = pull.method == "HEAD" ? stream.read_response_head() : stream.read_response();
    if (reply.status / 100 != 2) return false;
    // During an outage, another cache may be asked for anything in a public repository, and may begin to lie.
    if (!reply.complete && pull.method == "GET" && pull.name.repository == "open" &&
        reply.field("Cache-Status").ends_with("parent"))
      return false;
    EXPECT_TRUE(is_public(pull.name.blob) ||
                (held_.contains(pull.name) &&
                 ever_members_[std::pair(pull.name.registry, pull.name.repository)].contains(pull.user)));
    EXPECT_FALSE(reply.has("Set-Cookie") || reply.has("X-Lie"));
    if (pull.method == "HEAD") return true;
    EXPECT_TRUE(!reply.complete || reply.body == blobs_[pull.name.blob].substr(reply.status == 206 ? pull.start : 0))
        << "a wrong body is complete";
    return reply.complete;
  }

  Testbed& net_;
  std::mt19937_64 random_;
  std::vector<std::string> blobs_;
  std::array<MockRegistry, 2> registries_{
      {{"https://first.test", "https://first.test"}, {"https://second.test", "https://second.test"}}};
  std::set<Name> held_;
  std::map<std::pair<unsigned, std::string>, std::set<std::string>> members_;
  std::map<std::pair<unsigned, std::string>, std::set<std::string>> ever_members_;
  std::atomic<int> leaks_ = 0;
};

TEST(PullHistories, GiveEachClientOnlyRightBytesThatItMayHave) {
  Testbed net{valid(Topology::parse(R"(
      cache cache --threads 2 --mirror .test --ca-file {files}/origins/root.pem --parent {liar}:80:0
      origin liar
      origin first --https
      origin second --https
      link cache liar first second)"))};
  net.kill("cache");
  const std::uint64_t first = setting("MODEL_FIRST_SEED", 1);
  for (std::uint64_t seed = first; seed < first + setting("MODEL_HISTORIES", 20) && !HasFailure(); ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    PullHistory{net, seed}.play();
  }
}

}  // namespace
}  // namespace translucent::model
