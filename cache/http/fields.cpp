#include "cache/http/fields.h"

#include <set>

#include "common/text.h"

namespace translucent::http {
namespace {

/// One call for each, so that a name which a message lacks costs only a test of one bit.
void erase_always_hop_by_hop(Fields& fields) {
  const auto erase = [&](const auto&... names) { (fields.erase(names), ...); };
  erase("Connection", "Content-Length", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authentication-Info",
        "Proxy-Authorization", "Proxy-Connection", "TE", "Trailer", "Transfer-Encoding", "Upgrade");
}

/// Connection must not name these. Without them, the next cache would store the wrong bytes, or for the wrong clients.
bool is_never_hop_by_hop(std::string_view name) {
  return is_one_of(name, "cache-control", "content-encoding", "content-range", "vary");
}

}  // namespace

void split_list(std::string_view value, std::vector<std::string_view>& members) {
  std::size_t start = 0;
  const auto end_member = [&](std::size_t end) {
    if (const auto member = trim(value.substr(start, end - start)); !member.empty()) members.push_back(member);
    start = end + 1;
  };
  bool quoted = false;
  for (std::size_t i = 0; i < value.size(); ++i) {
    if (value[i] == '"') quoted = !quoted;
    if (value[i] == ',' && !quoted) end_member(i);
    if (value[i] == '\\' && quoted) ++i;
  }
  end_member(value.size());
}

Fields::Fields(std::initializer_list<Field> lines) : lines_{lines} {
  for (const Field& line : lines_) name_bits_ |= bit_of(line.name);
}

std::optional<std::string_view> Fields::find(std::string_view name) const {
  for (const Field& line : lines_) {
    if (equal_ignoring_case(line.name, name)) return line.value;
  }
  return std::nullopt;
}

std::string Fields::joined(std::string_view name) const {
  std::string values;
  for (const Field& line : lines_) {
    if (!equal_ignoring_case(line.name, name) || line.value.empty()) continue;
    values.append(values.empty() ? "" : ", ").append(line.value);
  }
  return values;
}

std::vector<std::string_view> Fields::list(std::string_view name) const {
  std::vector<std::string_view> members;
  if (!may_have(name)) return members;
  for (const Field& line : lines_) {
    if (equal_ignoring_case(line.name, name)) split_list(line.value, members);
  }
  return members;
}

bool Fields::find_token(std::string_view name, std::string_view token) const {
  return std::ranges::any_of(list(name), [&](std::string_view member) { return equal_ignoring_case(member, token); });
}

void Fields::add(std::string_view name, std::string_view value) {
  constexpr std::size_t usual_count = 8;
  if (lines_.empty()) lines_.reserve(usual_count);
  name_bits_ |= bit_of(name);
  // By conversion, the strings are made in their place, and before growth could move what the arguments point into.
  struct Line {
    std::string_view name;
    std::string_view value;
    explicit operator Field() const { return {std::string{name}, std::string{value}}; }
  };
  lines_.emplace_back(Line{name, value});
}

void Fields::set(std::string_view name, std::string_view value) {
  erase(name);
  add(name, value);
}

void Fields::set_first(std::string_view name, std::string value) {
  erase(name);
  lines_.insert(lines_.begin(), {std::string{name}, std::move(value)});
  name_bits_ |= bit_of(name);
}

void Fields::append_member(std::string_view name, std::string_view member) {
  std::string values = joined(name);
  set(name, values.append(values.empty() ? "" : ", ").append(member));
}

Fields Fields::extract_if(const std::function<bool(std::string_view name)>& is_wanted) {
  Fields taken;
  std::erase_if(lines_, [&](const Field& line) {
    const bool is_taken = is_wanted(line.name);
    if (is_taken) taken.add(line.name, line.value);
    return is_taken;
  });
  return taken;
}

void Fields::erase_lines(std::string_view name) {
  std::erase_if(lines_, [&](const Field& line) { return equal_ignoring_case(line.name, name); });
}

void Fields::erase_hop_by_hop() {
  if (has("Connection") && !equal_ignoring_case(joined("Connection"), "keep-alive")) {
    std::set<std::string, std::less<>> named;
    for (const auto name : list("Connection")) {
      if (!is_never_hop_by_hop(name)) named.insert(to_lower(name));
    }
    std::erase_if(lines_, [&](const Field& line) { return named.contains(to_lower(line.name)); });
  }
  erase_always_hop_by_hop(*this);
}

void Fields::write_to(std::string& out) const {
  constexpr std::size_t room_for_more = 128;
  std::size_t size = out.size() + room_for_more;
  for (const Field& line : lines_) size += line.name.size() + line.value.size() + 4;
  out.reserve(size);
  for (const Field& line : lines_) out.append(line.name).append(": ").append(line.value).append("\r\n");
}

}  // namespace translucent::http
