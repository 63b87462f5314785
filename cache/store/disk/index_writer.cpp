#include "cache/store/disk/index_writer.h"

#include "cache/store/disk/body_layout.h"
#include "cache/store/disk/upgrade.h"
#include "cache/store/key.h"
#include "cache/store/object.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr std::uint64_t file_system_block = 4 * kibibyte;

/// The body's file in whole blocks, and the row in pages that may be half empty.
std::uint64_t weight_for(std::uint64_t body_size, std::size_t record_size) {
  const std::uint64_t blocks = (BodyLayout::file_size_for(body_size) + file_system_block - 1) / file_system_block;
  return blocks * file_system_block + 2 * record_size + 256;
}

}  // namespace

std::uint64_t IndexWriter::log_size_for(const DiskSettings& settings) {
  return std::clamp(settings.size / 64, 64 * kibibyte, 16 * mebibyte);
}

std::uint64_t IndexWriter::capacity_for(const DiskSettings& settings) {
  return settings.size - std::min(settings.size, log_size_for(settings) + 128 * kibibyte);
}

IndexWriter::IndexWriter(const DiskSettings& settings, const StoreDirectory& directory, UseCounts& use_counts,
                         DiskUsage& usage, Journal& journal)
    : settings_{settings},
      directory_{directory},
      use_counts_{use_counts},
      usage_{usage},
      journal_{journal},
      index_{directory.index_file(), log_size_for(settings)},
      totals_{index_.totals()} {
  // A power cut can take the last rows and leave their files.
  constexpr int longest_gap = 4096;
  for (std::int64_t id = totals_.last_id + 1, gap = 0; gap < longest_gap; ++id) {
    gap = directory_.remove_object(id) ? 0 : gap + 1;
  }
  publish_usage();
}

std::uint64_t IndexWriter::shortfall_on_file_system(std::uint64_t bytes) const {
  const auto [total, free] = directory_.space();
  const std::uint64_t needed = settings_.free_floor.value_or(std::min(total / 20, gibibyte)) + bytes;
  return needed - std::min(needed, free);
}

bool IndexWriter::make_room(std::uint64_t bytes, Victims victims) {
  const std::uint64_t capacity = capacity_for(settings_);
  if (usage_.incoming_bytes + bytes > capacity) return false;
  // If something else has filled the file system, giving up the hits would only feed it.
  const std::uint64_t shortfall = shortfall_on_file_system(bytes);
  if (shortfall > 0 && (shortfall > bytes + used() / 10 || shortfall > used())) return false;

  const std::uint64_t target = std::min(capacity - usage_.incoming_bytes - bytes, used() - shortfall);
  while (used() > target) {
    if (evict_one(victims)) continue;
    if (victims == Victims::never_reused) return false;
    throw IndexError{"the queues are empty but have weight", true};
  }
  return true;
}

bool IndexWriter::evict_one(Victims victims) {
  for (;;) {
    const bool from_small = victims == Victims::never_reused || weight_of(DiskQueue::small) > used() / 10 ||
                            weight_of(DiskQueue::main) == 0;
    const auto oldest = index_.oldest(from_small ? DiskQueue::small : DiskQueue::main);
    if (!oldest) return false;
    if (!use_counts_.spend_use(oldest->key_hash)) {
      if (from_small) use_counts_.add_ghost(oldest->key_hash);
      remove(*oldest);
      return true;
    }
    index_.move_to_main(oldest->id, ++totals_.last_number);
    weight_of(oldest->queue) -= std::min(weight_of(oldest->queue), oldest->weight);
    weight_of(DiskQueue::main) += oldest->weight;
  }
}

