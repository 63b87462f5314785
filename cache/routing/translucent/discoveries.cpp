#include "cache/routing/translucent/discoveries.h"

namespace translucent::cache {

void Discoveries::load(std::string_view text) {
  auto saved = LastNamed::parse(text);
  if (!saved) return log::warning("ignoring the file next-hops: {}", saved.error().message);
  const std::scoped_lock lock{mutex};
  last_named = std::move(*saved);
  has_last_named = !last_named.all().empty();
  for (const LastNamed::Entry& entry : last_named.all()) table.note_round_trip(entry.next_hop.round_trip);
}

std::optional<std::string> Discoveries::text_to_save() {
  const std::scoped_lock lock{mutex};
  return last_named.take_text();
}

}  // namespace translucent::cache
