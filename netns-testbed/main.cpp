#include <boost/program_options.hpp>

#include <csignal>

#include "common/daemon/program.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/keeper.h"
#include "netns-testbed/testbed.h"
#include "netns-testbed/transcript.h"
#include "netns-testbed/wiring.h"

namespace translucent::testbed {
namespace {

namespace po = boost::program_options;

constexpr std::string_view usage = R"(Usage: translucent-testbed COMMAND [OPTION]...
Builds a network of namespaces, with caches, routers and an origin server running in it.

  run TOPOLOGY -- COMMAND...   bring it up, run COMMAND in it, take it down; exits as COMMAND did
  up TOPOLOGY                  bring it up and leave it running
  exec NODE -- COMMAND...      run COMMAND on a node; exits as COMMAND did
  log NODE                     print what the node's daemon has logged
  kill NODE [SIGNAL]           send KILL, or else TERM, HUP, STOP or CONT, to the node's daemon
  start NODE                   start the daemon again
  cut NODE NEIGHBOUR           silently take NODE off the link that the two share
  mend NODE NEIGHBOUR          put it back
  down                         take it down
  show TOPOLOGY                print its picture and addresses

TOPOLOGY is a file, or the name of a shipped one, such as figure5, cluster or sites.
The failover daemon of a cluster's member is the node MEMBER.cfpd.

  --name NAME     tells apart testbeds that are up together (default: default)
  --on NODE       where 'run' runs COMMAND (default: the topology's first node)
  --transcript    after COMMAND, print the ICP and HTTP messages captured while it ran
  --help, --version
)";

struct Invocation {
  Words words;    ///< The subcommand and its operand.
  Words command;  ///< What follows "--".
  std::optional<std::string> name;
  std::string node;
  bool transcript = false;
  bool help = false;
  bool version = false;

  std::string testbed_name() const { return name.value_or("default"); }

