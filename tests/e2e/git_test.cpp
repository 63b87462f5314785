// Real git, against git's own server.
#include <fmt/format.h>

#include <future>

#include "common/text.h"
#include "netns-testbed/isolation.h"
#include "tests/e2e/git_host.h"

namespace translucent::testbed {
namespace {

struct Git : testing::Test {
  Git() {
    // Debian's git has GnuTLS, which takes only a host that the authority names.
    net.shell("cache", fmt::format("translucent authority {} index.test", net.file("authority").string()));
    start_with("");
    host.serve(net);
  }

  void start_with(std::string_view options) {
    restart(net, "cache",
            fmt::format("--threads 2 --mirror index.test --decrypt index.test --authority {{files}}/authority "
                        "--ca-file {{files}}/origins/root.pem {}",
                        options));
  }

  double stored() const { return net.metric("cache", "translucent_cache_memory_objects"); }

  /// The script leaves a repository in "c", which has to pass git's own check.
  testing::AssertionResult gets(std::string_view script, std::string_view user = "") const {
    const Outcome outcome = host.run_client(way, user, fmt::format("{}; git -C c fsck --strict", script));
    return testing::AssertionResult{outcome.exit_code == 0} << outcome.out << outcome.err;
  }

  /// A fetch of one commit, with no word to the server before it.
  HttpMessage fetch_of(std::string_view commit, Words arguments, std::string_view repository = "closed") const {
    arguments.insert(arguments.end(),
                     {"-H", "Git-Protocol: version=2", "-H", "Content-Type: application/x-git-upload-pack-request",
                      "--data-binary", fmt::format("0011command=fetch00010031want {:.40}0008done0000", commit)});
    arguments.push_back(fmt::format("http://cache:3128/index.test/{}.git/git-upload-pack", repository));
    return net.curl("client", arguments);
  }

