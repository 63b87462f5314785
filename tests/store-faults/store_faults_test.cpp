// A passing trouble costs the store only what it could not write.
#include <gmock/gmock.h>
#include <sqlite3.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <fstream>
#include <semaphore>
#include <set>

#include "cache/store/key.h"
#include "cache/store/store.h"
#include "common/error.h"
#include "common/units.h"
#include "tests/cache/examples.h"
#include "tests/cache/streams.h"
#include "tests/store-faults/faulty_disk.h"

namespace translucent::cache {
namespace {

namespace fs = std::filesystem;

struct Example {
  std::string key;
  std::string body;
  std::string fields = "Cache-Control: max-age=60";
  std::string request;
};

const Example small{"http://a/small", "small", "ETag: \"1\""};
const Example large{"http://a/large", std::string(mebibyte + 1, 'l'), "ETag: \"1\""};
const Example signed_link{"http://a/signed?token=secret", "with no validator"};
const Example slice{slice_key("http://a/sliced", 2), "slice"};
const Example json{"http://a/varies", "json", "Vary: Accept", "Accept: json"};
const Example html{"http://a/varies", "html", "Vary: Accept", "Accept: html"};

enum class Trouble { no_descriptor, no_space, io_error, lasting, stall };
const std::vector every_trouble{Trouble::no_descriptor, Trouble::no_space, Trouble::io_error, Trouble::lasting,
                                Trouble::stall};

/// A lasting trouble takes the three errors in turn.
DiskFault fault_for(Trouble trouble, int call) {
  constexpr std::array codes{EMFILE, ENOSPC, EIO};
  if (trouble == Trouble::stall) return {};
  if (trouble == Trouble::lasting) return {codes.at(call % codes.size()), true};
  return {codes.at(static_cast<std::size_t>(trouble))};
}

struct Bell : Wakeable {
  void wake() override { rung.release(); }

  std::counting_semaphore<> rung{0};
};

/// A store that has all of `examples`, on a disk that can be made to fail.
struct StoreFaults : testing::Test {
  explicit StoreFaults(std::vector<const Example*> stored = {&small, &signed_link, &slice, &json, &html})
      : examples{std::move(stored)} {
    open();
    for (const Example* example : examples) put(*example);
    // As a kill leaves it, with the rows still in SQLite's log.
    copy_store(directory, original);
    store.reset();
  }

  ~StoreFaults() override {
    store.reset();
    fs::remove_all(root);
  }

  static void copy_store(const fs::path& from, const fs::path& to) {
    fs::remove_all(to);
    fs::create_directories(to);
    for (const fs::path& file : fs::directory_iterator{from}) {
      const auto how = is_directory(file) ? fs::copy_options::create_hard_links : fs::copy_options::copy_symlinks;
      fs::copy(file, to / file.filename(), fs::copy_options::recursive | how);
    }
  }

  void change_original_index(const char* sql) const {
    sqlite3* index = nullptr;
    sqlite3_open((original / "index.sqlite").c_str(), &index);
    EXPECT_EQ(sqlite3_exec(index, sql, nullptr, nullptr, nullptr), SQLITE_OK);
    sqlite3_close(index);
  }

  void open(std::uint64_t memory_size = 0) {
    store.reset();
    metrics.emplace();
    store.emplace(StoreSettings{memory_size, {{directory, {disk_size}, 0}}}, identity, *metrics);
    settle();
  }

  /// Like a request, it goes on without the answer if the disk has stalled.
  void wait_until(const std::function<bool()>& is_done) const {
    // After a flood, an answer may come behind a full queue.
    const Instant deadline = Clock::now() + 6 * testbed::patience;
    while (!is_done() && (!disk || !disk->is_stalled())) {
      if (Clock::now() > deadline) throw std::runtime_error{"the store did not answer"};
      std::ignore = bell->rung.try_acquire_for(1ms);
    }
  }

  template <class Value>
  Value answer_in(const SharedFuture<Value>& future, Value otherwise = {}) const {
    wait_until([&] { return future->get() != nullptr; });
    return future->get() != nullptr ? *future->get() : otherwise;
  }