  /// Checks the invocation against a form such as "exec NODE -- COMMAND", and returns its first operand.
  std::string operand(std::string_view form) const {
    const auto parts = split(form.substr(0, form.find("--")));
    const bool may_omit_last = parts.back().starts_with('[');
    const bool has_operands = words.size() == parts.size() || (may_omit_last && words.size() + 1 == parts.size());
    if (!has_operands || command.empty() == form.ends_with("COMMAND")) {
      throw UsageError{error("usage: translucent-testbed {}", form)};
    }
    return words.size() > 1 ? words[1] : "";
  }
};

Invocation parse_invocation(Arguments arguments) {
  const auto divider = std::ranges::find(arguments, "--");
  Invocation call{.command = {divider == arguments.end() ? divider : divider + 1, arguments.end()}};
  po::options_description options;
  options.add_options()                                                                    //
      ("name", po::value<std::string>()->notifier([&](auto& name) { call.name = name; }))  //
      ("on", po::value(&call.node))                                                        //
      ("transcript", po::bool_switch(&call.transcript))                                    //
      ("help,h", po::bool_switch(&call.help))                                              //
      ("version", po::bool_switch(&call.version))                                          //
      ("word", po::value(&call.words));
  try {
    po::variables_map values;
    po::command_line_parser parser{Words{arguments.begin(), divider}};
    po::store(parser.options(options).positional(po::positional_options_description{}.add("word", -1)).run(), values);
    po::notify(values);
  } catch (const po::error& failure) {
    throw UsageError{error("{}; a command to run goes after '--'; see --help", failure.what())};
  }
  return call;
}

/// The testbed that this process runs in, unless another is named.
Site find_site(const Invocation& call) {
  const char* enclosing = getenv(site_variable);
  return enclosing != nullptr && !call.name ? Site{enclosing} : join_keeper(call.testbed_name());
}

void print_transcript(const std::vector<WireMessage>& messages) {
  for (const WireMessage& message : messages) {
    const std::chrono::duration<double, std::milli> time = message.time - messages.front().time;
    fmt::print("{:9.2f} ms  {:>8} > {:<8} {:<4}  {}\n", time.count(), message.from, message.to,
               message.protocol == WireMessage::Protocol::icp ? "ICP" : "HTTP", message.summary);
  }
}

/// Waits for `process`, passing on the signals that ask this one to end. `meanwhile` is called every few milliseconds.
int attend(Process& process, const std::function<void()>& meanwhile) {
  static std::atomic<int> pending = 0;
  for (const int number : {SIGHUP, SIGINT, SIGTERM}) std::signal(number, [](int received) { pending = received; });
  while (!process.exit_code()) {
    if (const int number = pending.exchange(0)) process.signal(number);
    meanwhile();
    std::this_thread::sleep_for(5ms);
  }
  return process.wait();
}

int execute(const Site& site, std::string_view node, const Invocation& call) {
  const Topology topology = site.topology();
  Capture capture{site, call.transcript ? end_hosts(topology) : Words{}, message_filter};
  Process process = site.spawn(topology.node(node).host, call.command);
  const int exit_code = attend(process, [&] { capture.packets(); });
  print_transcript(transcript(capture.packets(), topology));
  return exit_code;
}

int run(const Invocation& call) {
  const Topology topology = valid(Topology::load(call.operand("run TOPOLOGY -- COMMAND")));
  const Node& node = call.node.empty() ? topology.nodes.front() : topology.node(call.node);
  isolate_process();
  const Testbed net{topology};
  return execute(net.site(), node.name, call);
}

void print_log(const Invocation& call) {
  const std::string name = call.operand("log NODE");
  const Site site = find_site(call);
  if (!site.topology().node(name).has_daemon()) fail("{} runs no daemon, so it has no log", name);
  fmt::print("{}", read_log(site.log_file(name)));
}

void signal_daemon(const Invocation& call) {
  static const std::map<std::string, int> signals{
      {"KILL", SIGKILL}, {"TERM", SIGTERM}, {"HUP", SIGHUP}, {"STOP", SIGSTOP}, {"CONT", SIGCONT}};
  const std::string name = call.operand("kill NODE [SIGNAL]");
  const auto signal = signals.find(call.words.size() > 2 ? call.words[2] : "KILL");
  if (signal == signals.end()) throw UsageError{error("use one of the signals KILL, TERM, HUP, STOP and CONT")};

  const Site site = find_site(call);
  const Node node = site.topology().node(name);
  const auto daemon = find_daemon(site, node);
  if (!daemon) fail("no daemon runs on '{}'", name);
  checked(kill(*daemon, signal->second), "signal the daemon");
  const bool ends_it = signal->second == SIGKILL || signal->second == SIGTERM;
  const auto has_taken_effect = [&] {
    if (ends_it) return !find_daemon(site, node);
    return signal->second != SIGSTOP || is_stopped(*daemon);
  };
  if (!eventually(has_taken_effect)) fail("the daemon on '{}' is still running", name);
}

void start_daemon(const Invocation& call) {
  const std::string name = call.operand("start NODE");
  const Site site = find_site(call);
  const Topology topology = site.topology();
  if (find_daemon(site, topology.node(name))) fail("'{}' is running already", name);
  Daemon daemon{site, topology, topology.node(name)};
  daemon.wait_until_ready();
  daemon.process().release();
}

void change_link(const Invocation& call, void (*change)(const Site&, const Interface&)) {
  const std::string name = call.operand(call.words.front() + " NODE NEIGHBOUR");
  const Site site = find_site(call);
  change(site, site.topology().interface(name, call.words[2]));
}

int dispatch(Arguments arguments) {
  const Invocation call = parse_invocation(arguments);
  const std::string subcommand = call.words.empty() ? "" : call.words.front();
  find_programs_in(std::filesystem::read_symlink("/proc/self/exe").parent_path());

  if (call.help) {
    fmt::print("{}", usage);
  } else if (call.version) {
    fmt::print("translucent-testbed {}\n", version());
  } else if (subcommand == "run") {
    return run(call);
  } else if (subcommand == "exec") {
    const std::string node = call.operand("exec NODE -- COMMAND");
    return execute(find_site(call), node, call);
  } else if (subcommand == "up") {
    const Topology topology = valid(Topology::load(call.operand("up TOPOLOGY")));
    start_keeper(call.testbed_name(), topology);
    fmt::print("{}", topology.picture());
  } else if (subcommand == "log") {
    print_log(call);
  } else if (subcommand == "kill") {
    signal_daemon(call);
  } else if (subcommand == "start") {
    start_daemon(call);
  } else if (subcommand == "cut" || subcommand == "mend") {
    change_link(call, subcommand == "cut" ? unplug : plug);
  } else if (subcommand == "down") {
    call.operand("down");
    stop_keeper(call.testbed_name());
  } else if (subcommand == "show") {
    fmt::print("{}", valid(Topology::load(call.operand("show TOPOLOGY"))).picture());
  } else {
    throw UsageError{error("give a command, such as run, up, exec or down; see --help")};
  }
  return 0;
}

}  // namespace
}  // namespace translucent::testbed

int main(int argc, char** argv) {
  return translucent::run_program("translucent-testbed", argc, argv, translucent::testbed::dispatch);
}
