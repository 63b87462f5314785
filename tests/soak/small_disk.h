#pragma once

#include <filesystem>

namespace translucent::soak {

/// A file system in memory, mounted where only this process and its testbed see it.
class SmallDisk {
 public:
  SmallDisk(std::filesystem::path directory, std::uint64_t size);
  SmallDisk(const SmallDisk&) = delete;
  ~SmallDisk();

  const std::filesystem::path& directory() const { return directory_; }

  /// Takes whatever room there is now.
  void fill() const;
  /// Gives all of that back.
  void release() const;

 private:
  std::filesystem::path directory_;
};

}  // namespace translucent::soak
