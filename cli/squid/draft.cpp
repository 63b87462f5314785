#include "cli/squid/draft.h"

#include "common/config/config_text.h"
#include "common/secrets.h"
#include "common/text.h"

namespace translucent::cli::squid {

Draft::Draft(std::vector<Line> lines) : lines_{std::move(lines)}, is_taken_(lines_.size()) {
  for (const Line& line : lines_) {
    if (line.gap.empty()) continue;
    is_taken_[line.number] = true;
    refuse_all(line, line.gap);
  }
}

std::vector<const Line*> Draft::take(std::initializer_list<std::string_view> directives) {
  std::vector<const Line*> taken;
  for (const Line& line : lines_) {
    if (std::ranges::find(directives, line.directive) == directives.end()) continue;
    is_taken_[line.number] = true;
    taken.push_back(&line);
    if (!line.is_certain) note(line, Fate::left_out, "it is under a condition that only Squid can decide");
  }
  return taken;
}

std::vector<const Line*> Draft::take_certain(std::initializer_list<std::string_view> directives) {
  auto taken = take(directives);
  std::erase_if(taken, [](const Line* line) { return !line->is_certain; });
  return taken;
}

std::vector<const Line*> Draft::untaken() const {
  std::vector<const Line*> rest;
  for (const Line& line : lines_) {
    if (!is_taken_[line.number]) rest.push_back(&line);
  }
  return rest;
}

void Draft::note(const Line& line, Fate fate, std::string_view reason) {
  const auto found = notes.find(line.number);
  if (found == notes.end() || found->second.fate < fate)
    notes[line.number] = {fate, shortened(without_passwords(reason))};
}

void Draft::refuse_all(const Line& line, std::string_view reason) {
  refuses_all = true;
  note(line, Fate::restriction, fmt::format("{}, so every request is refused", reason));
}

bool is_among(std::string_view word, std::string_view list) {
  for (; !list.empty(); list = cut(list, ' ').second) {
    if (cut(list, ' ').first == word) return true;
  }
  return false;
}

}  // namespace translucent::cli::squid
