// What each disk has missed: the URLs that were purged or stored anew while it was away. The other disks keep that in
// files, so it holds over a restart, and the disk drops those URLs before it serves again.
//
// Every disk that the cache has had has a file, which is empty while it has missed nothing. So one that is taken out
// of the configuration is still kept up with, in case it is put back.
#pragma once

#include <map>
#include <memory>

#include "cache/store/disk/directory.h"
#include "cache/store/hash_filter.h"

namespace translucent::cache {

struct DiskName {
  /// It follows from the store's salt. It is 0 for a directory that has never been open beside the others.
  std::uint64_t id = 0;
  std::uint64_t path_hash = 0;

  /// Whether what is kept under this name is for the disk that is open as `disk`.
  bool means(const DiskName& disk) const { return id != 0 ? id == disk.id : path_hash == disk.path_hash; }
  auto operator<=>(const DiskName&) const = default;
};

/// A copy shares its filters with the original, which never loses one. So a disk's thread can work on a copy.
class MissedChanges {
 public:
  /// What one disk has of the files.
  using Saved = std::map<DiskName, WordTable::Saved>;

  void add_disk(DiskName name);
  bool has_disk_at(std::uint64_t path_hash) const;

  /// The files of one disk. Throws if any cannot be read, since it would otherwise be overwritten.
  static MissedChanges load(const StoreDirectory& directory);
  void add_all(const MissedChanges& other);
  /// Brings the files of the disk `own` up to date. A durable change survives a power cut.
  Result<> save(const StoreDirectory& directory, DiskName own, Saved& saved, bool durably) const;

  /// Pairs of a disk's name, and the hashes of its URLs.
  auto begin() const { return filters_.begin(); }
  auto end() const { return filters_.end(); }

 private:
  static constexpr std::size_t max_names = 256;

  std::map<DiskName, std::shared_ptr<HashFilter>> filters_;
};

}  // namespace translucent::cache
