// The small files of which each disk of a `DiskSet` has a copy.
#include <fcntl.h>

#include "cache/store/disk/disk_set.h"
#include "common/config/config_text.h"
#include "common/system/replace_file.h"

namespace translucent::cache {
namespace {

bool flush_file(const StoreDirectory& directory, const std::string& name) {
  const Descriptor file = directory.open_file(name, O_RDONLY);
  return file && fsync(file.get()) == 0 && directory.sync();
}

}  // namespace

std::optional<std::string> DiskSet::read_file(std::string_view name) const {
  std::optional<std::string> latest;
  auto latest_time = std::filesystem::file_time_type::min();
  for (const DiskStore* disk : all_) {
    if (!disk->answers()) continue;
    const auto file = std::filesystem::path{disk->directory()} / name;
    std::error_code failure;
    const auto time = last_write_time(file, failure);
    auto text = failure || time < latest_time ? Error{} : read_small_file(file);
    if (text) std::tie(latest, latest_time) = std::pair{std::move(*text), time};
  }
  return latest;
}

void DiskSet::keep_file(const std::string& name, const std::string& text, const Answer<Erased>& done) {
  Disks keepers;
  std::ranges::copy_if(all_, std::back_inserter(keepers), &DiskStore::answers);
  if (keepers.empty() && done) return done(error("no disk answers"));
  const auto chances = std::make_shared<std::atomic<std::size_t>>(keepers.size());
  const auto is_answered = std::make_shared<std::atomic<bool>>(!done);
  for (DiskStore* disk : keepers) {
    disk->with_directory([=, this](const StoreDirectory& directory) {
      const std::string path = directory.path_of(name);
      const bool is_there = directory.is_in_place();
      const bool is_kept = is_there && replace_file(path, text) && (!done || flush_file(directory, name));
      if (is_there && !is_kept) file_log_.warning("cannot write {}, so a restart may forget what is in it", path);
      if ((!is_kept && --*chances > 0) || is_answered->exchange(true)) return;
      done(is_kept ? Erased{true} : error("cannot write {}", path));
    });
  }
}

// A disk whose pins are unknown must evict nothing, so it stays closed.
void DiskSet::load_pins(const StoreDirectory& directory) {
  const std::filesystem::path file = directory.path_of(Pins::file_name);
  if (std::error_code failure; !exists(file, failure) && !failure) return;
  const auto text = read_small_file(file);
  if (!text) fail("{}", text.error().message);
  if (const std::size_t damaged = pins_.load(*text); damaged > 0)
    log::warning("{} has {} damaged lines; pin again what 'translucent pins' lacks", file.string(), damaged);
}

void DiskSet::save_pins(const Answer<Erased>& done) {
  const std::scoped_lock lock{pins_file_mutex_};
  keep_file(std::string{Pins::file_name}, pins_.to_text(), done);
}

// The rest keeps eviction cheap, and allows for an uneven spread.
std::uint64_t DiskSet::room_for_pins() const {
  std::uint64_t size = 0;
  for (const DiskStore* disk : all_) size += disk->weight();
  return size / 5 * 4;
}

}  // namespace translucent::cache
