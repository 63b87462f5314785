#include "common/config/options.h"

#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>

#include <numeric>
#include <sstream>

#include "common/error.h"
#include "common/secrets.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent {
namespace {

namespace po = boost::program_options;

constexpr unsigned help_width = 110;

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      diagonal = std::exchange(row[i], std::min({row[i] + 1, row[i - 1] + 1, diagonal + (c == to[i - 1] ? 0 : 1)}));
    }
  }
  return row.back();
}

void describe_common_options(po::options_description& description) {
  description.add_options()                                                                               //
      ("config", po::value<std::string>()->value_name("FILE"), "read options from FILE, as key = value")  //
      ("check-config", "check the options and exit")                                                      //
      ("help,h", "print this help")                                                                       //
      ("version", "print the version");
}

/// Where there are operands, the word after a switch is one of them, not its value.
po::value_semantic* value_for(bool is_switch, bool has_operands) {
  auto* value = po::value<std::string>();
  if (is_switch && has_operands) value->zero_tokens();
  return is_switch ? value->implicit_value("true") : value;
}

/// For text that is not understood. It may be a login that has strayed from its option, or a line of a password file.
std::string up_to_any_password(std::string_view text) {
  const std::string shown = setting_without_passwords(text);
  const auto [start, rest] = cut(shown, ':');
  const bool is_place = rest.starts_with("//") || rest.find_first_not_of("0123456789:") == std::string_view::npos;
  return is_place ? shown : fmt::format("{}:...", start);
}

}  // namespace

void Options::add_switch(std::string_view name, std::string_view help, bool& target) {
  add({.name = name, .help = help}, target, parse_switch);
  options_.back().kind = Kind::toggle;
}

Result<Command> Options::read(Arguments arguments) const {
  po::options_description description;
  describe_common_options(description);
  for (const Option& option : options_) {
    description.add_options()(std::string{option.text.name}.c_str(),
                              value_for(option.kind == Kind::toggle, operands_ != nullptr), "");
  }

  std::vector<po::option> given;
  try {
    // No abbreviations: a later option could make one ambiguous.
    const int style = po::command_line_style::default_style & ~po::command_line_style::allow_guessing;
    po::command_line_parser parser{std::vector<std::string>{arguments.begin(), arguments.end()}};
    given = parser.options(description).style(style).allow_unregistered().run().options;
  } catch (const po::error& failure) {
    return error("{}; see --help", failure.what());
  }

  Command command = Command::run;
  std::vector<Setting> settings;
  std::vector<ConfigLine> file;
  for (const auto& item : given) {
    const std::string& name = item.string_key;
    if (name == "help") return Command::help;
    if (name == "version") return Command::version;
    if (name.empty() && operands_ == nullptr) {
      // What follows "=" may be a password.
      return error("unexpected argument '{}'; see --help", cut(up_to_any_password(item.value.front()), '=').first);
    }
    if (name.empty()) {
      operands_->push_back(item.value.front());
    } else if (name == "check-config") {
      command = Command::check_config;
    } else if (name == "config") {
      const auto lines = read_config(item.value.front());
      if (!lines) return lines.error();
      file.insert(file.end(), lines->begin(), lines->end());
    } else {
      const auto option = find(name, name.starts_with('-') ? "" : "--");
      if (!option) return option.error();
      settings.push_back({*option, item.value.empty() ? "true" : item.value.front(), "--" + name});
    }
  }
  if (const auto applied = apply(settings, file); !applied) return applied.error();
  return command;
}

Result<> Options::read_lines(std::span<const ConfigLine> file) const {
  return apply({}, file);
}

bool Options::is_hinted(std::string_view name) const {
  return std::ranges::any_of(hints_, [&](const auto& hint) { return std::ranges::count(hint.first, name) > 0; });
}

Result<const Options::Option*> Options::find(std::string_view name, std::string_view dashes) const {
  const auto known = std::ranges::find(options_, name, [](const Option& option) { return option.text.name; });
  if (known != options_.end()) return &*known;

  const std::string shown = up_to_any_password(name).substr(0, 64);
  for (const auto& [names, hint] : hints_) {
    if (std::ranges::count(names, shown) > 0) return error("unknown option '{}{}'; {}", dashes, shown, hint);
  }
  // A slip of the fingers, or else a part of a name.
  const auto distance = [&](const Option& option) {
    const std::string_view known_name = option.text.name;
    const bool is_part =
        shown.size() >= 4 && (known_name.find(shown) != std::string_view::npos || shown.starts_with(known_name));
    return std::min(edit_distance(shown, known_name), is_part ? 1 + shown.size() / 4 : SIZE_MAX);
  };
  const auto nearest = std::ranges::min_element(options_, {}, distance);
  if (nearest == options_.end() || distance(*nearest) > 1 + shown.size() / 4) {
    return error("unknown option '{}{}'; see --help", dashes, shown);
  }
  return error("unknown option '{0}{1}'; did you mean '{0}{2}'?", dashes, shown, nearest->text.name);
}