bool IndexWriter::remove_superseded_by(const Record& record) {
  const std::uint64_t key_hash = Index::hash_of(record.key);
  if (!is_secondary_key(record.key)) {
    for (const Index::Entry& entry : index_.entries_of_url(record.key)) {
      if (entry.key_hash != key_hash) remove(entry);
    }
  }
  bool was_in_main = false;
  std::size_t kept = 0;
  for (const Index::Row& row : index_.rows_of_key(record.key)) {
    const auto old = Record::decode(row.record);
    const bool is_replaced = !old || old->response.variant.key() == record.response.variant.key();
    was_in_main = was_in_main || (is_replaced && row.queue == DiskQueue::main);
    if (is_replaced || ++kept >= max_variants) remove(row);
  }
  return was_in_main;
}

bool IndexWriter::commit(const Record& record) {
  const bool was_in_main = remove_superseded_by(record);
  Index::Row row{{.key_hash = Index::hash_of(record.key)}, record.encode()};
  row.weight = weight_for(record.body_size, row.record.size());
  // The file's bytes count as incoming until the caller hears how this went.
  if (!make_room(row.weight - BodyLayout::file_size_for(record.body_size))) return false;

  row.id = ++totals_.last_number;
  row.queue = was_in_main || use_counts_.is_ghost(row.key_hash) ? DiskQueue::main : DiskQueue::small;
  index_.insert(row, record.key);
  weight_of(row.queue) += row.weight;
  ++totals_.count;
  const bool is_placed = directory_.place(record.provenance.body_id, row.id);
  if (!is_placed) remove(row);
  if (is_placed && !is_secondary_key(record.key)) journal_.note({row.key_hash, true});
  publish_usage();
  return is_placed;
}

void IndexWriter::update(Record record) {
  for (const Index::Row& row : index_.rows_of_key(record.key)) {
    const auto old = Record::decode(row.record);
    if (!old || old->key != record.key || old->provenance.body_id != record.provenance.body_id) continue;
    record.body_size = old->body_size;
    record.layout = old->layout;
    index_.set_record(row.id, record.encode());
  }
}

bool IndexWriter::erase(std::string_view key, bool durably) {
  auto entries = index_.entries_of_url(url_in(key));
  if (is_secondary_key(key)) {
    std::erase_if(entries, [hash = Index::hash_of(key)](auto& entry) { return entry.key_hash != hash; });
  }
  // All the files first: that works on a full disk too, and without its file a row serves nothing.
  for (const Index::Entry& entry : entries) {
    if (!directory_.remove_object(entry.id, durably) && errno != ENOENT) throw IndexError{errno_text(), false};
  }
  for (const Index::Entry& entry : entries) remove(entry);
  return !entries.empty();
}

std::optional<std::int64_t> IndexWriter::upgrade_from(std::int64_t from) {
  constexpr std::size_t page_size = 200;
  if (!index_.has_old_records()) return std::nullopt;
  const auto rows = index_.rows_from(from, page_size);
  for (const Index::Row& row : rows) {
    auto record = Record::decode(row.record);
    if (!record || !upgrade(*record, settings_.shares_cookies)) {
      remove(row);
    } else if (const std::string upgraded = record->encode(); upgraded != row.record) {
      index_.set_record(row.id, upgraded);
    }
  }
  if (rows.size() == page_size) return rows.back().id + 1;
  index_.finish_upgrade();
  return std::nullopt;
}

bool IndexWriter::remove_row(std::int64_t id) {
  const auto entry = index_.entry(id);
  if (entry) remove(*entry);
  return entry.has_value();
}

void IndexWriter::remove(const Index::Entry& entry) {
  directory_.remove_object(entry.id);
  index_.remove(entry.id);
  if (journal_.is_on() && !index_.has_whole_response(entry.key_hash)) journal_.note({entry.key_hash, false});
  weight_of(entry.queue) -= std::min(weight_of(entry.queue), entry.weight);
  --totals_.count;
  publish_usage();
}

void IndexWriter::publish_usage() {
  usage_.bytes = used();
  usage_.objects = totals_.count;
}

}  // namespace translucent::cache
