// The kernel's half of the fast path. The maps are shared memory: the control thread writes them, and the program
// reads.
#pragma once

#include <memory>
#include <span>

#include "router-agent/fast_table.h"

struct bpf_object;

namespace translucent::agent {

/// fast_path.bpf.c in the kernel, with its maps in this process's memory. Only the constructor needs privileges.
class FastProgram {
 public:
  /// Throws if the kernel will not have it.
  FastProgram();

  int descriptor() const;
  std::span<__s64> budgets() const { return budgets_; }

  /// The half of the maps that is in use.
  unsigned half() const { return control_->generation % 2; }
  /// Fills the other half, whose counts are lost, and changes to it.
  void publish(const FastContents& contents);
  /// Lets it answer for `fast_lease_ns` more.
  void renew(Instant now);
  /// How often it has named that entry of `FastContents::caches` since the last call.
  std::uint64_t take_answers(unsigned half, std::size_t cache);

 private:
  template <class Entry>
  std::span<Entry> share(const char* name);

  std::unique_ptr<bpf_object, void (*)(bpf_object*)> object_;
  std::vector<std::shared_ptr<void>> mappings_;
  FastControl* control_ = nullptr;
  std::span<FastTable> tables_;
  std::span<FastStep> steps_;
  std::span<FastPool> pools_;
  std::span<FastCache> caches_;
  std::span<__s64> budgets_;
};

}  // namespace translucent::agent