  void settle() { answer_in(store->list(INT64_MAX, bell)); }

  Object find(const Example& example, LookUpDepth need = LookUpDepth::body) {
    return answer_in(
               store->find_in(*store->tiers_for(example.key).front(), example.key, fields(example.request), need, bell))
        .object;
  }

  std::optional<std::string> get(const Example& example) {
    const Object object = find(example);
    if (!object) return std::nullopt;
    const auto stream = object.body->open({0, object.body->size()});
    Taken all;
    wait_until([&] {
      const Taken taken = take(*stream, bell);
      all = {std::move(all.bytes) + taken.bytes, taken.flow};
      return all.flow != Flow::waiting;
    });
    return all.flow == Flow::end ? std::optional{std::move(all.bytes)} : std::nullopt;
  }

  /// False if no tier would take it.
  bool commit(const Example& example) {
    const auto write = store->begin(example.key, head(example.fields, example.request), example.body.size(), bell);
    if (!write) return false;
    write->append(chunk(example.body));
    write->commit();
    return true;
  }

  void put(const Example& example) {
    commit(example);
    find(example, LookUpDepth::head);
  }

  void expect_all_served() {
    for (const Example* example : examples) {
      const bool is_served = get(*example) == example->body;
      EXPECT_EQ(is_served, !ended.contains(example)) << example->key << " " << example->request;
    }
  }

  /// Runs `work` with a fault, and checks the store once that has passed, and again after a restart.
  void survive(DiskFault fault, int skipped, const std::function<void()>& work) {
    copy_store(original, directory);
    disk.emplace(directory);
    disk->run([&] {
      const std::shared_ptr<void> closer{nullptr, [this](void*) {
                                           disk->mend();
                                           store.reset();
                                         }};
      if (starts_well) open();
      disk->arm(fault, skipped);
      work();
      disk->mend();
      if (!store) open();
      store->maintain();
      settle();
      expect_all_served();
    });
    open();
    expect_all_served();
    store.reset();
  }

  /// Each call that `work` causes gets its turn to fail, in each way.
  void survive_every_fault(const std::function<void()>& work, const std::vector<Trouble>& troubles = every_trouble) {
    std::set<int> kinds_of_call;
    int runs = 0;
    for (const Trouble trouble : troubles) {
      for (int skipped = 0; skipped == 0 || disk->struck_call() >= 0; ++skipped, ++runs) {
        const DiskFault fault = fault_for(trouble, skipped);
        survive(fault, skipped, work);
        ASSERT_FALSE(HasFailure()) << (fault.code == 0 ? "A stall" : errno_text(fault.code))
                                   << (fault.lasts ? " from" : " at") << " call " << skipped << ", system call number "
                                   << disk->struck_call();
        if (disk->struck_call() >= 0) kinds_of_call.insert(disk->struck_call());
      }
    }
    EXPECT_GE(kinds_of_call.size(), 3);
    RecordProperty("runs", runs);
    RecordProperty("system_calls", testing::PrintToString(kinds_of_call));
  }

  void survive_every_fault_at_start(const std::vector<Trouble>& troubles = every_trouble) {
    starts_well = false;
    const auto start_if_it_can = [this] {
      try {
        open();
      } catch (const std::runtime_error& refusal) {
        EXPECT_FALSE(store) << refusal.what();
      }
    };
    survive_every_fault(start_if_it_can, troubles);
  }

  const std::vector<const Example*> examples;
  /// In memory if it can be, since thousands of runs each flush the disk.
  const fs::path root = fs::canonical(fs::exists("/dev/shm") ? "/dev/shm" : testing::TempDir()) /
                        fmt::format("translucent-faults-{}", random_id());
  const fs::path original = root / "original";
  const fs::path directory = root / "store";
  std::uint64_t disk_size = 16 * mebibyte;
  bool starts_well = true;
  /// What the test replaces or purges, and must never see again.
  std::set<const Example*> ended;

