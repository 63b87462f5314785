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
  if (saving.valid() && saving.wait_for(0s) != std::future_status::ready) return;
  const std::scoped_lock lock{mutex};
  auto text = last_named.take_text();
  if (!text) return;
  saving = std::async(std::launch::async, [this, file, text = std::move(*text)] {
    if (!replace_file(file, text))
      save_log.warning("cannot write {}, so a restart would forget the next hops", file.string());
  });
}

}  // namespace translucent::cache
