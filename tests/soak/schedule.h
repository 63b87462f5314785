// Which fault strikes what, when and for how long. It depends on the seed alone.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "tests/soak/dice.h"

namespace translucent::soak {

enum class Harm {
  kill,
  stop,
  replace,  ///< A kill, and a start with an empty disk.
  pause,
  drain,
  add,          ///< The hub's spare is listed.
  split_lists,  ///< The target keeps its list of members, while another member drains.
  cut,
  drop_packets,
  fill_disk,
};

struct FaultKind {
  std::string_view name;
  Harm harm = Harm::kill;
  std::vector<std::string_view> targets;
  Duration longest = 3s;
  /// How long its target is then spared the same.
  Duration respite = 500ms;
};

std::span<const FaultKind> fault_kinds();

/// Whether no fault kills this daemon, so that its memory has the whole run in which to grow.
bool is_survivor(std::string_view node);

struct Fault {
  const FaultKind* kind = nullptr;
  std::string_view target;
  Duration start{};
  Duration length{};

  /// The daemon, link, firewall or disk that it takes. Faults overlap only where this differs.
  std::string resource() const;
  bool operator==(const Fault&) const = default;
};

/// About one fault a second, without end. Kinds are dealt like cards, so each round has them all.
class Schedule {
 public:
  explicit Schedule(std::uint64_t seed) : dice_{seed} {}

  Fault next();

 private:
  Dice dice_;
  std::vector<const FaultKind*> deck_;
  Duration latest_start_{};
  std::map<std::string, Duration> free_from_;
};

}  // namespace translucent::soak
