#include <algorithm>
#include <filesystem>

#include "cli/commands.h"
#include "common/daemon/program.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

struct Entry {
  std::string_view form;
  std::string_view summary;
  int (*run)(Invocation&);

  std::string_view name() const { return cut(form, ' ').first; }
};

constexpr std::array entries{
    Entry{"trace URL", "show the routers and caches on the way to a URL, and fetch nothing", trace},
    Entry{"query HOST URL", "ask one cache, by ICP, whether it has a URL", query},
    Entry{"find-proxy URL", "print the nearest live cache on the way to a URL, or DIRECT", find_proxy},
    Entry{"run -- COMMAND...", "run a command with its downloads going through the nearest cache", run},
    Entry{"env", "print the settings that run gives a command, or those for apt, containerd, dockerd or podman", env},
    Entry{"decode [FILE]", "print the ICP, CFP and announcements in a capture, or on -i INTERFACE", decode},
    Entry{"status", "show how the daemons on this host are", status},
    Entry{"health [HOST[:PORT]]", "check that a cache serves, and say so by the exit code", health},
    Entry{"tail [PATTERN]", "follow a cache's requests as they end", tail},
    Entry{"list [PATTERN]", "list what a cache has stored", list},
    Entry{"explain URL|DIGEST", "say whether a URL is stored, why not, and where a miss would go", explain},
    Entry{"purge [URL|DIGEST]...", "remove URLs from a cache, or all that match --pattern", purge},
    Entry{"prefill [FILE|URL|IMAGE]", "fetch URLs and container images through a cache, and with --pin keep them",
          prefill},
    Entry{"pins [NAME]", "list a cache's pins, or check what one holds", pins},
    Entry{"unpin NAME", "let a cache evict what a pin has kept", unpin},
    Entry{"cfp status|resign|resume", "show a cluster, hand its address over, or undo that", cfp},
    Entry{"map ADMIN...", "draw the live hierarchy from these daemons' status", map},
    Entry{"report LOG...", "sum up access logs, ours or Squid's, and earlier summaries", report},
    Entry{"import-squid FILE", "convert a squid.conf, and list what it cannot carry over", import_squid},
    Entry{"authority DIR HOST...", "make a certificate authority, with which a cache opens https to these hosts",
          authority},
    Entry{"keygen [FILE]", "make a shared key, a peer key or an admin token", keygen},
    Entry{"doctor [agent|cache|cfpd|mapd]...", "check that this host can run them, and say how to mend it", doctor},
};

void print_help() {
  fmt::print(
      "Usage: translucent COMMAND [OPTION]...\nLooks at and steers Translucent's caches, routers and "
      "clusters.\n\nCommands:\n");
  for (const Entry& entry : entries) fmt::print("  {:<35} {}\n", entry.form, entry.summary);
  fmt::print(
      "\nEach has its own --help, which 'translucent help COMMAND' also shows. Most have --json.\n\n"
      "Exit codes: 0 done, 1 failed, 2 bad usage or an unreadable file, 3 the answer is no.\n");
}

int dispatch(std::vector<std::string> arguments) {
  if (arguments.size() > 1 && arguments.front() == "help") arguments = {arguments[1], "--help"};
  const std::string word = arguments.empty() ? "" : arguments.front();
  if (word.empty()) throw UsageError{error("give a command, such as status or trace; see --help")};
  if (word == "--help" || word == "-h" || word == "help") {
    print_help();
    return 0;
  }
  if (word == "--version") {
    fmt::print("translucent {}\n", version());
    return 0;
  }

  const auto entry = std::ranges::find(entries, word, &Entry::name);
  if (entry == entries.end()) throw UsageError{error("'{}' is no command; see --help", word)};
  try {
    Invocation call{entry->form, entry->summary, Arguments{arguments}.subspan(1)};
    return entry->run(call);
  } catch (const HelpWasShown&) {
    return 0;
  }
}

/// The flush at exit would fail in silence, and leave a key or a config cut short on a full disk.
int dispatch_and_flush(Arguments arguments) {
  const int exit_code = dispatch({arguments.begin(), arguments.end()});
  checked(std::fflush(stdout), "write the output");
  return exit_code;
}

}  // namespace
}  // namespace translucent::cli

int main(int argc, char** argv) {
  std::vector<const char*> words{argv, argv + argc};
  const bool is_for_apt = std::filesystem::path{argv[0]}.filename() == "translucent-find-proxy";
  if (is_for_apt) words.insert(words.begin() + 1, "find-proxy");
  const int exit_code = translucent::run_program("translucent", static_cast<int>(words.size()), words.data(),
                                                 translucent::cli::dispatch_and_flush);
  // apt would give up the download.
  if (is_for_apt && exit_code != 0) fmt::print("DIRECT\n");
  return is_for_apt ? 0 : exit_code;
}
