#include "cache/store/disk/index_writer.h"

#include "cache/store/body_layout.h"
#include "cache/store/key.h"
#include "cache/store/object.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {

// The body's file in whole blocks, and the row in pages that may be half empty.
std::uint64_t IndexWriter::weight_for(std::uint64_t body_size, std::size_t record_size) {
  constexpr std::uint64_t block = 4 * kibibyte;
  return (BodyLayout::file_size_for(body_size) + block - 1) / block * block + 2 * record_size + 256;
}

std::uint64_t IndexWriter::log_size_for(const DiskSettings& settings) {
  return std::clamp(settings.size.bytes / 64, 64 * kibibyte, 16 * mebibyte);
}

std::uint64_t IndexWriter::capacity_for(const DiskSettings& settings) {
  return settings.size.bytes -
         std::min(settings.size.bytes,
                  log_size_for(settings) + UseCounts::file_size_for(settings.size.bytes) + 128 * kibibyte);
}

IndexWriter::IndexWriter(DiskSettings settings, const StoreDirectory& directory, const Concealer& concealer,
                         UseCounts& use_counts, DiskUsage& usage, Journal& journal, Pins& pins,
                         std::optional<Index::Totals> totals)
    : settings_{std::move(settings)},
      directory_{directory},
      concealer_{concealer},
      use_counts_{use_counts},
      usage_{usage},
      journal_{journal},
      pins_{pins},
      index_{directory.index_file(), log_size_for(settings_)},
      totals_{totals ? *totals : index_.totals()} {
  // A crash can take the last rows and leave their files.
  if (const auto strays = directory_.object_ids(index_.last_id() + 1)) {
    for (const std::int64_t id : *strays) directory_.remove_object(id);
  }
  publish_usage();
}

std::uint64_t IndexWriter::shortfall_on_file_system(std::uint64_t bytes) const {
  const auto space = directory_.space();
  if (!space) throw IndexError{errno_text()};
  const auto [total, free] = *space;
  const std::uint64_t needed = settings_.free_floor.value_or(std::min(total / 20, gibibyte)) + bytes;
  return needed - std::min(needed, free);
}

// Giving up the hits would only feed whatever has filled it.
bool IndexWriter::can_evict_enough(std::uint64_t shortfall, std::uint64_t bytes) const {
  return shortfall <= std::min(bytes + used() / 10, used());
}

bool IndexWriter::has_room_on_file_system() const {
  constexpr std::uint64_t a_little = 4 * kibibyte;
  return can_evict_enough(shortfall_on_file_system(a_little), a_little);
}

bool IndexWriter::make_room_for_body(std::uint64_t bytes, std::uint64_t key_hash, std::uint64_t room, bool has_length) {
  // A body that may yet prove too large must not cost all that is popular.
  if (!has_length && room > settings_.size.bytes / 10) return make_room(bytes, Victims::never_reused);
  const bool spares_main =
      is_crowded(usage_.incoming_bytes - room, settings_.size.bytes) && !use_counts_.is_ghost(key_hash);
  if (make_room(bytes, spares_main ? Victims::never_reused : Victims::any)) return true;
  if (spares_main) use_counts_.add_ghost(key_hash);
  return false;
}

bool IndexWriter::make_room(std::uint64_t bytes, Victims victims) {
  const std::uint64_t capacity = capacity_for(settings_);
  pinned_weight_ =
      std::exchange(releases_seen_, pins_.releases()) == pins_.releases() ? std::min(pinned_weight_, used()) : 0;
  if (pinned_weight_ + usage_.incoming_bytes + bytes > capacity) return false;
  const std::uint64_t shortfall = shortfall_on_file_system(bytes);
  if (!can_evict_enough(shortfall, bytes)) return false;

  const std::uint64_t target = std::min(capacity - usage_.incoming_bytes - bytes, used() - shortfall);
  while (used() > target) {
    if (evict_one(victims)) continue;
    if (victims == Victims::never_reused || pinned_weight_ > 0) return false;
    throw IndexError{"the queues are empty but have weight", true};
  }
  return true;
}

