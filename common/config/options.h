// A daemon's options, from its command line and from `--config FILE`.
//
// A program declares each option once, with the variable that it fills and the parser of its value. A default is given
// as text and goes through the same parser, so the help cannot drift from the behaviour.
#pragma once

#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/config/config_text.h"
#include "common/result.h"

namespace translucent {

using Arguments = std::span<const std::string>;

/// What the command line asks of a daemon.
enum class Command { run, check_config, help, version };

struct OptionText {
  std::string_view name;
  std::string_view value_name;
  std::string_view help;
  std::string_view default_value;
};

class Options {
 public:
  /// An option that may be given once.
  void add(const OptionText& text, auto& target, auto parse) {
    options_.push_back({text, Kind::single, parse_into(parse, [&target](auto value) { target = std::move(value); })});
  }

  /// An option that repeats. Its default is a list, with spaces between the values.
  void add_list(const OptionText& text, auto& target, auto parse) {
    options_.push_back(
        {text, Kind::list, parse_into(parse, [&target](auto value) { target.push_back(std::move(value)); })});
  }

  /// An option that repeats, whose values go to `take(text)`, which returns a `Result<>`. Options are applied in the
  /// order in which they were declared, so it may use what earlier ones have filled.
  void add_each(const OptionText& text, std::function<Result<>(std::string_view)> take) {
    options_.push_back({text, Kind::list, std::move(take)});
  }

  /// An option with no value on the command line, and `true` or `false` in a file.
  void add_switch(std::string_view name, std::string_view help, bool& target);

  /// `name` has no effect unless one of `others` is given too.
  void add_need(std::string_view name, std::vector<std::string_view> others) {
    needs_.emplace_back(name, std::move(others));
  }

  /// What to say to someone who gives one of `names`, which are no options here.
  void add_hint(std::vector<std::string_view> names, std::string_view hint) {
    hints_.emplace_back(std::move(names), hint);
  }

  /// For a command that takes words besides its options. A switch then never takes the next word for its value.
  void add_operands(std::vector<std::string>& target) { operands_ = &target; }

  /// Fills the variables. An option on the command line replaces all that the file says about it.
  Result<Command> read(Arguments arguments) const;

  /// The same with no command line.
  Result<> read_lines(std::span<const ConfigLine> file) const;

  /// Once they are read: a sentence for each that has no effect.
  std::vector<std::string> warnings() const;

  std::string help() const;

 private:
  enum class Kind { single, list, toggle };
  using Setter = std::function<Result<>(std::string_view)>;

  struct Option {
    OptionText text;
    Kind kind;
    Setter set;
  };

  /// One value for one option, and where it was given.
  struct Setting {
    const Option* option;
    std::string value;
    std::string place;
  };

  static Setter parse_into(auto parse, auto store) {
    return [=](std::string_view text) -> Result<> {
      auto value = parse(text);
      if (!value) return value.error();
      store(std::move(*value));
      return {};
    };
  }

  bool is_hinted(std::string_view name) const;
  Result<const Option*> find(std::string_view name, std::string_view dashes) const;
  Result<std::vector<Setting>> settings_in(std::span<const ConfigLine> file) const;
  Result<> apply(std::span<const Setting> command_line, std::span<const ConfigLine> file) const;
  static Result<> apply(const Option& option, std::span<const Setting> settings);

  std::vector<Option> options_;
  std::vector<std::pair<std::string_view, std::vector<std::string_view>>> needs_;
  std::vector<std::pair<std::vector<std::string_view>, std::string_view>> hints_;
  /// Where each was given, unless that was to turn it off.
  mutable std::map<std::string_view, std::string> places_;
  mutable std::vector<std::string> places_with_tilde_;
  std::vector<std::string>* operands_ = nullptr;
};

/// The parser of an option that takes any text but none.
Result<std::string> parse_text(std::string_view text);

}  // namespace translucent
