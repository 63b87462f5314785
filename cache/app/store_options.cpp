#include "cache/app/store_options.h"

#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

Result<std::uint64_t> parse_memory_size(std::string_view text) {
  auto size = parse_size(text);
  if (size && *size > 0 && *size < 4 * kibibyte) return error("'{0}' is {1} bytes; did you mean {1}M?", text, *size);
  return size;
}

Result<DiskSize> parse_disk_size(std::string_view text) {
  if (text.ends_with('%')) {
    const auto percent = parse_number<unsigned>(trim(text.substr(0, text.size() - 1))).value_or(0);
    if (percent < 1 || percent > 100)
      return error("'{}' is no share of a file system; write a whole number from 1% to 100%", text);
    return DiskSize{.percent = percent};
  }
  const auto size = parse_size(text);
  if (!size) return size.error();
  if (*size < mebibyte)
    return error("'{}' is too small to hold the index; write a size like 100G, or a share like 90%", text);
  return DiskSize{*size};
}

Result<> add_directory(std::vector<std::string>& directories, std::string_view text) {
  const auto added = parse_text(text);
  if (!added) return added.error();
  const std::string path = plain_path_of(*added);
  for (const std::string& other : directories) {
    const std::string other_path = plain_path_of(other);
    if (path == other_path) return error("{} is given twice; keep one", text);
    if (path.starts_with(other_path) || other_path.starts_with(path))
      return error("{} and {} lie within each other; give each disk a directory of its own", other, text);
  }
  if (directories.size() == max_disks) return error("more than {} directories", max_disks);
  directories.push_back(*added);
  return {};
}

}  // namespace

void add_store_options(Options& options, FixedConfig& fixed) {
  options.add({"memory-size", "SIZE", "memory for stored responses", "256M"}, fixed.memory_size, parse_memory_size);
  options.add_each({"cache-dir", "DIR", "also store responses here; give one for each disk"},
                   std::bind_front(add_directory, std::ref(fixed.directories)));
  options.add({"disk-size", "SIZE|N%", "how much each may hold, or what share of its file system", "10G"},
              fixed.disk.size, parse_disk_size);
  options.add({"disk-free", "SIZE", "what to leave free on its file system (default: 5%, and 1G at most)"},
              fixed.disk.free_floor, parse_size);
  fixed.bucket.add_options(options);
}

StoreSettings FixedConfig::store() const {
  StoreSettings settings{.memory_size = memory_size, .bucket = bucket, .shares_cookies = disk.shares_cookies};
  for (const std::string& directory : directories) settings.disks.emplace_back(disk).directory = directory;
  return settings;
}

}  // namespace translucent::cache
