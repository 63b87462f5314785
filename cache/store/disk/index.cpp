#include "cache/store/disk/index.h"

#include <fmt/core.h>
#include <sqlite3.h>

#include <algorithm>

#include "common/error.h"

namespace translucent::cache {
namespace {

constexpr std::uint64_t page_size = 4096;

// A crash may lose the last commits, but cannot damage the file. Free pages are given back, to keep to --disk-size.
constexpr std::string_view schema = R"(
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS objects (
        id INTEGER PRIMARY KEY, url_hash INTEGER NOT NULL, key_hash INTEGER NOT NULL,
        queue INTEGER NOT NULL, position INTEGER NOT NULL, weight INTEGER NOT NULL, record BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS by_key ON objects (url_hash, key_hash);
    CREATE INDEX IF NOT EXISTS by_age ON objects (queue, position, weight);
    PRAGMA user_version = 3;
    COMMIT;)";

}  // namespace

/// A statement that is being run.
class Index::Query {
 public:
  Query(const Index& index, sqlite3_stmt* statement, const auto&... values) : index_{index}, statement_{statement} {
    [[maybe_unused]] int place = 0;
    (bind(++place, values), ...);
  }
  Query(const Query&) = delete;
  ~Query() { sqlite3_reset(statement_); }

  bool next() {
    errno = 0;
    const int code = sqlite3_step(statement_);
    if (code != SQLITE_ROW && code != SQLITE_DONE) index_.check(code);
    return code == SQLITE_ROW;
  }

  std::int64_t number(int column) const { return sqlite3_column_int64(statement_, column); }
  std::uint64_t size(int column) const { return static_cast<std::uint64_t>(std::max<std::int64_t>(number(column), 0)); }

  /// For a statement that selects the table's columns in their order, or all but the record.
  Entry entry() const {
    return {{static_cast<std::uint64_t>(number(1)), static_cast<std::uint64_t>(number(2))},
            number(0),
            number(3) == 0 ? Queue::small : Queue::main,
            std::clamp<std::int64_t>(number(4), 0, INT64_MAX / 4),
            size(5)};
  }

  Row row() const {
    const auto* record = static_cast<const char*>(sqlite3_column_blob(statement_, 6));
    if (record == nullptr && sqlite3_errcode(index_.connection_.get()) == SQLITE_NOMEM) index_.check(SQLITE_NOMEM);
    return {entry(), {record, record + sqlite3_column_bytes(statement_, 6)}};
  }

 private:
  template <class Value>
  void bind(int place, const Value& value) {
    if constexpr (std::is_convertible_v<Value, std::string_view>) {
      sqlite3_bind_blob64(statement_, place, value.data(), value.size(), SQLITE_STATIC);
    } else {
      sqlite3_bind_int64(statement_, place, static_cast<std::int64_t>(value));
    }
  }

