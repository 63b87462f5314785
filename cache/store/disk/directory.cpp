#include "cache/store/disk/directory.h"

#include <fcntl.h>
#include <fmt/compile.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <xxhash.h>

#include <fstream>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/random.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

namespace fs = std::filesystem;

/// Rows are numbered in order, so a folder fills, ages and empties as a whole.
constexpr std::int64_t objects_per_folder = 4096;
constexpr std::string_view trash_prefix = "translucent-trash-";

/// With a checksum, so that a flipped bit is not taken for a later format.
std::string format_line(unsigned format) {
  const std::string text = fmt::format("translucent-cache store {}", format);
  return fmt::format("{} {:08x}\n", text, XXH32(text.data(), text.size(), 0));
}

/// Within the store's directory. It is text, which is much quicker to make than a path.
std::string object_name(std::int64_t row) {
  return fmt::format(FMT_COMPILE("objects/{:x}/{:03x}"), row / objects_per_folder, row % objects_per_folder);
}

void sync_directory(const fs::path& directory) {
  const Descriptor opened{open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
  if (opened) fsync(opened.get());
}

/// Tries again after making the folders that `file` lacks.
bool in_folder_of(const fs::path& file, auto attempt) {
  if (attempt()) return true;
  if (errno != ENOENT) return false;
  std::error_code failure;
  fs::create_directories(file.parent_path(), failure);  // Another thread may just have made them.
  return !failure && attempt();
}

}  // namespace

