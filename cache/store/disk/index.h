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

#include "cache/store/eviction.h"
#include "cache/store/key.h"

struct sqlite3;
struct sqlite3_stmt;

namespace translucent::cache {

struct IndexError : std::runtime_error {
  explicit IndexError(const std::string& what, bool damage = false) : std::runtime_error{what}, is_damage{damage} {}

  /// Trying again will not help.
  bool is_damage;
};

/// Every method throws `IndexError`.
class Index {
 public:
  enum class Use { ordinary, salvage };
  enum class Rows { all, whole_responses };

  /// What eviction needs of a row. Its id also names the body's file.
  struct Entry : KeyHashes {
    std::int64_t id = 0;
    Queue queue = Queue::small;
    std::int64_t position = 0;
    std::uint64_t weight = 0;
  };

  struct Row : Entry {
    std::string record;
  };

  struct Totals {
    std::array<std::uint64_t, 2> weight{};  ///< By queue.
    std::uint64_t count = 0;
    std::int64_t last_number = 0;  ///< The highest id or queue position in use.
  };

  /// Opens or makes it. Its write-ahead log is kept to about `log_size`.
  Index(const std::filesystem::path& file, std::uint64_t log_size, Use use = Use::ordinary);

  /// The store format that its records may still have.
  std::int64_t format() const { return format_; }

  /// Newest first. Rows of other keys with the same hash may be among them.
  std::vector<Row> rows_of_key(std::string_view key);
  /// In the order of their ids.
  std::vector<Row> rows_from(std::int64_t id, std::size_t most);
  /// In no order. Under a whole response's key lie its secondary keys too.
  std::vector<Entry> entries_under(KeyHashes key);
  bool has_whole_response(std::uint64_t url_hash);
  std::optional<Row> row(std::int64_t id);
  std::optional<Entry> oldest(Queue queue);
  // These two are in order, as SQLite compares them: with a sign.
  std::vector<std::uint64_t> url_hashes(Rows rows, std::int64_t from, std::size_t most);
  /// With no `last`, from the first on.
  std::vector<KeyHashes> keys_after(std::optional<KeyHashes> last, std::size_t most);
  /// Reads an index of all rows.
  Totals totals();
  std::int64_t last_id();

  void insert(const Row& row);
  void set_record(std::int64_t id, std::string_view record);
  void move_to_main(std::int64_t id, std::int64_t position);
  void remove(std::int64_t id);
  void execute(const std::string& sql);
  /// No power cut can undo the changes so far.
  void flush();

 private:
  class Query;

  Query query(const char* sql, const auto&... values);
  std::int64_t user_version();
  void check(int code) const;

  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
  std::map<const char*, std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>> statements_;
  std::int64_t format_ = 0;
};

}  // namespace translucent::cache
