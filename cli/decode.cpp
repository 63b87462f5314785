#include <fmt/chrono.h>
#include <pcap/pcap.h>

#include "cli/commands.h"
#include "cli/dissect.h"
#include "cli/output.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

using Handle = std::unique_ptr<pcap_t, void (*)(pcap_t*)>;

Handle open_file(const std::string& file) {
  std::array<char, PCAP_ERRBUF_SIZE> reason{};
  Handle handle{pcap_open_offline(file.c_str(), reason.data()), pcap_close};
  if (!handle) throw UsageError{error("cannot read {} as pcap or pcapng: {}", file, reason.data())};
  return handle;
}

Handle open_interface(const std::string& name) {
  std::array<char, PCAP_ERRBUF_SIZE> reason{};
  Handle handle{pcap_create(name.c_str(), reason.data()), pcap_close};
  if (!handle) fail("cannot capture on {}: {}", name, reason.data());
  pcap_set_immediate_mode(handle.get(), 1);
  pcap_set_snaplen(handle.get(), 20'000);
  if (const int code = pcap_activate(handle.get()); code < 0) {
    fail("cannot capture on {}: {}", name,
         code == PCAP_ERROR_PERM_DENIED ? "needs CAP_NET_RAW; run as root" : pcap_statustostr(code));
  }
  // Or a busy router's bulk traffic would crowd the messages out.
  bpf_program filter{};
  if (pcap_compile(handle.get(), &filter, "not tcp", 1, PCAP_NETMASK_UNKNOWN) == 0) {
    pcap_setfilter(handle.get(), &filter);
  }
  pcap_freecode(&filter);
  fmt::print(stderr, "Listening on {}\n", name);
  return handle;
}

void print(const Dissection& message, const timeval& time, bool as_json) {
  const std::time_t seconds = std::clamp<std::time_t>(time.tv_sec, 0, UINT32_MAX);
  if (as_json) {
    print_json(json::object{{"time", fmt::format("{:%FT%T}.{:06}Z", fmt::gmtime(seconds), time.tv_usec)},
                            {"protocol", message.protocol},
                            {"source", message.source},
                            {"destination", message.destination},
                            {"summary", message.summary},
                            {"truncated", message.is_truncated}});
  } else {
    fmt::print("{:%T}.{:06} {} > {} {} {}{}\n", fmt::gmtime(seconds), time.tv_usec, message.source, message.destination,
               message.protocol, message.summary, message.is_truncated ? " (truncated)" : "");
  }
}

}  // namespace

int decode(Invocation& call) {
  std::string interface;
  unsigned limit = 0;
  call.options().add({"interface", "NAME", "capture there, or on 'any'; -i says the same"}, interface, parse_text);
  call.options().add({"count", "N", "stop after so many messages"}, limit, CountParser{1, UINT32_MAX});
  call.offer_json();
  const auto words = call.read(0, 1);
  if (words.empty() == interface.empty()) {
    throw UsageError{error("give either a FILE, or - for standard input, or -i INTERFACE")};
  }

  const Handle capture = interface.empty() ? open_file(words.front()) : open_interface(interface);
  const int link_type = pcap_datalink(capture.get());
  if (!can_dissect(link_type)) fail("the link type {} is not Ethernet, Linux cooked or raw IP", link_type);
  std::uint64_t count = 0;
  while (limit == 0 || count < limit) {
    pcap_pkthdr* header = nullptr;
    const u_char* frame = nullptr;
    const int code = pcap_next_ex(capture.get(), &header, &frame);
    if (code == PCAP_ERROR) {
      fmt::print(stderr, "translucent: the capture ends early: {}\n", printable(pcap_geterr(capture.get())));
    }
    if (code < 0) break;
    const auto message = code == 1 ? dissect(link_type, {frame, header->caplen}) : std::nullopt;
    if (!message) continue;
    ++count;
    print(*message, header->ts, call.wants_json());
    if (!interface.empty()) std::fflush(stdout);
  }
  return count == 0 ? exit_negative : 0;
}

}  // namespace translucent::cli