Result<std::vector<Options::Setting>> Options::settings_in(std::span<const ConfigLine> file) const {
  std::vector<Setting> settings;
  for (const ConfigLine& line : file) {
    const auto [key, value] = cut(line.text, '=');
    const bool has_value = key.size() < line.text.size();
    std::string name = to_lower(trim(key));
    std::ranges::replace(name, '_', '-');

    // A password may have "=" in it.
    if (name.find(':') != std::string::npos)
      return line.locate(
          error("expected 'key = value', not '{}'", up_to_any_password(cut(without_passwords(line.text), '=').first)));

    const auto option = find(name, "");
    if (const auto first = split(name); !option && first.size() > 1 && is_hinted(first.front()))
      return line.locate(find(first.front(), "").error());
    const bool is_bare_switch = option && (*option)->kind == Kind::toggle;
    if (!has_value && !is_bare_switch && (option || split(name).size() > 1)) {
      return line.locate(error("expected 'key = value', not '{}'", line.text));
    }
    if (name == "config" || name == "check-config" || name == "help" || name == "version") {
      return line.locate(error("'{}' works only on the command line", name));
    }
    if (!option) return line.locate(option.error());
    if (const auto text = trim(value); (text.starts_with('"') || text.starts_with('\'')) && unquote(text) == text) {
      return line.locate(error("{}: the quotes do not enclose the whole value", name));
    }
    settings.push_back({*option, has_value ? std::string{unquote(trim(value))} : "true", line.place + ": " + name});
  }
  return settings;
}

Result<> Options::apply(std::span<const Setting> command_line, std::span<const ConfigLine> file) const {
  const auto from_file = settings_in(file);
  if (!from_file) return from_file.error();
  places_.clear();
  places_with_tilde_.clear();

  for (const Option& option : options_) {
    std::vector<Setting> settings;
    std::ranges::copy_if(command_line, std::back_inserter(settings), [&](auto& s) { return s.option == &option; });
    if (settings.empty()) {
      std::ranges::copy_if(*from_file, std::back_inserter(settings), [&](auto& s) { return s.option == &option; });
    }
    const bool is_off = option.kind == Kind::toggle && !settings.empty() && parse_switch(settings[0].value) &&
                        !*parse_switch(settings[0].value);
    if (!settings.empty() && !is_off) places_[option.text.name] = settings.front().place;
    const bool is_path = option.text.value_name.starts_with("FILE") || option.text.value_name == "DIR";
    for (const Setting& setting : settings) {
      if (is_path && setting.value.starts_with("~/")) places_with_tilde_.push_back(setting.place);
    }
    if (settings.empty()) {
      for (const auto value : split(option.text.default_value)) settings.push_back({&option, std::string{value}});
    }
    if (auto applied = apply(option, settings); !applied) return applied;
  }
  return {};
}

Result<> Options::apply(const Option& option, std::span<const Setting> settings) {
  if (option.kind != Kind::list && settings.size() > 1) return error("{}: given twice; keep one", settings[1].place);
  for (const Setting& setting : settings) {
    const auto set = option.set(setting.value);
    if (set) continue;
    // A parser may quote any piece of its value. So it is asked again, about one that has stars for a password.
    const std::string shown = setting_without_passwords(setting.value);
    const auto again = shown == setting.value ? set : option.set(shown);
    return error("{}: {}", setting.place, shortened(without_passwords((again ? set : again).error().message)));
  }
  return {};
}

std::vector<std::string> Options::warnings() const {
  std::vector<std::string> found;
  for (const auto& [name, others] : needs_) {
    if (!places_.contains(name) || std::ranges::any_of(others, [this](auto other) { return places_.contains(other); }))
      continue;
    found.push_back(fmt::format("{} has no effect without --{}", places_.at(name), fmt::join(others, " or --")));
  }
  for (const std::string& place : places_with_tilde_)
    found.push_back(place + ": only a shell takes ~ for the home directory; write the whole path");
  return found;
}

std::string Options::help() const {
  po::options_description description{"Options", help_width, help_width * 3 / 5};
  for (const auto& [text, kind, set] : options_) {
    std::string help{text.help};
    if (kind == Kind::list) help += "; repeats";
    if (!text.default_value.empty()) help += fmt::format(" (default: {})", text.default_value);
    const std::string name{text.name};
    if (kind == Kind::toggle) {
      description.add_options()(name.c_str(), help.c_str());
    } else {
      auto* value = po::value<std::string>()->value_name(std::string{text.value_name});
      description.add_options()(name.c_str(), value, help.c_str());
    }
  }
  if (operands_ == nullptr) describe_common_options(description);
  std::ostringstream text;
  text << description;
  return text.str();
}

Result<std::string> parse_text(std::string_view text) {
  if (text.empty()) return error("the value is missing");
  return std::string{text};
}

}  // namespace translucent