bool IndexWriter::evict_one(Victims victims) {
  // What has gone to the main queue's end in a row, for being pinned.
  for (std::uint64_t pinned = 0;;) {
    const bool is_main_pinned = pinned > 0 && pinned >= weight_of(Queue::main);
    const Queue queue =
        is_main_pinned
            ? Queue::small
            : queue_to_evict_from({weight_of(Queue::small), weight_of(Queue::main), usage_.incoming_bytes}, victims);
    const auto oldest = index_.oldest(queue);
    if (!oldest && is_main_pinned) pinned_weight_ = pinned;
    if (!oldest) return false;
    const bool is_pinned = pins_.has(oldest->url_hash);
    if (is_pinned || use_counts_.spend_use(oldest->key_hash)) {
      pinned = is_pinned ? pinned + std::max<std::uint64_t>(oldest->weight, 1) : 0;
      move_to_main(*oldest);
      continue;
    }
    if (!directory_.remove_object(oldest->id)) {
      const std::string reason = errno_text();
      move_to_main(*oldest);  // Or one file could hold up eviction for ever.
      throw IndexError{reason};
    }
    if (queue == Queue::small) use_counts_.add_ghost(oldest->key_hash);
    remove_from_index(*oldest);
    return true;
  }
}

void IndexWriter::move_to_main(const Index::Entry& entry) {
  index_.move_to_main(entry.id, ++totals_.last_number);
  weight_of(entry.queue) -= std::min(weight_of(entry.queue), entry.weight);
  weight_of(Queue::main) += entry.weight;
}

/// In a form that can be compared with `response`. Nothing if no look-up could use it.
std::optional<Record> IndexWriter::record_beside(const Replacement& response, std::int64_t id) {
  const auto row = index_.row(id);
  auto record = row ? Record::decode(row->record) : std::nullopt;
  if (!record || !concealer_.reveal(*record, url_in(response.key))) return std::nullopt;
  concealer_.reveal_if_same(record->response.variant, response.head->variant);
  return record;
}

std::vector<IndexWriter::Replaced> IndexWriter::replaced_by(const Replacement& response) {
  const KeyHashes key = hashes_of(response.key);
  auto earlier = index_.entries_under(key);
  std::ranges::sort(earlier, std::greater{}, &Index::Entry::id);
  std::vector<Replaced> replaced;
  for (std::size_t kept = 0; const Index::Entry& entry : earlier) {
    const auto old = record_beside(response, entry.id);
    const bool has_same_key = entry.key_hash == key.key_hash;
    const bool is_same_variant = has_same_key && (!old || old->response.variant.key() == response.head->variant.key());
    if (has_same_key && !is_same_variant && ++kept < max_variants) continue;
    replaced.push_back({entry, is_same_variant, old && response.outdates(old->key, old->response, old->body_size)});
  }
  return replaced;
}

bool IndexWriter::commit(const Replacement& response, std::uint64_t file_id) {
  Index::Row row{{hashes_of(response.key)}};
  const std::vector<Replaced> replaced = replaced_by(response);
  for (const Replaced& entry : replaced) {
    if (entry.is_same_variant && entry.queue == Queue::main) row.queue = Queue::main;
    // Another version goes first, so that no crash leaves both.
    if (entry.is_other_version) remove(entry);
  }
  if (!place(response, std::move(row), file_id)) return false;
  for (const Replaced& entry : replaced) remove_row(entry.id);
  return true;
}

void IndexWriter::remove_replaced_by(const Replacement& response) {
  for (const Replaced& entry : replaced_by(response)) remove(entry, true);
  remove_outdated_by(response);
}

