#include "cli/output.h"

#include <boost/json/serialize.hpp>
#include <fmt/format.h>
#include <unistd.h>

#include <set>

#include "common/text.h"

namespace translucent::cli {
namespace {

std::string coloured(const std::string& cell, bool is_head) {
  static const bool has_colour = isatty(STDOUT_FILENO) != 0 && getenv("NO_COLOR") == nullptr;
  static const std::set<std::string> good{"HIT", "alive", "holder", "good", "ok"};
  static const std::set<std::string> bad{"DENIED",  "ERR",       "MISS_NOFETCH", "dead",       "down",
                                         "silent",  "declining", "denying",      "cache_down", "no_witness",
                                         "no_link", "FAIL",      "stale"};
  const int style = is_head ? 1 : good.contains(cell) ? 32 : bad.contains(cell) ? 31 : 0;
  return has_colour && style != 0 ? fmt::format("\033[{}m{}\033[0m", style, cell) : cell;
}

}  // namespace

Table::Table(Row heads) : has_heads_{!heads.empty()} {
  if (has_heads_) add(std::move(heads));
}

void Table::add(Row row) {
  for (std::string& cell : row) cell = printable(cell);
  while (!row.empty() && row.back().empty()) row.pop_back();
  rows_.push_back(std::move(row));
}

void Table::print() const {
  std::vector<std::size_t> widths;
  for (const Row& row : rows_) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  for (const Row& row : rows_) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i) {
      line += coloured(row[i], has_heads_ && &row == &rows_.front());
      if (i + 1 < row.size()) line.append(widths[i] + 2 - row[i].size(), ' ');
    }
    fmt::print("{}\n", line);
  }
}

Progress::~Progress() {
  if (is_shown_) fmt::print(stderr, "\r\033[K");
}

void Progress::show(std::string_view text) {
  if (Clock::now() < next_) return;
  next_ = Clock::now() + 100ms;
  is_shown_ = isatty(STDERR_FILENO) != 0;
  if (is_shown_) fmt::print(stderr, "\r\033[K{}", printable(text));
}

void Progress::print(std::string_view text) {
  fmt::print(stderr, "{}{}\n", std::exchange(is_shown_, false) ? "\r\033[K" : "", printable(text));
}

void print_json(const json::value& value) {
  fmt::print("{}\n", serialize(value));
}

std::string counted(std::uint64_t count, std::string_view noun, std::string_view plural) {
  if (count == 1) return fmt::format("1 {}", noun);
  return plural.empty() ? fmt::format("{} {}s", count, noun) : fmt::format("{} {}", count, plural);
}

std::string human_size(std::uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  double size = static_cast<double>(bytes) / 1024;
  std::size_t unit = 0;
  for (; size >= 1024; ++unit) size /= 1024;
  return fmt::format("{:.1f} {}iB", size, std::string_view{"KMGTPE"}.at(unit));
}

std::string human_time(std::int64_t seconds) {
  for (const auto& [length, unit] : {std::pair{86'400, "d"}, {3600, "h"}, {60, "min"}}) {
    if (seconds >= 2 * length) return fmt::format("{} {}", (seconds + length / 2) / length, unit);
  }
  return fmt::format("{} s", seconds);
}

std::string milliseconds(Duration time) {
  return fmt::format("{:.2f} ms", std::chrono::duration<double, std::milli>{time}.count());
}

std::string percent(std::uint64_t part, std::uint64_t whole) {
  return whole == 0 ? "-" : fmt::format("{:.1f}%", 100 * static_cast<double>(part) / static_cast<double>(whole));
}

const json::value& part_of(const json::value& object, std::string_view field) {
  static const json::value nothing;
  const json::value* value = object.is_object() ? object.get_object().if_contains(field) : nullptr;
  return value != nullptr ? *value : nothing;
}

std::string text_of(const json::value& object, std::string_view field) {
  const json::value& value = part_of(object, field);
  return value.is_string() ? std::string{value.get_string()} : value.is_number() ? serialize(value) : "";
}

std::int64_t number_of(const json::value& object, std::string_view field) {
  json::error_code no_number;
  return part_of(object, field).to_number<std::int64_t>(no_number);
}

bool is_set(const json::value& object, std::string_view field) {
  return part_of(object, field) == json::value(true);
}

const json::array& list_of(const json::value& object, std::string_view field) {
  static const json::array nothing;
  return part_of(object, field).is_array() ? part_of(object, field).get_array() : nothing;
}

std::vector<std::string> texts_of(const json::value& object, std::string_view field) {
  std::vector<std::string> texts;
  for (const json::value& item : list_of(object, field)) {
    if (item.is_string()) texts.emplace_back(item.get_string());
  }
  return texts;
}

}  // namespace translucent::cli
