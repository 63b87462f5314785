#include <glob.h>

#include "cli/commands.h"
#include "cli/output.h"
#include "cli/squid_config.h"
#include "common/error.h"
#include "common/text.h"
#include "common/tls/authority.h"

namespace translucent::cli {
namespace {

/// `root` stands for "/", for a config that was copied from another machine.
squid::Files files_under(const std::string& root) {
  const auto read = [root](const std::string& path) -> Result<std::string> {
    const std::string whole = path.starts_with('/') ? root + path : path;
    // Opening a pipe would wait for a writer.
    if (std::error_code unknown; std::filesystem::is_fifo(whole, unknown)) return error("{} is a pipe", whole);
    return read_small_file(whole);
  };
  const auto find = [root](const std::string& pattern) {
    const std::string prefix = pattern.starts_with('/') ? root : "";
    glob_t found{};
    const std::unique_ptr<glob_t, void (*)(glob_t*)> owner{&found, globfree};
    std::vector<std::string> paths;
    if (glob((prefix + pattern).c_str(), 0, nullptr, &found) != 0) return paths;
    for (const std::string_view path : std::span{found.gl_pathv, found.gl_pathc}) {
      paths.emplace_back(path.substr(path.starts_with(prefix) ? prefix.size() : 0));
    }
    return paths;
  };
  return {read, find};
}

/// Makes one unless the directory has one, so that an import can be repeated.
void provide_authority(const std::filesystem::path& directory, std::span<const std::string> hosts) {
  constexpr std::chrono::days lifetime{5 * 365};
  if (std::error_code unknown; !exists(directory / "root.pem", unknown)) {
    const auto made = Authority::create(directory, hosts, lifetime, WallClock::now());
    if (!made) fail("{}", made.error().message);
    fmt::print(stderr, "Made a certificate authority. Clients have to trust {}.\n", (directory / "root.pem").string());
  }
  const Authority authority = valid(Authority::load(directory));
  for (const std::string& host : hosts) {
    if (authority.covers(host)) continue;
    throw UsageError{error("the authority in {} cannot vouch for {}; name a new directory", directory.string(), host)};
  }
}

json::array json_of_texts(const std::vector<std::string>& texts) {
  json::array all;
  for (const std::string& text : texts) all.emplace_back(printable(text));
  return all;
}

json::array json_of_lines(const std::vector<Conversion::LeftOut>& lines) {
  json::array all;
  for (const auto& [line, reason, is_restriction] : lines) {
    all.push_back(json::object{{"place", printable(line.place)},
                               {"line", printable(line.text)},
                               {"reason", printable(reason)},
                               {"restriction", is_restriction}});
  }
  return all;
}

void print_config(const Conversion& conversion, const std::string& file) {
  fmt::print("# For translucent-cache --config, from {}\n", printable(file));
  for (const std::string& warning : conversion.warnings) fmt::print("# {}\n", warning);
  for (const std::string& remark : conversion.remarks) fmt::print("# {}\n", printable(remark));
  for (const std::string& setting : conversion.settings) fmt::print("{}\n", printable(setting));
  if (!conversion.left_out.empty()) fmt::print("\n# Not carried over:\n");
  for (const auto& [line, reason, is_restriction] : conversion.left_out) {
    fmt::print("# {}: {}\n#     {}\n", printable(line.place), printable(line.text), printable(reason));
  }
  if (!conversion.without_effect.empty()) fmt::print("\n# These have no effect here:\n");
  for (const Conversion::LeftOut& one : conversion.without_effect) {
    fmt::print("# {}: {}\n", printable(one.line.place), printable(one.line.text));
  }
}

}  // namespace

int import_squid(Invocation& call) {
  std::string root;
  call.options().add({"root", "DIR", "look under DIR for the files that the config names"}, root, parse_text);
  std::string authority;
  call.options().add(
      {"authority", "DIR", "decrypt what ssl_bump did, with the authority in DIR, which is made if need be"}, authority,
      parse_text);
  call.offer_json();
  const std::string file = call.read(1, 1).front();
  if (!authority.empty()) authority = std::filesystem::absolute(authority);
  const std::string content = valid(read_small_file(file));
  if (split_config(content, {}).size() > max_config_lines) {
    throw UsageError{error("cannot read {}: it has more than {} lines; is it the right file?", file, max_config_lines)};
  }
  const Conversion conversion = convert_squid_config(content, file, files_under(root), authority);
  if (!conversion.decrypted_hosts.empty()) provide_authority(authority, conversion.decrypted_hosts);

  if (call.wants_json()) {
    print_json(json::object{{"settings", json_of_texts(conversion.settings)},
                            {"remarks", json_of_texts(conversion.remarks)},
                            {"warnings", json_of_texts(conversion.warnings)},
                            {"left_out", json_of_lines(conversion.left_out)},
                            {"no_effect", json_of_lines(conversion.without_effect)},
                            {"lines", conversion.lines_read}});
  } else {
    print_config(conversion, file);
  }
  for (const auto& [line, reason, is_restriction] : conversion.left_out) {
    if (is_restriction)
      fmt::print(stderr, "{}: {}\n    {}\n", printable(line.place), printable(line.text), printable(reason));
  }
  for (const std::string& warning : conversion.warnings) fmt::print(stderr, "{}\n", warning);
  if (!conversion.left_out.empty() && !call.wants_json()) {
    fmt::print(stderr, "Lines that were not carried over whole: {}. They are listed at the end.\n",
               conversion.left_out.size());
  }
  return conversion.left_out.empty() ? 0 : exit_negative;
}

}  // namespace translucent::cli