bool IndexWriter::place(const Replacement& response, Index::Row row, std::uint64_t file_id) {
  Record record{response.key, *response.head, response.head->provenance, response.size};
  concealer_.conceal(record);
  row.record = record.encode();
  row.weight = weight_for(record.body_size, row.record.size());
  // The file's bytes count as incoming until the caller hears how this went.
  if (!make_room(row.weight - BodyLayout::file_size_for(record.body_size))) return false;

  row.id = row.position = ++totals_.last_number;
  if (use_counts_.is_ghost(row.key_hash)) row.queue = Queue::main;
  if (!directory_.place(file_id, row.id)) return false;
  try {
    index_.insert(row);
  } catch (const IndexError&) {
    directory_.remove_object(row.id);
    throw;
  }
  weight_of(row.queue) += row.weight;
  ++totals_.count;
  if (row.key_hash == row.url_hash) journal_.note({row.key_hash, true});
  publish_usage();
  return true;
}

void IndexWriter::remove_outdated_by(const Replacement& response) {
  auto entries = index_.entries_under(hashes_of(response.key));
  std::erase_if(entries, [&](const Index::Entry& entry) {
    const auto old = record_beside(response, entry.id);
    return !old || !response.outdates(old->key, old->response, old->body_size);
  });
  remove_durably(entries);
}

void IndexWriter::update(Record record) {
  const auto rows = index_.rows_of_key(record.key);
  concealer_.conceal(record);
  for (const Index::Row& row : rows) {
    const auto old = Record::decode(row.record);
    if (!old || old->provenance.body_id != record.provenance.body_id) continue;
    record.body_size = old->body_size;
    record.layout = old->layout;
    index_.set_record(row.id, record.encode());
  }
}

bool IndexWriter::erase(KeyHashes key) {
  const auto entries = index_.entries_under(key);
  remove_durably(entries);
  // An object that was evicted a moment ago has to stay away too.
  if (unflushed_[key.url_hash % unflushed_.size()]) {
    index_.flush();
    unflushed_.reset();
  }
  return !entries.empty();
}

std::optional<KeyHashes> IndexWriter::erase_if(const std::function<bool(KeyHashes)>& is_condemned,
                                               std::optional<KeyHashes> from) {
  constexpr std::size_t page_size = 1000;
  const std::vector<KeyHashes> keys = index_.keys_after(from, page_size);
  for (const KeyHashes key : keys) {
    if (!is_condemned(key)) continue;
    for (const Index::Entry& entry : index_.entries_under(key)) remove(entry);
  }
  if (keys.size() == page_size) return keys.back();
  index_.flush();
  journal_.stop();
  return std::nullopt;
}

void IndexWriter::remove_durably(const std::vector<Index::Entry>& entries) {
  // All the files first: that works on a full disk too, and without its file a row serves nothing.
  for (const Index::Entry& entry : entries) {
    if (!directory_.remove_object(entry.id, true)) throw IndexError{errno_text()};
  }
  for (const Index::Entry& entry : entries) remove_from_index(entry);
}

bool IndexWriter::remove_row(std::int64_t id) {
  const auto row = index_.row(id);
  if (row) remove(*row);
  return row.has_value();
}

void IndexWriter::remove(const Index::Entry& entry, bool is_on_other_disk) {
  if (!directory_.remove_object(entry.id)) throw IndexError{errno_text()};
  remove_from_index(entry, is_on_other_disk);
}

void IndexWriter::remove_from_index(const Index::Entry& entry, bool is_on_other_disk) {
  index_.remove(entry.id);
  unflushed_.set(entry.url_hash % unflushed_.size());
  weight_of(entry.queue) -= std::min(weight_of(entry.queue), entry.weight);
  --totals_.count;
  publish_usage();
  if (journal_.is_on() && !is_on_other_disk && !index_.has_whole_response(entry.key_hash))
    journal_.note({entry.key_hash, false});
}

void IndexWriter::publish_usage() {
  usage_.bytes = used();
  usage_.objects = totals_.count;
}

}  // namespace translucent::cache
