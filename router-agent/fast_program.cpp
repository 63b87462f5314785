#include "router-agent/fast_program.h"

#include <bpf/libbpf.h>
#include <sys/mman.h>

#include "common/error.h"
#include "common/text.h"

namespace translucent::agent {
namespace {

alignas(8) constexpr std::uint8_t fast_path_object[] = {
#include "fast_path_object.inc"
};

bpf_object* open_object() {
  libbpf_set_print(nullptr);  // It would write to stderr even of failures that are expected.
  bpf_object* object = bpf_object__open_mem(fast_path_object, sizeof fast_path_object, nullptr);
  if (object == nullptr) fail("libbpf cannot read the program: {}", errno_text());
  return object;
}

void load(bpf_object* object) {
  std::vector<char> verifier_log(1 << 20);
  bpf_program__set_log_buf(bpf_object__next_program(object, nullptr), verifier_log.data(), verifier_log.size());
  const int code = -bpf_object__load(object);
  if (code == 0) return;
  if (code == EPERM) fail("loading its program needs CAP_BPF and CAP_NET_ADMIN, outside any user namespace");
  // The verifier ends with its objection and a line of figures.
  const auto lines = split(verifier_log.data(), "\n");
  fail("the kernel refuses its program: {}{}", lines.size() >= 2 ? lines[lines.size() - 2] : errno_text(code),
       code == EACCES ? "; an older kernel takes it only from a holder of CAP_PERFMON" : "");
}

template <class Entry>
void fill_half(std::span<Entry> map, unsigned half, const std::vector<Entry>& entries) {
  assert(entries.size() <= map.size() / 2);
  std::ranges::copy(entries, map.subspan(half * map.size() / 2).begin());
}

}  // namespace

template <class Entry>
std::span<Entry> FastProgram::share(const char* name) {
  static_assert(sizeof(Entry) % 8 == 0, "the kernel rounds an entry's size up");
  const bpf_map* map = bpf_object__find_map_by_name(object_.get(), name);
  assert(map != nullptr && bpf_map__value_size(map) == sizeof(Entry));
  const std::size_t count = bpf_map__max_entries(map);
  void* start = mmap(nullptr, count * sizeof(Entry), PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);
  if (start == MAP_FAILED) fail("cannot map its table '{}': {}", name, errno_text());
  mappings_.emplace_back(start, [count](void* mapping) { munmap(mapping, count * sizeof(Entry)); });
  return {static_cast<Entry*>(start), count};
}

FastProgram::FastProgram() : object_{open_object(), bpf_object__close} {
  load(object_.get());
  control_ = share<FastControl>("control").data();
  tables_ = share<FastTable>("tables");
  steps_ = share<FastStep>("steps");
  pools_ = share<FastPool>("pools");
  caches_ = share<FastCache>("caches");
  budgets_ = share<__s64>("budgets");
}

int FastProgram::descriptor() const {
  return bpf_program__fd(bpf_object__next_program(object_.get(), nullptr));
}

void FastProgram::publish(const FastContents& contents) {
  const unsigned idle = 1 - half();
  tables_[idle] = contents.table;
  fill_half(steps_, idle, contents.steps);
  fill_half(pools_, idle, contents.pools);
  fill_half(caches_, idle, contents.caches);
  ++std::atomic_ref{control_->generation};
}

void FastProgram::renew(Instant now) {
  std::atomic_ref{control_->renewed_at_ns}.store(now.time_since_epoch() / 1ns);
}

std::uint64_t FastProgram::take_answers(unsigned half, std::size_t cache) {
  return std::atomic_ref{caches_[half * fast_max_caches + cache].answers}.exchange(0);
}

}  // namespace translucent::agent
