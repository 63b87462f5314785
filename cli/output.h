// What the commands print for people.
#pragma once

#include <boost/json/value.hpp>

#include <string>
#include <vector>

#include "common/clock.h"

namespace translucent::cli {

namespace json = boost::json;

/// Columns that line up. Every cell is made printable, and on a terminal a state has its colour.
class Table {
 public:
  using Row = std::vector<std::string>;

  /// With no heads, the table has no head row.
  explicit Table(Row heads = {});

  void add(Row row);
  bool is_empty() const { return rows_.size() == (has_heads_ ? 1 : 0); }
  void print() const;

 private:
  bool has_heads_;
  std::vector<Row> rows_;
};

/// One line on stderr that is rewritten as long work goes on, if stderr is a terminal.
class Progress {
 public:
  Progress() = default;
  Progress(const Progress&) = delete;
  ~Progress();

  void show(std::string_view text);
  /// A line that stays, and is written to any stderr.
  void print(std::string_view text);

 private:
  Instant next_ = Clock::now() + 300ms;
  bool is_shown_ = false;
};

void print_json(const json::value& value);

/// "1 object" or "2 objects". `plural` is for a noun that does more than gain an "s".
std::string counted(std::uint64_t count, std::string_view noun, std::string_view plural = "");

std::string human_size(std::uint64_t bytes);
std::string human_time(std::int64_t seconds);
std::string milliseconds(Duration time);
std::string percent(std::uint64_t part, std::uint64_t whole);

/// These give "", 0 or nothing for a field that is absent or of another type, as another release's daemon may send.
std::string text_of(const json::value& object, std::string_view field);
std::int64_t number_of(const json::value& object, std::string_view field);
bool is_set(const json::value& object, std::string_view field);
const json::value& part_of(const json::value& object, std::string_view field);
const json::array& list_of(const json::value& object, std::string_view field);
/// The strings in a list.
std::vector<std::string> texts_of(const json::value& object, std::string_view field);

}  // namespace translucent::cli
