#include "cache/store/disk/saved_totals.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

namespace translucent::cache {
namespace {

struct TotalsFile {
  Index::Totals totals;
  std::uint64_t seal = 0;
};

/// Nothing if the index has a log, which holds changes that its own file does not show.
std::optional<std::uint64_t> seal_of(const StoreDirectory& directory, const Index::Totals& totals) {
  const std::filesystem::path index = directory.index_file();
  std::error_code failure;
  if (std::filesystem::exists(index.string() + "-wal", failure) || failure) return std::nullopt;
  const auto written = last_write_time(index, failure).time_since_epoch().count();
  if (failure) return std::nullopt;
  const auto& [weight, count, last_number] = totals;
  return hash_of(
      fmt::format("{} {} {} {} {} {}", weight[0], weight[1], count, last_number, written, file_size(index, failure)));
}

}  // namespace

void save_totals(const StoreDirectory& directory, const Index::Totals& totals) {
  const auto seal = seal_of(directory, totals);
  if (!seal) return;
  const TotalsFile saved{totals, *seal};
  std::ignore = write(directory.open_file("totals", O_WRONLY | O_CREAT).get(), &saved, sizeof saved);
}

std::optional<Index::Totals> saved_totals(const StoreDirectory& directory) {
  TotalsFile saved;
  const bool is_read = read(directory.open_file("totals", O_RDONLY).get(), &saved, sizeof saved) == sizeof saved;
  return is_read && seal_of(directory, saved.totals) == saved.seal ? std::optional{saved.totals} : std::nullopt;
}

}  // namespace translucent::cache