  const Index& index_;
  sqlite3_stmt* statement_;
};

Index::Query Index::query(const char* sql, const auto&... values) {
  if (!statements_.contains(sql)) {
    sqlite3_stmt* statement = nullptr;
    errno = 0;
    check(sqlite3_prepare_v2(connection_.get(), sql, -1, &statement, nullptr));
    statements_.try_emplace(sql, statement, sqlite3_finalize);
  }
  return Query{*this, statements_.at(sql).get(), values...};
}

Index::Index(const std::filesystem::path& file, std::uint64_t log_size, Use use) : connection_{nullptr, sqlite3_close} {
  // Its count of memory takes a lock for every allocation.
  [[maybe_unused]] static const int is_configured = sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
  // This VFS keeps the log's index on the heap. The usual one maps a file, whose truncation would be a SIGBUS.
  sqlite3* opened = nullptr;
  const int code = sqlite3_open_v2(file.c_str(), &opened,
                                   SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, "unix-excl");
  connection_.reset(opened);
  check(code);
  // If SQLite cannot open a file for writing, whatever the reason, it quietly settles for reading.
  if (sqlite3_db_readonly(opened, "main") == 1) throw IndexError{"the index cannot be opened for writing"};
  sqlite3_busy_timeout(opened, 2000);
  // With this it reads a file that has lost its end.
  if (use == Use::salvage) execute("PRAGMA writable_schema = ON");
  execute(
      fmt::format("PRAGMA synchronous = NORMAL; PRAGMA cell_size_check = ON; PRAGMA cache_size = -4096;"
                  "PRAGMA secure_delete = ON; PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {};",
                  log_size / page_size, log_size));

  if (user_version() == 0) execute(std::string{schema});
  format_ = user_version();
}

std::int64_t Index::user_version() {
  Query version = query("PRAGMA user_version");
  return version.next() ? version.number(0) : -1;
}

void Index::execute(const std::string& sql) {
  errno = 0;
  check(sqlite3_exec(connection_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

void Index::flush() {
  sqlite3_file* log = nullptr;
  errno = 0;
  check(sqlite3_file_control(connection_.get(), "main", SQLITE_FCNTL_JOURNAL_POINTER, static_cast<void*>(&log)));
  if (log != nullptr && log->pMethods != nullptr) check(log->pMethods->xSync(log, SQLITE_SYNC_NORMAL));
}

void Index::check(int code) const {
  if (code == SQLITE_OK) return;
  // SQLite reports a read that failed in one of these ways as corruption, though the next may succeed.
  if (errno == EIO || errno == ENXIO || errno == ERANGE) throw IndexError{errno_text()};
  // The statements are fixed, so an error in one means that the schema is not what was written.
  const bool is_damage = code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR ||
                         code == SQLITE_CONSTRAINT || code == SQLITE_MISMATCH || code == SQLITE_READONLY;
  throw IndexError{sqlite3_errstr(code), is_damage};
}

std::vector<Index::Row> Index::rows_of_key(std::string_view key) {
  const auto [url_hash, key_hash] = hashes_of(key);
  Query found = query("SELECT * FROM objects WHERE url_hash = ? AND key_hash = ? ORDER BY id DESC", url_hash, key_hash);
  std::vector<Row> rows;
  while (found.next()) rows.push_back(found.row());
  return rows;
}

std::vector<Index::Row> Index::rows_from(std::int64_t id, std::size_t most) {
  Query found = query("SELECT * FROM objects WHERE id >= ? ORDER BY id LIMIT ?", id, most);
  std::vector<Row> rows;
  while (found.next()) rows.push_back(found.row());
  return rows;
}

std::vector<Index::Entry> Index::entries_under(KeyHashes key) {
  Query found = key.key_hash == key.url_hash
                    ? query("SELECT id, url_hash, key_hash, queue, position, weight FROM objects WHERE url_hash = ?",
                            key.url_hash)
                    : query("SELECT * FROM objects WHERE url_hash = ? AND key_hash = ?", key.url_hash, key.key_hash);
  std::vector<Entry> entries;
  while (found.next()) entries.push_back(found.entry());
  return entries;
}

bool Index::has_whole_response(std::uint64_t url_hash) {
  return query("SELECT 1 FROM objects WHERE url_hash = ?1 AND key_hash = ?1", url_hash).next();
}

std::vector<std::uint64_t> Index::url_hashes(Rows rows, std::int64_t from, std::size_t most) {
  Query found = query(
      "SELECT DISTINCT url_hash FROM objects WHERE url_hash >= ? AND (? OR key_hash = +url_hash) "
      "ORDER BY url_hash LIMIT ?",
      from, rows == Rows::all, most);
  std::vector<std::uint64_t> hashes;
  while (found.next()) hashes.push_back(found.number(0));
  return hashes;
}

std::vector<KeyHashes> Index::keys_after(std::optional<KeyHashes> last, std::size_t most) {
  constexpr auto lowest = static_cast<std::uint64_t>(INT64_MIN);
  const auto [url_hash, key_hash] = last.value_or(KeyHashes{lowest, lowest});
  Query found = query(
      "SELECT url_hash, key_hash FROM objects WHERE (url_hash, key_hash) > (?, ?) ORDER BY url_hash, key_hash LIMIT ?",
      url_hash, key_hash, most);
  std::vector<KeyHashes> keys;
  while (found.next()) {
    keys.push_back({static_cast<std::uint64_t>(found.number(0)), static_cast<std::uint64_t>(found.number(1))});
  }
  return keys;
}

std::optional<Index::Row> Index::row(std::int64_t id) {
  Query found = query("SELECT * FROM objects WHERE id = ?", id);
  return found.next() ? std::optional{found.row()} : std::nullopt;
}

std::optional<Index::Entry> Index::oldest(Queue queue) {
  Query found = query(
      "SELECT id, url_hash, key_hash, queue, position, weight FROM objects WHERE queue = ? ORDER BY position LIMIT 1",
      queue);
  return found.next() ? std::optional{found.entry()} : std::nullopt;
}

Index::Totals Index::totals() {
  Totals totals;
  Query queues = query("SELECT queue, sum(weight), count(*), max(position) FROM objects GROUP BY queue");
  while (queues.next()) {
    if (queues.size(0) > 1 || queues.size(3) > INT64_MAX / 2) throw IndexError{"a queue makes no sense", true};
    totals.weight.at(queues.size(0)) = queues.size(1);
    totals.count += queues.size(2);
    totals.last_number = std::max(totals.last_number, queues.number(3));
  }
  totals.last_number = std::max(totals.last_number, last_id());
  return totals;
}

// From the table itself, since files beyond it are removed.
std::int64_t Index::last_id() {
  Query last = query("SELECT max(id) FROM objects");
  return last.next() ? last.number(0) : 0;
}

void Index::insert(const Row& row) {
  query("INSERT INTO objects VALUES (?, ?, ?, ?, ?, ?, ?)", row.id, row.url_hash, row.key_hash, row.queue, row.position,
        row.weight, row.record)
      .next();
}

void Index::set_record(std::int64_t id, std::string_view record) {
  query("UPDATE objects SET record = ? WHERE id = ?", record, id).next();
}

void Index::move_to_main(std::int64_t id, std::int64_t position) {
  query("UPDATE objects SET queue = ?, position = ? WHERE id = ?", Queue::main, position, id).next();
}

void Index::remove(std::int64_t id) {
  query("DELETE FROM objects WHERE id = ?", id).next();
  // Otherwise eviction would meet the same entry for ever.
  if (sqlite3_changes(connection_.get()) == 0) throw IndexError{"an index names a row that is not there", true};
}

}  // namespace translucent::cache
