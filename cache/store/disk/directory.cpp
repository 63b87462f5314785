#include "cache/store/disk/directory.h"

#include <fcntl.h>
#include <fmt/compile.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <xxhash.h>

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

std::string folder_of(const std::string& name) {
  return name.substr(0, name.rfind('/'));
}

std::string incoming_name(std::uint64_t file_id) {
  return fmt::format(FMT_COMPILE("incoming/{:016x}"), file_id);
}

bool is_absent(int code) {
  return code == ENOENT || code == ENOTDIR;
}

bool remove_files(const fs::path& stem, std::initializer_list<const char*> suffixes) {
  return std::ranges::all_of(
      suffixes, [&](const char* suffix) { return unlink((stem.string() + suffix).c_str()) == 0 || errno == ENOENT; });
}

/// The names that are hexadecimal numbers, in order.
Result<std::vector<std::int64_t>> numbers_in(const fs::path& folder) {
  std::vector<std::int64_t> numbers;
  std::error_code failure;
  for (fs::directory_iterator entry{folder, failure}, end; entry != end; entry.increment(failure)) {
    const std::string name = entry->path().filename();
    std::uint32_t number = 0;
    if (*std::from_chars(name.data(), name.data() + name.size(), number, 16).ptr == '\0') numbers.push_back(number);
  }
  if (failure && !is_absent(failure.value())) return Error{failure.message()};
  std::ranges::sort(numbers);
  return numbers;
}

}  // namespace

StoreDirectory::StoreDirectory(fs::path root)
    : root_{std::move(root)},
      nothing_{checked(eventfd(0, EFD_CLOEXEC), "make a descriptor")},
      lock_{checked(fcntl(nothing_.get(), F_DUPFD_CLOEXEC, 0), "make a descriptor")} {}