StoreDirectory::StoreDirectory(fs::path root) : root_{std::move(root)} {
  std::error_code failure;
  // What clients have fetched is nobody else's business.
  if (fs::create_directories(root_, failure)) fs::permissions(root_, fs::perms::owner_all, failure);
  if (!failure) lock_ = Descriptor{open(root_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
  if (!lock_ || access(root_.c_str(), W_OK) != 0) {
    fail("cannot use {}: {}; give --cache-dir a directory that this user can write", root_.string(),
         failure ? failure.message() : errno_text());
  }
  if (flock(lock_.get(), LOCK_EX | LOCK_NB) != 0) {
    fail("cannot use {}: another cache has it; stop that one or change --cache-dir", root_.string());
  }
  if (const auto usable = check_access(); !usable) fail("{}", usable.error().message);
  check_format();
  move_to_trash("incoming");
}

Result<> StoreDirectory::check_access() const {
  std::vector<std::pair<fs::path, int>> needs{{root_ / "format", R_OK}};
  for (const char* suffix : {"", "-wal", "-journal"}) needs.emplace_back(index_file().string() + suffix, R_OK | W_OK);
  for (const char* folder : {"incoming", "objects"}) needs.emplace_back(root_ / folder, R_OK | W_OK | X_OK);
  std::error_code ignored;
  for (fs::directory_iterator entry{root_ / "objects", ignored}, end; entry != end; entry.increment(ignored)) {
    if (entry->is_directory(ignored)) needs.emplace_back(entry->path(), R_OK | W_OK | X_OK);
  }
  for (const auto& [path, rights] : needs) {
    if (access(path.c_str(), rights) == 0 || errno == ENOENT || errno == ENOTDIR) continue;
    return error("cannot use {}: {}; give all of {} to this user, as with chown -R", path.string(), errno_text(),
                 root_.string());
  }
  return {};
}

void StoreDirectory::check_format() const {
  const fs::path file = root_ / "format";
  const auto text = read_small_file(file);
  if (text && *text == format_line(store_format)) return;

  const auto words = text ? split(*text) : std::vector<std::string_view>{};
  const auto format = words.size() == 4 ? parse_number<unsigned>(words[2]) : std::nullopt;
  // Each record says how its body is laid out, so an earlier format needs only its number raised.
  const bool is_earlier = format == 1 && *text == format_line(1);
  if (format && !is_earlier && *text == format_line(*format)) {
    fail("cannot use {}: it has store format {}, and this release reads {}; upgrade or change --cache-dir",
         root_.string(), *format, store_format);
  }
  // With the index there, the file is merely damaged, and every record has its own check.
  const bool has_our_names = (text && !text->empty()) || exists(root_ / "objects") || exists(root_ / "incoming");
  if (has_our_names && !exists(index_file()) && !is_earlier) {
    fail("cannot use {}: it holds files that are not a cache's; give --cache-dir an empty directory", root_.string());
  }
  std::ofstream{file} << format_line(store_format);
}

fs::path StoreDirectory::object_file(std::int64_t row) const {
  return root_ / object_name(row);
}

fs::path StoreDirectory::incoming_file(std::uint64_t body_id) const {
  return fmt::format("{}/incoming/{:016x}", root_.native(), body_id);
}

Descriptor StoreDirectory::open_object(std::int64_t row) const {
  // A hit must not cost a write for the access time. Only the file's owner may ask for that.
  Descriptor file{openat(lock_.get(), object_name(row).c_str(), O_RDONLY | O_CLOEXEC | O_NOATIME)};
  // By its whole name, since someone may also have removed the directory, which has then been made anew.
  return file ? std::move(file) : Descriptor{open(object_file(row).c_str(), O_RDONLY | O_CLOEXEC)};
}

Descriptor StoreDirectory::create_incoming(std::uint64_t body_id) const {
  const fs::path file = incoming_file(body_id);
  // Noting the access time would make a read wait for the file system's journal, even if its bytes are in memory.
  constexpr int flags = O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC | O_NOATIME;
  int number = -1;
  in_folder_of(file, [&] { return (number = open(file.c_str(), flags, 0600)) >= 0; });
  return Descriptor{number};
}

bool StoreDirectory::place(std::uint64_t body_id, std::int64_t row) const {
  const fs::path file = object_file(row);
  return in_folder_of(file, [&] { return rename(incoming_file(body_id).c_str(), file.c_str()) == 0; });
}

void StoreDirectory::discard(std::uint64_t body_id) const {
  unlink(incoming_file(body_id).c_str());
}

bool StoreDirectory::remove_object(std::int64_t row, bool durably) const {
  const fs::path file = object_file(row);
  if (unlink(file.c_str()) != 0) return false;
  if (durably) sync_directory(file.parent_path());
  rmdir(file.parent_path().c_str());  // It fails unless this was the last.
  return true;
}

bool StoreDirectory::wipe() const {
  move_to_trash("objects");
  for (const char* suffix : {"", "-wal", "-journal"}) unlink((index_file().string() + suffix).c_str());
  sync_directory(root_);
  return access(index_file().c_str(), F_OK) != 0 && errno == ENOENT;
}

void StoreDirectory::move_to_trash(std::string_view name) const {
  rename((root_ / name).c_str(), (root_ / fmt::format("{}{:08x}", trash_prefix, random_nonzero())).c_str());
}

void StoreDirectory::empty_trash(const std::atomic<bool>& stop) const {
  std::error_code ignored;
  for (fs::directory_iterator trash{root_, ignored}, end; trash != end; trash.increment(ignored)) {
    if (!trash->path().filename().string().starts_with(trash_prefix)) continue;
    for (fs::directory_iterator part{trash->path(), ignored}; part != end && !stop; part.increment(ignored)) {
      fs::remove_all(part->path(), ignored);
    }
    fs::remove(trash->path(), ignored);
  }
}

StoreDirectory::Space StoreDirectory::space() const {
  struct statvfs status {};
  if (fstatvfs(lock_.get(), &status) != 0) return {};
  // Out of inodes is as full as out of blocks. A file system that counts none has no such limit.
  const bool lacks_inodes = status.f_files > 0 && status.f_favail < 16;
  return {status.f_blocks * status.f_frsize, lacks_inodes ? 0 : status.f_bavail * status.f_frsize};
}

}  // namespace translucent::cache
