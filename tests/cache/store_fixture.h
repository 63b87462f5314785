#pragma once

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <filesystem>

#include "cache/store/bucket/bucket_store.h"
#include "cache/store/disk/disk_set.h"
#include "cache/store/store.h"
#include "common/error.h"
#include "common/units.h"
#include "tests/cache/examples.h"
#include "tests/cache/streams.h"

namespace translucent::cache {

/// A store with a directory of its own, and calls that wait for it.
struct StoreFixture : testing::Test {
  static constexpr std::string_view miss = "(miss)";

  ~StoreFixture() override {
    store.reset();
    std::filesystem::remove_all(directory);
  }

  void open(const StoreSettings& settings) {
    store.reset();
    metrics.emplace();
    store.emplace(settings, identity, *metrics);
    settle();
  }

  void open(std::uint64_t memory_size, std::uint64_t disk_size, std::size_t disk_count = 1) {
    StoreSettings settings{.memory_size = memory_size, .bucket = bucket};
    for (std::size_t number = 0; disk_size > 0 && number < disk_count; ++number) {
      settings.disks.push_back({disk_count == 1 ? directory : directory / std::to_string(number), {disk_size}, 0});
    }
    open(settings);
  }

  DiskStore& disk(std::size_t number = 0) { return *store->disks().all().at(number); }

  static std::string pattern(std::size_t size) {
    std::string text;
    while (text.size() < size) text += std::to_string(text.size()) + std::string(500, '.');
    return text.substr(0, size);
  }

  template <class Value>
  static Value awaited(const SharedFuture<Value>& future) {
    if (!testbed::eventually([&] { return future->get() != nullptr; })) {
      throw std::runtime_error{"the disk did not answer"};
    }
    return *future->get();
  }

  void put(const std::string& key, const std::string& body, const std::shared_ptr<const Head>& with = head()) {
    const auto store_write = store->begin(key, with, body.size(), nobody());
    ASSERT_TRUE(store_write);
    for (std::size_t start = 0; start < body.size(); start += 50'000)
      store_write->append(chunk(body.substr(start, 50'000)));
    store_write->commit();
    settle();
  }

  /// For a test that fills the disk: bodies that are still on their way take room, and cannot be evicted.
  void put_and_wait(const std::string& key, const std::string& body) {
    put(key, body);
    // It comes after the commit, and counts as no use.
    find_below_memory(key, {}, LookUpDepth::head);
  }

  Found find_below_memory(const std::string& key, const http::Fields& request, LookUpDepth need) {
    Found all;
    for (Tier* tier : store->tiers_for(key, Reach::bucket_too)) {
      Found found = awaited(store->find_in(*tier, key, request, need, nobody()));
      if (found.object) return found;
      all.has_other_variants |= found.has_other_variants;
    }
    return all;
  }

  Found find(const std::string& key, std::string_view request = "") {
    Found found = store->find(key, fields(request));
    if (found.object || store->tiers_for(key, Reach::bucket_too).empty()) return found;
    return find_below_memory(key, fields(request), LookUpDepth::body);
  }

  /// What the tiers of one kind list, or all.
  std::vector<CataloguePage::Item> listed(std::optional<TierKind> kind = {}) {
    std::vector<CataloguePage::Item> items;
    for (std::optional<std::int64_t> next = 0; next;) {
      const CataloguePage page = awaited(store->list_objects(*next, Reach::bucket_too, nobody()));
      EXPECT_EQ(page.failure, "");
      if (kind.value_or(page.tier) == page.tier) std::ranges::copy(page.items, back_inserter(items));
      next = page.next;
    }
    return items;
  }

  std::string get(const std::string& key, std::string_view request = "") {
    const Object object = find(key, request).object;
    if (!object) return std::string{miss};
    const Taken taken = take_all(*object.body->open({0, object.body->size()}));
    return taken.flow == Flow::end ? taken.bytes : std::string{miss};
  }

  /// Until the bucket has had all changes. Unlike the other tiers, it serves nothing that it has yet to be given.
  void settle() {
    EXPECT_TRUE(store->bucket() == nullptr || testbed::eventually([&] {
                  store->maintain();
                  return store->bucket()->connection().is_up() && store->bucket()->outbox().size() == 0;
                }));
  }

  bool erase(const std::string& url) { return valid(awaited(store->erase(url, nobody(), Reach::bucket_too))); }

  void wait_for_writes() {
    for (const DiskStore* each : store->disks().all()) {
      ASSERT_TRUE(testbed::eventually([&] { return each->queued_bytes() == 0; }));
    }
    if (!store->disks().all().empty()) awaited(store->list(INT64_MAX, nobody()));
  }

  /// As `du` counts, once all queued writes are done.
  std::uint64_t bytes_on_disk() {
    if (store->disks().all().empty()) return 0;
    wait_for_writes();
    std::uint64_t bytes = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator{directory}) {
      if (struct stat status{}; stat(entry.path().c_str(), &status) == 0) bytes += status.st_blocks * 512;
    }
    return bytes;
  }

  std::filesystem::path directory = testing::TempDir() + "translucent-store-" + std::to_string(random_id());
  http::Identity identity{"test", 1};
  s3::Settings bucket;
  std::optional<Metrics> metrics;
  std::optional<Store> store;
};

}  // namespace translucent::cache
