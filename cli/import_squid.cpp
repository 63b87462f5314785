#include "cli/commands.h"
#include "cli/output.h"
#include "cli/squid_config.h"
#include "common/text.h"

namespace translucent::cli {

int import_squid(Invocation& call) {
  call.offer_json();
  const std::string file = call.read(1, 1).front();
  const auto [settings, left_out] = convert_squid_config(valid(read_config(file)));

  if (call.wants_json()) {
    json::array carried;
    for (const std::string& setting : settings) carried.emplace_back(printable(setting));
    json::array others;
    for (const auto& [line, reason] : left_out) {
      others.push_back(json::object{
          {"place", printable(line.place)}, {"line", printable(line.text)}, {"reason", printable(reason)}});
    }
    print_json(json::object{{"settings", carried}, {"left_out", others}});
  } else {
    fmt::print("# For translucent-cache --config, from {}\n", printable(file));
    for (const std::string& setting : settings) fmt::print("{}\n", printable(setting));
    if (!left_out.empty()) fmt::print("\n# Not carried over:\n");
    for (const auto& [line, reason] : left_out) {
      fmt::print("# {}: {}\n#     {}\n", printable(line.place), printable(line.text), printable(reason));
    }
    if (!left_out.empty()) {
      fmt::print(stderr, "Lines that were not carried over whole: {}. They are listed at the end.\n", left_out.size());
    }
  }
  return left_out.empty() ? 0 : exit_negative;
}

}  // namespace translucent::cli