  const http::Identity identity{"test", 1};
  const std::shared_ptr<Bell> bell = std::make_shared<Bell>();
  std::optional<FaultyDisk> disk;
  std::optional<Metrics> metrics;
  std::optional<Store> store;
};

/// A large body has its own ways to be read and written, and would slow the other tests.
struct LargeBodyFaults : StoreFaults {
  LargeBodyFaults() : StoreFaults{{&small, &large, &signed_link}} {}
};

TEST_F(StoreFaults, AtAStart) {
  survive_every_fault_at_start();
}

TEST_F(StoreFaults, AtAStop) {
  // A stall would only make it wait.
  survive_every_fault([this] { store.reset(); }, {every_trouble.begin(), every_trouble.end() - 1});
}

TEST_F(StoreFaults, InAnUpgrade) {
  change_original_index("PRAGMA user_version = 2");
  survive_every_fault_at_start({Trouble::lasting});  // It makes the calls of a repair, which get every trouble.
}

TEST_F(StoreFaults, AnUpgradeDropsOnlyAUrlWithATokenInItsPath) {
  const Example with_token{"https://a/t/tk-5ecre7/channel/notices.json", "{}"};
  open();
  put(with_token);
  copy_store(directory, original);
  store.reset();
  change_original_index("PRAGMA user_version = 2");
  copy_store(original, directory);
  open();

  EXPECT_FALSE(get(with_token));
  expect_all_served();
}

TEST_F(StoreFaults, InTheRepairOfAnIndex) {
  change_original_index("PRAGMA wal_checkpoint(TRUNCATE)");
  // The fifth page has the order of eviction.
  std::fstream{original / "index.sqlite"}.seekp(4 * 4096) << std::string(4096, '!');
  survive_every_fault_at_start();
}

TEST_F(LargeBodyFaults, InALookUpAndInTheWriteThatFollowsItsMiss) {
  survive_every_fault([this] {
    for (const Example* example : examples) {
      if (!get(*example)) put(*example);
    }
  });
}

TEST_F(StoreFaults, InAWriteOfWhatIsStoredAlreadyOrOfSomethingNew) {
  survive_every_fault([this] {
    for (const Example& example : {json, slice, Example{"http://a/new", std::string(100'000, 'n')}}) put(example);
  });
}

TEST_F(StoreFaults, InAValidation) {
  survive_every_fault([this] {
    if (const Object old = find(small)) {
      store->update(small.key, {Head::make(response(small.fields), identity, old.head->provenance), old.body});
    }
    settle();
  });
}

TEST_F(StoreFaults, InAWriteOfAnotherVersion) {
  ended = {&small, &json};
  survive_every_fault([this] {
    put({small.key, "SMALL", "ETag: \"2\""});
    put({json.key, "longer json", json.fields, json.request});
  });
}

TEST_F(StoreFaults, InAPurge) {
  ended = {&json, &html};
  survive_every_fault([this] {
    std::ignore = answer_in(store->erase(json.key, bell));
    EXPECT_FALSE(get(html));
  });
}

TEST_F(StoreFaults, APurgedNameStaysAwayIfAPowerCutBringsItsRowBack) {
  const Example name{name_key("http://a/tag"), ""};
  open();
  put(name);
  ASSERT_TRUE(find(name, LookUpDepth::head));
  copy_store(directory, original);
  std::ignore = answer_in(store->erase("http://a/tag", bell));
  store.reset();

  for (const char* file : {"index.sqlite", "index.sqlite-wal"}) {
    fs::copy_file(original / file, directory / file, fs::copy_options::overwrite_existing);
  }
  open();

  EXPECT_FALSE(find(name, LookUpDepth::head));
  expect_all_served();
}

TEST_F(StoreFaults, APurgeFlushesTheEvictionOfItsObject) {
  disk_size = 2 * mebibyte;
  starts_well = false;
  ended = {examples.begin(), examples.end()};
  survive({}, INT_MAX, [this] {
    open();
    const Example evicted{"http://a/evicted", std::string(mebibyte + 1, 'e')};
    for (const Example* example : examples)
      std::ignore = answer_in(store->erase(std::string{url_in(example->key)}, bell));
    put(evicted);
    put({"http://a/next", evicted.body});
    ASSERT_FALSE(find(evicted, LookUpDepth::head));
    settle();

    disk->arm({EIO}, 0);
    EXPECT_FALSE(answer_in(store->erase(evicted.key, bell)));
    EXPECT_THAT(disk->struck_call(), testing::AnyOf(SYS_fsync, SYS_fdatasync));
  });
}

TEST_F(StoreFaults, LookUpsBehindABodyThatStallsDoNotPileUp) {
  survive({}, 0, [this] {
    put(large);
    ASSERT_TRUE(disk->is_stalled());

    SharedFuture<Found> last;
    for (int i = 0; i < 20'000; ++i) {
      last = store->find_in(*store->tiers_for(large.key).front(), large.key, {}, LookUpDepth::head, nobody());
      if (i % 1000 != 0) continue;
      // The changing thread keeps up, so it is not its queue that fills.
      const auto listed = store->list(INT64_MAX, nobody());
      ASSERT_TRUE(testbed::eventually([&] { return listed->get() != nullptr; }));
    }
    EXPECT_NE(last->get(), nullptr);
  });
}

TEST_F(StoreFaults, AFloodOfMissesAndPurgesDuringAStallCostsOnlyWhatWasPurgedOrReplaced) {
  starts_well = false;
  ended = {&small, &slice, &json, &html};
  survive({}, INT_MAX, [this] {
    open(16 * mebibyte);
    get(small);
    store->find(small.key, {});  // So that it stays in memory.
    disk->arm({}, 0);
    put({"http://a/stalls", "body"});
    ASSERT_TRUE(disk->is_stalled());

    const auto any_head = head();
    for (int i = 0; i < 205'000; ++i) store->begin(fmt::format("http://a/{}", i), any_head, 0, nobody())->commit();
    for (int i = 0; i < 40'000; ++i) store->erase(fmt::format("http://a/posted/{}", i), nobody());
    commit(signed_link);
    commit({small.key, "SMALL", "ETag: \"2\""});
    store->forget(slice.key);
    store->forget(partial_key(signed_link.key));
    const auto purged = store->erase(json.key, nobody());

    ASSERT_NE(purged->get(), nullptr);
    EXPECT_FALSE(*purged->get());
    disk->mend();
    settle();
    expect_all_served();  // Before the removals are made good, as after.
  });
}

TEST_F(StoreFaults, ThousandsOfFailedChangesCostOnlyWhatWasPurged) {
  ended = {&small};
  survive({EIO, true}, 0, [this] {
    for (int i = 0; i < 5000; ++i) put({fmt::format("http://a/{}", i), "body"});
    EXPECT_FALSE(answer_in(store->erase(small.key, bell)));
  });
}

TEST_F(LargeBodyFaults, AFullStoreWithNoDescriptorLeftNeitherForgetsNorEvicts) {
  disk_size = 2 * mebibyte;
  copy_store(original, directory);
  open();
  rlimit usual{};
  getrlimit(RLIMIT_NOFILE, &usual);
  const rlimit none{0, usual.rlim_max};

  setrlimit(RLIMIT_NOFILE, &none);
  for (const Example* example : examples) {
    EXPECT_FALSE(get(*example));
    put(*example);
  }
  setrlimit(RLIMIT_NOFILE, &usual);

  expect_all_served();
}

TEST_F(LargeBodyFaults, ABodyThatStaysUnreadableBecomesAMissSoThatItIsReplaced) {
  survive({.code = EIO, .lasts = true, .offset = mebibyte}, 0, [this] {
    const Object object = find(large);
    ASSERT_TRUE(object);
    EXPECT_EQ(take_all(*object.body->open({mebibyte, mebibyte + 1})).flow, Flow::lost);
    EXPECT_FALSE(find(large));
  });
}

}  // namespace
}  // namespace translucent::cache
