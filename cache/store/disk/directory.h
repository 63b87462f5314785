// The files of a disk store. docs/reference/store.md describes the format.
#pragma once

#include <atomic>
#include <filesystem>
#include <optional>
#include <vector>

#include "common/descriptor.h"
#include "common/result.h"

namespace translucent::cache {

inline constexpr unsigned store_format = 3;

/// Holds the directory against other processes while it is open. Files are made and removed in the directory that was
/// opened, and never in whatever has since come to lie at its path.
class StoreDirectory {
 public:
  explicit StoreDirectory(std::filesystem::path root);

  /// Throws if it is in use, is someone else's, or has a later format. Other threads may go on using it meanwhile.
  /// True if it has made the directory.
  bool open(bool may_create);
  /// All calls on its files fail from then on.
  void close();
  /// Whether its path still leads to it. It does not once it has been removed, unmounted, or mounted over.
  bool is_in_place() const;
  /// Writes a block and flushes it. Returns the error's code, or 0.
  int try_a_write() const;

  // These take a name within the directory.
  std::filesystem::path path_of(std::string_view name) const { return root_ / name; }
  /// With O_CREAT it makes the folders too. Empty, with errno set, on failure.
  Descriptor open_file(const std::string& name, int flags) const;
  /// Throws if the folder is there, and cannot be read.
  std::vector<std::string> files_in(std::string_view folder) const;
  bool sync(std::string_view folder = ".") const;

  std::filesystem::path index_file() const { return root_ / "index.sqlite"; }
  /// Random, and the same at every start. Throws if it can be neither read nor made.
  std::string salt() const;

  // A new index is written as a draft, becomes the next index when it is whole, and is then adopted. So a crash never
  // leaves one index with the other's log. Each step returns false, with errno set, if it fails.
  std::filesystem::path draft_index_file() const { return root_ / "index.draft"; }
  bool discard_draft_index() const;
  bool finish_draft_index() const;
  /// True if there is none. The index must be closed, and has to stay so until this succeeds.
  bool adopt_next_index() const;

  /// For reading. Empty, with errno set, on failure.
  Descriptor open_object(std::int64_t row) const;

  /// A new file for a body, to be given its place by `place` or removed by `discard`. Empty on failure.
  Descriptor create_incoming(std::uint64_t file_id) const;
  bool place(std::uint64_t file_id, std::int64_t row) const;
  void discard(std::uint64_t file_id) const;

  /// Of the files that there are, in order, from `first` on.
  Result<std::vector<std::int64_t>> object_ids(std::int64_t first = 0) const;
  /// False, with errno set, if the file stays. A durable removal survives a power cut.
  bool remove_object(std::int64_t row, bool durably = false) const;
  /// Whether this user may read and write those of the store's own files and folders that exist. Of the folders of
  /// bodies it tries only some, so that a start takes no longer with more objects.
  Result<> check_access() const;
  /// It may take long, and stops early when told to.
  void empty_trash(const std::atomic<bool>& stop) const;

  struct Space {
    std::uint64_t total = 0;
    std::uint64_t free = 0;
  };
  std::optional<Space> space() const;

 private:
  bool in_folder_of(const std::string& name, auto attempt) const;
  void check_format() const;
  void move_to_trash(std::string_view name) const;

  std::filesystem::path root_;
  Descriptor nothing_;  ///< What `lock_` is a copy of while it is closed.
  Descriptor lock_;     ///< It keeps its number.
};

}  // namespace translucent::cache
