// A history of pulls: two hosts offer a few objects under names with digests, and in each step some clients ask at
// once.
//
// Each host is a registry, an apt repository and a model hub. The same bytes may have names of several kinds, on both
// hosts, in public and in private repositories.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tests/model/hub_history.h"
#include "tests/registry/mock_registry.h"

namespace translucent::model {

inline constexpr std::array host_names{"first", "second"};
inline constexpr std::array repository_names{"open", "licensed", "of-alice", "of-bob"};

struct Object {
  std::string bytes;
  std::string digest;
  std::size_t spoilt_byte = 0;  ///< The one that a host changes when it lies.

  /// The cache checks such an object whole, before it sends a byte.
  bool is_small() const { return bytes.size() <= 256 << 10; }
  std::string spoilt() const;
  /// Of the same size, and with no byte right.
  std::string forged() const;
};

enum class Kind { blob, by_hash, model_file, manifest, tag };

struct Name {
  unsigned host = 0;
  std::string repository;
  Kind kind = Kind::blob;
  unsigned object = 0;  ///< Always 0 for a tag, which names the step's `tagged`.

  bool is_public() const { return !repository.starts_with("of-"); }
  auto operator<=>(const Name&) const = default;
};

enum class Manner {
  reads,
  lags,           ///< Reads no body until those that read have finished.
  leaves,         ///< In the middle of the body.
  leaves_at_once  ///< Before the head.
};

struct Pull {
  Name name;
  std::string user;
  bool is_guest = false;  ///< It comes from the address that the access rule is about.
  std::string method = "GET";
  std::optional<std::size_t> first;  ///< Of a range.
  std::optional<std::size_t> last;
  bool is_only_if_cached = false;
  Manner manner = Manner::reads;
};

/// How the popular name's host sends its object. `down` is about both hosts, and all that they have.
enum class Conduct { honest, down, lies_once, lies, cuts_once, stalls_once, stalls_and_cuts_once };

/// Who may use a private repository, on either host.
struct Members {
  std::string puller;
  std::string pusher;  ///< Gets 200 for a HEAD, and 403 for a GET.
};

struct PullStep {
  std::array<std::array<Members, 2>, 2> members;  ///< By host, for "of-alice" and "of-bob".
  unsigned tagged = 0;
  Name popular;  ///< What most of the clients ask for.
  Conduct conduct = Conduct::honest;
  bool breaks_early = false;  ///< A cut or a stall comes after the first bytes, and not in the middle.
  bool ignores_ranges = false;
  std::vector<Pull> pulls;

  /// For a private name.
  const Members& members_of(const Name& name) const {
    return members.at(name.host)[name.repository == "of-bob" ? 1 : 0];
  }
  unsigned object_of(const Name& name) const { return name.kind == Kind::tag ? tagged : name.object; }
  /// Whether `conduct` is about these bytes from this host.
  bool is_about(unsigned host, unsigned object) const { return host == popular.host && object == object_of(popular); }
  bool has_lie() const { return conduct == Conduct::lies_once || conduct == Conduct::lies; }
  bool has_stall() const { return conduct == Conduct::stalls_once || conduct == Conduct::stalls_and_cuts_once; }
  /// A plain GET of the popular name, by a client that may have it.
  Pull permitted_pull() const;
};

enum class StoreSize { large_memory, small_memory, large_disk, small_disk };

/// What an access rule keeps guests from.
enum class Rule { nothing, second_host, licensed_repositories };

struct PullHistory {
  StoreSize store = StoreSize::large_memory;
  Rule rule = Rule::nothing;
  std::optional<testbed::Lie> lie_of_parent;  ///< The cache has no parent but one that lies.
  std::vector<Object> objects;                ///< Files, and then two manifests.
  std::set<Name> held;
  /// Hosts and objects. Such a host says yes to that object's names in `held`, but has only forged bytes.
  std::set<std::pair<unsigned, unsigned>> forgeries;
  std::vector<PullStep> steps;
  std::optional<HubHistory> hub;
  bool has_peer_key = false;  ///< The cache and the hub's members.

  static PullHistory from_seed(std::uint64_t seed);
  /// The same behind a hub. That has no parent, and no access rule, since a rule does not reach past its own cache.
  static PullHistory behind_hub(std::uint64_t seed);

  bool has_small_store() const { return store == StoreSize::small_memory || store == StoreSize::small_disk; }
  /// At its host. A model's file is also at any other revision than "main".
  std::string path_of(const Name& name) const;
  /// The request, by mirror path.
  std::string text_of(const Pull& pull) const;
  std::string describe(const Pull& pull) const;
  std::string describe(std::size_t last_step) const;
};

}  // namespace translucent::model
