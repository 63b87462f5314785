#include "cache/routing/translucent/discoveries.h"

#include "common/config/config_text.h"
#include "common/system/replace_file.h"

namespace translucent::cache {

void Discoveries::load(const std::filesystem::path& file) {
  const auto text = read_small_file(file);
  if (!text) return;
  auto saved = LastNamed::parse(*text);
  if (!saved) return log::warning("ignoring {}: {}", file.string(), saved.error().message);
  const std::scoped_lock lock{mutex};
  last_named = std::move(*saved);
  has_last_named = !last_named.all().empty();
  for (const LastNamed::Entry& entry : last_named.all()) table.note_round_trip(entry.next_hop.round_trip);
}

void Discoveries::save(const std::filesystem::path& file) {
  std::unique_lock lock{mutex};
  const auto text = last_named.take_text();
  lock.unlock();
  if (text && !replace_file(file, *text)) {
    save_log.warning("cannot write {}, so a restart would forget the next hops", file.string());
  }
}

}  // namespace translucent::cache
