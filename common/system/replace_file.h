#pragma once

#include <filesystem>
#include <fstream>
#include <string_view>

namespace translucent {

/// A reader sees the old text or the new one, and never a part. False if the file stays as it was.
inline bool replace_file(const std::filesystem::path& file, std::string_view text) {
  const std::string temporary = file.string() + ".new";
  if (!(std::ofstream{temporary, std::ios::binary} << text << std::flush)) return false;
  std::error_code failure;
  std::filesystem::rename(temporary, file, failure);
  return !failure;
}

}  // namespace translucent
