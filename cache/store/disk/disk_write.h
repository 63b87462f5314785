// A response on its way to disk:
//
//   append ... ──> commit ──> the file gets its place in the index
//         └──> failed, or dropped with no commit: the file is discarded
//
// The `DiskWrite` and the jobs that it has queued share one `Writing`, so the jobs finish after the fetch has gone.
#pragma once

#include "cache/store/disk/body_file.h"
#include "cache/store/disk/disk_store.h"

namespace translucent::cache {

/// Its methods only queue the work. Bodies take turns on the threads that write them, a little each, and go to the
/// changing thread only for room and for their commit.
class DiskStore::DiskWrite final : public StoreWrite {
 public:
  DiskWrite(DiskStore& store, std::string key, std::shared_ptr<const Head> head, std::optional<std::uint64_t> length,
            Waker waker);
  ~DiskWrite() override;

  void append(const Chunk& chunk) override;
  bool has_failed() const override;
  bool is_behind() const override;
  std::shared_ptr<const Body> body() const override;
  void commit() override;
  void change_key(const std::string& key) override { key_ = key; }

 private:
  struct Writing;

  DiskStore& store_;
  std::string key_;
  std::uint64_t size_ = 0;
  std::shared_ptr<Writing> writing_;
  bool is_committed_ = false;
};

}  // namespace translucent::cache