bool StoreDirectory::open(bool may_create) {
  std::error_code failure;
  // What clients have fetched is nobody else's business.
  const bool is_new = may_create && fs::create_directories(root_, failure);
  if (is_new) fs::permissions(root_, fs::perms::owner_all, failure);
  const Descriptor opened{failure ? -1 : ::open(root_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
  if (!opened && !may_create && errno == ENOENT) {
    fail("there is no {}; mount its disk, or make the directory to start it empty", root_.string());
  }
  if (!opened || access(root_.c_str(), W_OK) != 0 || dup3(opened.get(), lock_.get(), O_CLOEXEC) < 0) {
    fail("cannot use {}: {}; give --cache-dir a directory that this user can write", root_.string(),
         failure ? failure.message() : errno_text());
  }
  if (flock(lock_.get(), LOCK_EX | LOCK_NB) != 0) {
    fail("cannot use {}: another cache has it; stop that one or change --cache-dir", root_.string());
  }
  if (const auto usable = check_access(); !usable) fail("{}", usable.error().message);
  check_format();
  if (!adopt_next_index()) fail("cannot replace {}: {}", index_file().string(), errno_text());
  move_to_trash("incoming");
  // Files that no index knows would never be evicted.
  if (file_size(index_file(), failure) == 0 || failure == std::errc::no_such_file_or_directory) {
    move_to_trash("objects");
    remove_files(index_file(), {"-wal", "-journal"});
  }
  return is_new;
}

void StoreDirectory::close() {
  dup3(nothing_.get(), lock_.get(), O_CLOEXEC);
}

bool StoreDirectory::is_in_place() const {
  struct stat at_path {};
  struct stat held {};
  // Any other error may pass, and shows nothing.
  if (stat(root_.c_str(), &at_path) != 0) return !is_absent(errno) && errno != ESTALE && errno != ENOTCONN;
  return fstat(lock_.get(), &held) != 0 || (at_path.st_dev == held.st_dev && at_path.st_ino == held.st_ino);
}

int StoreDirectory::try_a_write() const {
  const std::uint64_t id = random_id();
  const Descriptor file = create_incoming(id);
  if (!file) return errno;
  const std::array<char, 4096> block{};
  errno = ENOSPC;  // What a short write means.
  const int code =
      write(file.get(), block.data(), block.size()) == std::ssize(block) && fsync(file.get()) == 0 ? 0 : errno;
  discard(id);
  return code;
}

/// Tries again after making the folders that `name` lacks.
bool StoreDirectory::in_folder_of(const std::string& name, auto attempt) const {
  if (attempt()) return true;
  if (errno != ENOENT) return false;
  for (std::size_t end = name.find('/'); end != std::string::npos; end = name.find('/', end + 1)) {
    // Another thread may just have made it.
    if (mkdirat(lock_.get(), name.substr(0, end).c_str(), 0777) != 0 && errno != EEXIST) return false;
  }
  return attempt();
}

Descriptor StoreDirectory::open_file(const std::string& name, int flags) const {
  int number = -1;
  const auto attempt = [&] { return (number = openat(lock_.get(), name.c_str(), flags | O_CLOEXEC, 0600)) >= 0; };
  (flags & O_CREAT) != 0 ? in_folder_of(name, attempt) : attempt();
  return Descriptor{number};
}

std::vector<std::string> StoreDirectory::files_in(std::string_view folder) const {
  std::vector<std::string> names;
  std::error_code failure;
  for (fs::directory_iterator entry{root_ / folder, failure}, end; entry != end; entry.increment(failure)) {
    names.push_back(entry->path().filename());
  }
  if (failure && !is_absent(failure.value())) fail("cannot read {}: {}", path_of(folder).string(), failure.message());
  return names;
}

// As the target of a symbolic link, it is written whole or not at all, and even on a full disk.
std::string StoreDirectory::salt() const {
  const fs::path link = root_ / "salt";
  std::error_code failure;
  std::string salt = read_symlink(link, failure);
  if (failure == std::errc::no_such_file_or_directory) {
    salt = fmt::format("{:016x}{:016x}", random_id(), random_id());
    fs::create_symlink(salt, link, failure);
    // Some file systems have no links. There it is the name of the one entry in a folder.
    if (failure == std::errc::operation_not_permitted || failure == std::errc::operation_not_supported) {
      fs::remove_all(root_ / "new-salt", failure);
      if (fs::create_directories(root_ / "new-salt" / salt, failure)) fs::rename(root_ / "new-salt", link, failure);
    }
    sync();
  } else if (failure == std::errc::invalid_argument) {
    for (const auto& entry : fs::directory_iterator{link, failure}) salt = entry.path().filename();
  }
  if (failure) fail("cannot use {}: {}", link.string(), failure.message());
  return salt;
}

bool StoreDirectory::discard_draft_index() const {
  return remove_files(draft_index_file(), {"-wal", "-journal", ""});
}

bool StoreDirectory::finish_draft_index() const {
  return rename(draft_index_file().c_str(), (root_ / "index.next").c_str()) == 0;
}

bool StoreDirectory::adopt_next_index() const {
  const fs::path next = root_ / "index.next";
  if (access(next.c_str(), F_OK) != 0) return errno == ENOENT;
  return sync() && remove_files(index_file(), {"-wal", "-journal"}) && sync() &&
         rename(next.c_str(), index_file().c_str()) == 0;
}

bool StoreDirectory::sync(std::string_view folder) const {
  const Descriptor opened = open_file(std::string{folder}, O_RDONLY | O_DIRECTORY);
  // The slow way needs no new descriptor.
  return opened ? fsync(opened.get()) == 0 || errno == EINVAL : is_absent(errno) || syncfs(lock_.get()) == 0;
}

Result<> StoreDirectory::check_access() const {
  constexpr std::size_t most_to_check = 64;
  std::vector<std::pair<fs::path, int>> needs{{root_ / "format", R_OK}};
  for (const char* suffix : {"", "-wal", "-journal"}) needs.emplace_back(index_file().string() + suffix, R_OK | W_OK);
  for (const char* folder : {"incoming", "objects"}) needs.emplace_back(root_ / folder, R_OK | W_OK | X_OK);
  std::error_code ignored;
  for (fs::directory_iterator entry{root_ / "objects", ignored}, end; entry != end && needs.size() < most_to_check;
       entry.increment(ignored)) {
    if (entry->is_directory(ignored)) needs.emplace_back(entry->path(), R_OK | W_OK | X_OK);
  }
  for (const auto& [path, rights] : needs) {
    if (access(path.c_str(), rights) == 0 || is_absent(errno)) continue;
    return error("cannot use {}: {}; give all of {} to this user, as with chown -R", path.string(), errno_text(),
                 root_.string());
  }
  return {};
}

void StoreDirectory::check_format() const {
  const fs::path file = root_ / "format";
  const auto text = read_small_file(file);
  if (text && *text == format_line(store_format)) return;
  if (!text && exists(file)) fail("{}", text.error().message);

  const auto words = text ? split(*text) : std::vector<std::string_view>{};
  const auto format = words.size() == 4 ? parse_number<unsigned>(words[2]) : std::nullopt;
  // The index says which format its records have, so an earlier one needs only its number raised here.
  const bool is_earlier = format && *format < store_format && *text == format_line(*format);
  if (format && !is_earlier && *text == format_line(*format)) {
    fail("cannot use {}: it has store format {}, and this release reads {}; upgrade or change --cache-dir",
         root_.string(), *format, store_format);
  }
  // With the index there, the file is merely damaged, and every record has its own check.
  const bool has_our_names = (text && !text->empty()) || exists(root_ / "objects") || exists(root_ / "incoming");
  if (has_our_names && !exists(index_file()) && !is_earlier) {
    fail("cannot use {}: it holds files that are not a cache's; give --cache-dir an empty directory", root_.string());
  }
  // In place, which needs no room. If it fails, the next start tries again.
  const std::string line = format_line(store_format);
  const Descriptor output{::open(file.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0644)};
  if (write(output.get(), line.data(), line.size()) == ssize(line)) std::ignore = ftruncate(output.get(), ssize(line));
}

Descriptor StoreDirectory::open_object(std::int64_t row) const {
  // A hit must not cost a write for the access time. Only the file's owner may ask for that.
  Descriptor file = open_file(object_name(row), O_RDONLY | O_NOATIME);
  return file || errno != EPERM ? std::move(file) : open_file(object_name(row), O_RDONLY);
}

Descriptor StoreDirectory::create_incoming(std::uint64_t file_id) const {
  // Noting the access time would make a read wait for the file system's journal, even if its bytes are in memory.
  return open_file(incoming_name(file_id), O_RDWR | O_CREAT | O_EXCL | O_NOATIME);
}

bool StoreDirectory::place(std::uint64_t file_id, std::int64_t row) const {
  const std::string name = object_name(row);
  return in_folder_of(
      name, [&] { return renameat(lock_.get(), incoming_name(file_id).c_str(), lock_.get(), name.c_str()) == 0; });
}

void StoreDirectory::discard(std::uint64_t file_id) const {
  unlinkat(lock_.get(), incoming_name(file_id).c_str(), 0);
}

Result<std::vector<std::int64_t>> StoreDirectory::object_ids(std::int64_t first) const {
  auto folders = numbers_in(root_ / "objects");
  if (!folders) return folders;
  std::vector<std::int64_t> ids;
  for (const std::int64_t folder : *folders) {
    if (folder < first / objects_per_folder) continue;
    auto files = numbers_in(root_ / folder_of(object_name(folder * objects_per_folder)));
    if (!files) return files;
    for (const std::int64_t file : *files) {
      const std::int64_t id = folder * objects_per_folder + file;
      if (id >= first && file < objects_per_folder) ids.push_back(id);
    }
  }
  return ids;
}

bool StoreDirectory::remove_object(std::int64_t row, bool durably) const {
  const std::string name = object_name(row);
  const std::string folder = folder_of(name);
  if ((unlinkat(lock_.get(), name.c_str(), 0) != 0 && !is_absent(errno)) || (durably && !sync(folder))) return false;
  unlinkat(lock_.get(), folder.c_str(), AT_REMOVEDIR);  // It fails unless this was the last.
  return true;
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

std::optional<StoreDirectory::Space> StoreDirectory::space() const {
  struct statvfs status {};
  if (fstatvfs(lock_.get(), &status) != 0) return std::nullopt;
  // Out of inodes is as full as out of blocks. A file system that counts none has no such limit.
  const bool lacks_inodes = status.f_files > 0 && status.f_favail < 16;
  return Space{status.f_blocks * status.f_frsize, lacks_inodes ? 0 : status.f_bavail * status.f_frsize};
}

}  // namespace translucent::cache
