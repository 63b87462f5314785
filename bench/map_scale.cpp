// The memory that the real map server takes for each entry. Ten scripted caches report their shares over UDP, and then
// a sample of the entries is looked up.
#include <random>

#include "common/daemon/program.h"
#include "common/units.h"
#include "common/wire/map_message.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::testbed {
namespace {

constexpr std::uint16_t cache_count = 10;
constexpr std::size_t sample_size = 100'000;

int measure(Arguments arguments) {
  if (arguments.size() != 1) throw UsageError{error("usage: map_scale ENTRIES")};
  const unsigned count = valid(CountParser{1'000'000, 100'000'000}(arguments[0]));
  isolate_process();
  find_programs_in(TRANSLUCENT_PROGRAMS);
  Testbed net{
      valid(Topology::parse("host caches\nmapd map --key-file {files}/key --cache-timeout 1h\nlink caches map"))};
  const Keyring key = valid(Keyring::load(net.file("key").string()));
  const UdpSocket socket = net.udp_socket("caches");
  const Endpoint server{net.address("map"), default_map_port};
  const auto ask = [&](const MapMessage& message) {
    socket.send(server, message.encode(key));
    return *MapMessage::parse(socket.receive().payload, key);
  };

  const auto empty = static_cast<double>(net.process("map").peak_memory());
  const Instant start = Clock::now();
  std::mt19937_64 keys{97'662};
  for (std::uint16_t port = 1; port <= cache_count; ++port) {
    MapMessage update{.cache = {net.address("caches"), port}};
    update.session = ask(update).session;
    for (std::size_t left = count / cache_count; left > 0; left -= update.changes.size()) {
      update.changes.resize(std::min(left, MapMessage::max_changes));
      for (MapChange& change : update.changes) change.key = keys();
      ++update.sequence;
      if (ask(update).type != MapMessage::Type::ack) fail("an update was not taken");
    }
  }
  const std::chrono::duration<double> filling = Clock::now() - start;

  keys.seed(97'662);
  for (std::size_t i = 0; i < sample_size; ++i, keys.discard(count / sample_size - 1)) {
    if (ask({.type = MapMessage::Type::probe, .changes = {{keys()}}}).holders.size() != 1) fail("an entry is missing");
  }
  fmt::print("Entries: {:.0f}\nFilled in: {:.1f} s\nPeak memory for each: {:.1f} bytes\n",
             net.metric("map", "translucent_map_entries"), filling.count(),
             (static_cast<double>(net.process("map").peak_memory()) - empty) / count);
  return 0;
}

}  // namespace
}  // namespace translucent::testbed

int main(int argc, char** argv) {
  return translucent::run_program("map_scale", argc, argv, translucent::testbed::measure);
}
