#pragma once

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <filesystem>

#include "cache/store/disk/disk_store.h"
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

  void open(std::uint64_t memory_size, std::uint64_t disk_size) {
    store.reset();
    metrics.emplace();
    store.emplace(memory_size, DiskSettings{disk_size > 0 ? directory : "", disk_size, 0}, identity, *metrics);
  }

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
  }

  /// For a test that fills the disk: bodies that are still on their way take room, and cannot be evicted.
  void put_and_wait(const std::string& key, const std::string& body) {
    put(key, body);
    // It comes after the commit, and counts as no use.
    if (store->disk() != nullptr) awaited(store->find_on_disk(key, {}, LookUpDepth::head, nobody()));
  }

  Found find(const std::string& key, std::string_view request = "") {
    Found found = store->find(key, fields(request));
    if (found.object || store->disk() == nullptr) return found;
    return awaited(store->find_on_disk(key, fields(request), LookUpDepth::body, nobody()));
  }

  std::string get(const std::string& key, std::string_view request = "") {
    const Object object = find(key, request).object;
    if (!object) return std::string{miss};
    const Taken taken = take_all(*object.body->open({0, object.body->size()}));
    return taken.flow == Flow::end ? taken.bytes : std::string{miss};
  }

  bool erase(const std::string& url) { return valid(awaited(store->erase(url, nobody()))); }

  void wait_for_writes() {
    ASSERT_TRUE(testbed::eventually([&] { return store->disk()->queued_bytes() == 0; }));
    awaited(store->list(INT64_MAX, nobody()));
  }

  /// As `du` counts, once all queued writes are done.
  std::uint64_t bytes_on_disk() {
    if (store->disk() == nullptr) return 0;
    wait_for_writes();
    std::uint64_t bytes = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator{directory}) {
      if (struct stat status{}; stat(entry.path().c_str(), &status) == 0) bytes += status.st_blocks * 512;
    }
    return bytes;
  }

  std::filesystem::path directory = testing::TempDir() + "translucent-store-" + std::to_string(random_id());
  http::Identity identity{"test", 1};
  std::optional<Metrics> metrics;
  std::optional<Store> store;
};

}  // namespace translucent::cache
