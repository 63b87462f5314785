#include "cache/store/disk/missed_changes.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

constexpr std::string_view missed_folder = "missed";

std::string file_of(DiskName name) {
  return fmt::format("{}/{}-{}", missed_folder, name.id, name.path_hash);
}

}  // namespace

void MissedChanges::add_disk(DiskName name) {
  if (filters_.size() < max_names && !filters_.contains(name)) filters_[name] = std::make_shared<HashFilter>();
}

bool MissedChanges::has_disk_at(std::uint64_t path_hash) const {
  return std::ranges::any_of(filters_,
                             [&](const auto& disk) { return disk.first.id != 0 && disk.first.path_hash == path_hash; });
}

MissedChanges MissedChanges::load(const StoreDirectory& directory) {
  MissedChanges found;
  for (const std::string& file : directory.files_in(missed_folder)) {
    const auto id = parse_number<std::uint64_t>(cut(file, '-').first);
    const auto path_hash = parse_number<std::uint64_t>(cut(file, '-').second);
    if (id && path_hash) found.add_disk({*id, *path_hash});
  }
  for (const auto& [name, urls] : found) {
    const Descriptor file = directory.open_file(file_of(name), O_RDONLY);
    const Result<> loaded = file ? urls->load(file) : Error{errno_text()};
    if (!loaded) fail("cannot read {}: {}", directory.path_of(file_of(name)).string(), loaded.error().message);
  }
  return found;
}

void MissedChanges::add_all(const MissedChanges& other) {
  for (const auto& [name, urls] : other) {
    add_disk(name);
    if (const auto own = filters_.find(name); own != filters_.end()) own->second->add_all(*urls);
  }
}

Result<> MissedChanges::save(const StoreDirectory& directory, DiskName own, Saved& saved, bool durably) const {
  for (const auto& [name, urls] : filters_) {
    if (name.means(own)) continue;
    const auto known = saved.find(name);
    const bool is_empty = urls->count() == 0;
    const bool is_up_to_date =
        known != saved.end() && (is_empty ? known->second.empty() : !urls->words().has_changed_since(known->second));
    if (is_up_to_date && (is_empty || !durably)) continue;

    const Descriptor file = directory.open_file(file_of(name), O_WRONLY | O_CREAT | (is_empty ? O_TRUNC : 0));
    if (!file) return Error{errno_text()};
    if (is_empty) {
      saved[name].clear();
    } else if (!urls->words().save(file, saved[name]) || (durably && fsync(file.get()) != 0)) {
      return Error{errno_text()};
    }
  }
  if (durably && !directory.sync(missed_folder)) return Error{errno_text()};
  return {};
}

}  // namespace translucent::cache
