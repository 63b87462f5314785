// The disk store's index, in SQLite. Nothing of it is loaded at start, so neither start-up time nor memory grows with
// the number of objects. Each thread has a connection of its own.
#pragma once

#include <array>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <vector>

struct sqlite3;
struct sqlite3_stmt;

namespace translucent::cache {

struct IndexError : std::runtime_error {
  IndexError(const std::string& what, bool damage) : std::runtime_error{what}, is_damage{damage} {}

  /// Trying again will not help.
  bool is_damage;
};

/// S3-FIFO's two queues.
enum class DiskQueue { small, main };

/// Every method throws `IndexError`.
class Index {
 public:
  /// What eviction needs of a row. Its id also names the body's file.
  struct Entry {
    std::int64_t id = 0;
    std::uint64_t key_hash = 0;
    DiskQueue queue = DiskQueue::small;
    std::uint64_t weight = 0;
  };

  struct Row : Entry {
    std::string record;
  };

  struct Totals {
    std::array<std::uint64_t, 2> weight{};  ///< By queue.
    std::uint64_t count = 0;
    std::int64_t last_number = 0;  ///< The highest id or queue position in use.
    std::int64_t last_id = 0;
  };

  static std::uint64_t hash_of(std::string_view text);

  /// Opens or makes it. Its write-ahead log is kept to about `log_size`.
  Index(const std::filesystem::path& file, std::uint64_t log_size);

  /// Newest first. Rows of other keys with the same hash may be among them.
  std::vector<Row> rows_of_key(std::string_view key);
  /// In the order of their ids.
  std::vector<Row> rows_from(std::int64_t id, std::size_t most);
  /// With its slices.
  std::vector<Entry> entries_of_url(std::string_view url);
  bool has_whole_response(std::uint64_t url_hash);
  std::optional<Entry> entry(std::int64_t id);
  std::optional<Entry> oldest(DiskQueue queue);
  /// Of whole responses, in order, from `from` on, as SQLite compares them.
  std::vector<std::uint64_t> url_hashes(std::int64_t from, std::size_t most);
  /// Whether some records may be as the first release wrote them (upgrade.h).
  bool has_old_records();
  /// Also empties the write-ahead log, which may hold what the old records held.
  void finish_upgrade();
  /// Reads an index of all rows.
  Totals totals();

  /// It goes to the end of its queue, since ids and positions come from one counter.
  void insert(const Row& row, std::string_view key);
  void set_record(std::int64_t id, std::string_view record);
  void move_to_main(std::int64_t id, std::int64_t position);
  void remove(std::int64_t id);

 private:
  class Query;

  Query query(const char* sql, const auto&... values);
  std::int64_t user_version();
  void execute(const std::string& sql);
  void check(int code) const;

  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
  std::map<const char*, std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>> statements_;
  bool is_upgraded_ = false;
};

}  // namespace translucent::cache
