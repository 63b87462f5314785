#pragma once

#include "cache/store/disk/body_file.h"
#include "cache/store/disk/disk_store.h"

namespace translucent::cache {

/// A response on its way to disk. Its methods only queue the work, which the store's changing thread does. Drafts take
/// turns there, a little each, so that nothing else waits for all their bytes.
class DiskStore::DiskDraft final : public Draft {
 public:
  DiskDraft(DiskStore& store, Record record, bool has_length, Waker waker);
  ~DiskDraft() override;

  void append(const Chunk& chunk) override;
  bool has_failed() const override;
  bool is_behind() const override;
  std::shared_ptr<const Body> body() const override;
  void commit() override;

 private:
  struct Writing;

  DiskStore& store_;
  std::shared_ptr<Writing> writing_;
  bool is_committed_ = false;
};

}  // namespace translucent::cache
