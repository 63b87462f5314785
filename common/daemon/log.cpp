#include "common/daemon/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "common/secrets.h"
#include "common/text.h"

namespace translucent::log {
namespace {

std::atomic<Level> least_level = Level::info;

}  // namespace

Result<Level> parse_level(std::string_view text) {
  if (equal_ignoring_case(text, "debug")) return Level::debug;
  if (equal_ignoring_case(text, "info")) return Level::info;
  if (equal_ignoring_case(text, "warning") || equal_ignoring_case(text, "warn")) return Level::warning;
  return Error{fmt::format("'{}' is none of debug, info and warning", text)};
}

void set_level(Level level) {
  least_level = level;
}

bool is_on(Level level) {
  return level >= least_level.load(std::memory_order_relaxed);
}

void write(Level level, std::string_view line) {
  static spdlog::logger logger = [] {
    spdlog::logger made{"", std::make_shared<spdlog::sinks::stderr_sink_mt>()};
    made.set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
    made.set_level(spdlog::level::debug);
    return made;
  }();
  constexpr std::array levels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn};
  if (is_on(level)) logger.log(levels.at(static_cast<std::size_t>(level)), printable(without_passwords(line)));
}

}  // namespace translucent::log
