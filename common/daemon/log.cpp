#include "common/daemon/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "common/text.h"

namespace translucent::log {

void write(Level level, std::string_view line) {
  static spdlog::logger logger = [] {
    spdlog::logger made{"", std::make_shared<spdlog::sinks::stderr_sink_mt>()};
    made.set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
    return made;
  }();
  logger.log(level == Level::info ? spdlog::level::info : spdlog::level::warn, printable(line));
}

}  // namespace translucent::log
