#include "cli/squid_config.h"

#include "cli/squid/parts.h"

namespace translucent::cli {

Conversion convert_squid_config(std::string_view content, const std::string& name, const squid::Files& files,
                                const std::string& authority) {
  const squid::Files bounded = squid::bounded(files);
  squid::Draft draft{read_lines(content, name, bounded)};
  squid::Lists lists{draft, bounded};
  std::vector<squid::Rule> rules = read_access(draft, lists);
  convert_ports(draft, bounded);
  convert_peers(draft, lists, convert_icp(draft, lists, rules));
  convert_storing(draft, lists);
  std::vector<std::string> decrypted_hosts = convert_decryption(draft, lists, authority);
  convert_freshness(draft);
  convert_tuning(draft, bounded);
  // Last, since any part may have found that all requests have to be refused.
  write_access(draft, lists, std::move(rules));

  Conversion conversion{std::move(draft.settings), std::move(draft.remarks), std::move(draft.warnings)};
  conversion.decrypted_hosts = std::move(decrypted_hosts);
  conversion.lines_read = draft.lines().size();
  for (auto& [number, note] : draft.notes) {
    const squid::Line& line = draft.lines()[number];
    (note.fate == squid::Fate::no_effect ? conversion.without_effect : conversion.left_out)
        .push_back({{line.place, line.shown()}, std::move(note.reason), note.fate == squid::Fate::restriction});
  }
  return conversion;
}

}  // namespace translucent::cli