  std::string way = "tunnel";
  GitHost host;
  Testbed net{topology("host client\ncache cache\norigin index --https\nlink client cache index")};
};

struct GitBy : Git, testing::WithParamInterface<const char*> {
  GitBy() { way = GetParam(); }
};

INSTANTIATE_TEST_SUITE_P(Real, GitBy, testing::Values("tunnel", "mirror"), [](const auto& test) { return test.param; });

TEST_P(GitBy, EachKindOfFirstFetchIsBuiltOnceAlsoForASecondUser) {
  const std::string commit{trim(host.in_working_copy("git rev-parse HEAD"))};
  for (const std::string& script :
       Words{"git clone -q $host/closed.git c", "git clone -q --depth 1 $host/closed.git c",
             "git clone -q --bare --filter=blob:none $host/closed.git c",
             "git init -q c; git -C c fetch -q --no-tags --depth 1 $host/closed.git +" + commit + ":refs/heads/job"}) {
    const unsigned before = host.packs();
    EXPECT_TRUE(gets(script, "alice"));
    EXPECT_TRUE(gets("export GIT_USER_AGENT=other; " + script, "bob"));
    EXPECT_EQ(host.packs(), before + 1) << script;
  }
}

TEST_P(GitBy, APushIsSeenByTheNextCloneAndSoIsATagOnTheSameCommit) {
  const std::string clone = "git clone -q --depth 1 $host/open.git c";
  EXPECT_TRUE(gets(clone));
  EXPECT_TRUE(gets("git clone -q $host/open.git c; (cd c; echo 2 >file; git commit -qam third; git push -q)"));
  EXPECT_TRUE(gets(clone + "; grep -q 2 c/file"));

  EXPECT_TRUE(gets("git clone -q $host/open.git c; (cd c; git tag -am v2 v2; git push -q --tags)"));

  EXPECT_TRUE(gets(clone + "; git -C c cat-file tag v2"));
}

TEST_F(Git, FiftyClonesAtOnceMakeTheServerBuildOnePack) {
  const Gate gate;
  host.meddle([gate](std::string&) { gate.pass(); });
  auto clones = std::async(std::launch::async, [&] {
    return host.run_client(
        way, "alice", "seq 50 | xargs -P 50 -I N sh -c \"git clone -q $host/closed.git N && git -C N fsck\"", 200s);
  });
  gate.wait_for_arrivals();
  EXPECT_TRUE(eventually([&] { return waiting_requests(net) >= 50; }, 60s));
  gate.open();

  const Outcome outcome = clones.get();
  EXPECT_EQ(outcome.exit_code, 0) << outcome.err;
  EXPECT_EQ(host.packs(), 1);
}

TEST_F(Git, APackIsForNobodyWhomTheOriginRefusesOrCannotBeAskedAbout) {
  const std::string commit = host.in_working_copy("git rev-parse HEAD");
  ASSERT_EQ(fetch_of(commit, {"--user", "alice:SECRET"}).status, 200);
  EXPECT_EQ(way_of(fetch_of(commit, {"--user", "bob:SECRET"})), "hit");

  host.admit_only({"alice"});
  for (const Words& arguments : {Words{}, {"--user", "alice:wrong"}, {"--user", "bob:SECRET"}})
    EXPECT_EQ(fetch_of(commit, arguments).status, 401);
  EXPECT_EQ(fetch_of(commit, {"-H", "Cache-Control: only-if-cached"}).status, 504);
  EXPECT_THAT(way_of(fetch_of(commit, {}, "open")), Not("hit"));
  net.kill("index");
  EXPECT_EQ(fetch_of(commit, {"--user", "alice:SECRET"}).status, 502);
}

TEST_F(Git, APackOfWhatAUserWasNotShownIsOnlyForTheLoginThatFetchedIt) {
  const std::string hidden = host.in_working_copy(R"(
      git -C ../closed.git config core.compression 0
      git commit -q --allow-empty -m 'hidden commit' && git push -q ../closed.git HEAD:refs/heads/hidden
      git rev-parse HEAD)");
  host.hide_branch_from("bob");
  ASSERT_THAT(fetch_of(hidden, {"--user", "alice:SECRET"}).body, HasSubstr("hidden commit"));
  EXPECT_THAT(fetch_of(hidden, {"--user", "bob:SECRET"}).body, HasSubstr("not our ref"));

  const std::string on_no_ref = host.in_working_copy("git rev-parse HEAD~2");
  const auto way_for = [&](const char* login) { return way_of(fetch_of(on_no_ref, {"--user", login})); };
  EXPECT_THAT((Words{way_for("alice:SECRET"), way_for("alice:SECRET"), way_for("bob:SECRET")}),
              ElementsAre("direct", "hit", "direct"));

  fetch_of(on_no_ref, {"-H", "X-User: alice"}, "open");
  for (const char* way_for_anyone : {"direct", "hit"})
    EXPECT_EQ(way_of(fetch_of(on_no_ref, {}, "open")), way_for_anyone);
}

TEST_F(Git, JobsWithTokensOfTheirOwnShareThePackOfAPullRequest) {
  const std::string merge = host.in_working_copy(
      "git commit -q --allow-empty -m merge; git push -q ../closed.git HEAD:refs/pull/1/merge; git rev-parse HEAD");
  fetch_of(merge, {"--user", "alice:SECRET"});
  EXPECT_EQ(way_of(fetch_of(merge, {"--user", "bob:SECRET"})), "hit");
}

TEST_F(Git, AReplyWithAnErrorAWrongChecksumOrNoEndIsNotStored) {
  const std::string commit = host.in_working_copy("git rev-parse HEAD");
  for (const GitHost::Meddler& meddler :
       std::vector<GitHost::Meddler>{[](std::string& reply) { reply[reply.size() / 2 + 100] ^= 1; },
                                     [](std::string& reply) { reply.insert(reply.size() - 4, "000a\3fatal"); },
                                     [](std::string& reply) { reply.resize(reply.size() - 4); },
                                     [](std::string& reply) { reply = "000bERR no\n"; }}) {
    host.meddle(meddler);
    EXPECT_EQ(way_of(fetch_of(commit, {}, "open")), "direct");
    EXPECT_EQ(stored(), 0);
  }
}

TEST_F(Git, WhatIsNotUnderstoodPassesThrough) {
  for (const char* script :
       {"git -c protocol.version=0 clone -q $host/open.git c", "git clone -q --shallow-exclude=old $host/open.git c",
        "git clone -q --server-option=a $host/open.git c"}) {
    host.in_working_copy("git push -q ../open.git HEAD~1:refs/tags/old");
    EXPECT_TRUE(gets(script)) << script;
  }
  EXPECT_EQ(stored(), 0);

  EXPECT_TRUE(
      gets("git clone -q $host/open.git c; git clone -q c d; (cd d; git commit -q --allow-empty -m third; "
           "git push -q $host/open.git); git -C c pull -q; git -C c log -1 | grep -q third"));
  EXPECT_EQ(stored(), 1);
}

TEST_F(Git, ACloneOfManyRefsIsStoredThoughGitCompressesItsCommand) {
  host.in_working_copy("for n in $(seq 60); do git tag -am $n t$n; done; git push -q --tags ../open.git");
  for (int count = 0; count < 2; ++count) EXPECT_TRUE(gets("git clone -q $host/open.git c"));
  EXPECT_EQ(host.packs(), 1);
  const auto commands = net.origin("index").requests_for("/open.git/git-upload-pack");
  EXPECT_TRUE(std::ranges::any_of(commands, [](const auto& command) { return command.has("Content-Encoding"); }));
}

TEST_F(Git, AClientThatLagsGetsAllOfAPackThatTheStoreCannotHold) {
  start_with("--max-object-size 1M");
  const std::string commit = host.in_working_copy(
      "head -c 30000000 /dev/urandom >large; git add .; git commit -qm large; git push -q ../open.git main; git "
      "rev-parse "
      "HEAD");
  const Gate gate;
  host.meddle([gate](std::string& reply) {
    // As git's own progress does, this makes each reply differ.
    reply.insert(reply.find("packfile\n") + 9, fmt::format("0015\2{:016x}", Clock::now().time_since_epoch().count()));
    gate.pass();
  });
  auto slow = std::async(std::launch::async, [&] { return fetch_of(commit, {"--limit-rate", "15M"}, "open"); });
  gate.wait_for_arrivals();
  auto fast = std::async(std::launch::async, [&] { return fetch_of(commit, {}, "open"); });
  EXPECT_TRUE(eventually([&] { return net.origin("index").requests().size() == 3 && waiting_requests(net) == 2; }));
  gate.open();

  const HttpMessage lagging = slow.get();
  EXPECT_TRUE(lagging.complete && lagging.body == fast.get().body);
}

TEST_F(Git, PacksSurviveARestartArePurgedByTheirRepositoryAndHoldNoPassword) {
  const std::string options = "--cache-dir {files}/disk --disk-free 0 --access-log {files}/access.log";
  start_with(options);
  EXPECT_TRUE(gets("git clone -q $host/closed.git c", "alice"));
  start_with(options);
  EXPECT_TRUE(gets("git clone -q $host/closed.git c", "bob"));
  EXPECT_EQ(host.packs(), 1);
  EXPECT_THAT(net.shell("cache", "translucent list"), testing::ContainsRegex("private.*https://index.test/closed.git"));
  EXPECT_EQ(net.run("cache", {"grep", "-rE", "SECRET|YWxpY2U6", net.file("disk"), net.file("access.log")}).exit_code,
            1);

  net.shell("cache", "translucent purge https://index.test/closed.git/git-upload-pack");

  EXPECT_TRUE(gets("git clone -q $host/closed.git c", "bob"));
  EXPECT_EQ(host.packs(), 2);
}

TEST_F(Git, WithoutPrivateCopiesOnlyAnonymousClonesAreStored) {
  start_with("--store-private false");
  EXPECT_TRUE(gets("git clone -q $host/closed.git c", "alice"));
  EXPECT_EQ(stored(), 0);
  EXPECT_TRUE(gets("git clone -q $host/open.git c"));
  EXPECT_EQ(stored(), 1);
}

}  // namespace
}  // namespace translucent::testbed
