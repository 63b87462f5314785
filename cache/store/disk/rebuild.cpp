#include "cache/store/disk/rebuild.h"

#include "cache/store/disk/index_writer.h"
#include "cache/store/disk/upgrade.h"
#include "cache/store/key.h"
#include "common/error.h"
#include "common/formats/shapes.h"

namespace translucent::cache {
namespace {

constexpr std::size_t rows_per_transaction = 1024;

/// Any other failure is thrown on.
bool is_undamaged(const std::function<void()>& read) {
  try {
    read();
    return true;
  } catch (const IndexError& failure) {
    if (!failure.is_damage) throw;
    return false;
  }
}

std::optional<Index::Row> salvage(Index& index, std::int64_t id) {
  std::optional<Index::Row> row;
  is_undamaged([&] { row = index.row(id); });
  // A purge would have missed a row that its URL does not lead to, so that must not come back.
  is_undamaged([&] {
    if (row && std::ranges::count(index.entries_under(*row), id, &Index::Entry::id) == 0) row.reset();
  });
  return row;
}

}  // namespace

std::size_t rebuild_index(const StoreDirectory& directory, const DiskSettings& settings, const Concealer& concealer,
                          const std::atomic<bool>& stop) {
  const Result<std::vector<std::int64_t>> ids = directory.object_ids();
  if (!ids) throw IndexError{ids.error().message};
  if (!directory.discard_draft_index()) throw IndexError{errno_text()};
  const std::uint64_t log_size = IndexWriter::log_size_for(settings);
  std::optional<Index> old;
  is_undamaged([&] { old.emplace(directory.index_file(), log_size, Index::Use::salvage); });
  std::optional<Index> draft{std::in_place, directory.draft_index_file(), log_size};

  std::vector<std::int64_t> lost;
  draft->execute("BEGIN");
  for (std::size_t count = 0; const std::int64_t id : *ids) {
    if (stop) throw IndexError{"the cache is stopping"};
    auto row = old ? salvage(*old, id) : std::nullopt;
    auto record = row ? Record::decode(row->record) : std::nullopt;
    // An earlier release stored URLs with a token in their path, which are no longer looked up.
    const bool has_secret = record && old->format() < store_format && formats::has_secret(url_in(record->key));
    if (!record || has_secret || (old->format() == 1 && !upgrade(*record, settings.shares_cookies))) {
      lost.push_back(id);
      continue;
    }
    concealer.conceal(*record);
    row->record = record->encode();
    row->weight = IndexWriter::weight_for(record->body_size, row->record.size());
    draft->insert(*row);
    if (++count % rows_per_transaction == 0) draft->execute("COMMIT; BEGIN");
  }
  draft->execute("COMMIT; PRAGMA wal_checkpoint(TRUNCATE)");
  draft.reset();

  for (const std::int64_t id : lost) directory.remove_object(id);
  if (!directory.finish_draft_index()) throw IndexError{errno_text()};
  return lost.size();
}

}  // namespace translucent::cache
