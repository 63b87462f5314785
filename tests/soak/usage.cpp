#include "tests/soak/usage.h"

#include <filesystem>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::soak {

Usage usage_of(pid_t process) {
  const std::filesystem::path directory = fmt::format("/proc/{}", process);
  Usage usage;
  for (const ConfigLine& line : valid(read_config(directory / "status"))) {
    if (line.text.starts_with("RssAnon:")) usage.memory = valid(parse_size(trim(cut(line.text, ':').second)));
  }
  for (const auto& entry : std::filesystem::directory_iterator{directory / "fd"}) {
    std::error_code closed;
    const std::string target = read_symlink(entry.path(), closed);
    if (!closed) ++usage.descriptors;
    if (target.starts_with("socket:")) ++usage.sockets;
    if (target.find("/index.sqlite") != std::string::npos) ++usage.index_files;
  }
  return usage;
}

std::uint64_t leaked_descriptors(const Usage& start, const Usage& rest, bool counts_sockets) {
  // Each of a disk store's five threads opens the index and its log at its first use, and keeps them.
  constexpr std::uint64_t max_index_files = 10;
  const auto counted = [&](const Usage& usage) {
    return usage.descriptors - std::min(usage.index_files, max_index_files) - (counts_sockets ? 0 : usage.sockets);
  };
  return counted(rest) - std::min(counted(rest), counted(start));
}

std::vector<std::uint64_t> medians_of(std::span<const Usage> samples, std::uint64_t Usage::*figure, std::size_t parts) {
  std::vector<std::uint64_t> medians(parts);
  const std::size_t count = std::max<std::size_t>(samples.size() / parts, 1);
  for (std::size_t part = 0; part < parts && !samples.empty(); ++part) {
    std::vector<std::uint64_t> values;
    for (const Usage& sample : samples.subspan(part * samples.size() / parts, count)) values.push_back(sample.*figure);
    std::ranges::sort(values);
    medians[part] = values[count / 2];
  }
  return medians;
}

Trend Trend::of(std::span<const Usage> samples, std::uint64_t Usage::*figure) {
  const std::vector<std::uint64_t> quarters = medians_of(samples, figure, 4);
  return {quarters[1], quarters[3]};
}

}  // namespace translucent::soak
