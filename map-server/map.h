// CRISP's mapping service ("Reduce, Reuse, Recycle: An Approach to Building Large Internet Caches"): what to answer to
// each message. It has no socket and no clock.
//
// A cache reports within a session, whose id the map chooses at random and whose updates are numbered. An update for
// any other session is answered with a new id, under which the cache reports all that it has. That one rule refills a
// map that has restarted, replaces the entries of a cache that has, and makes a recorded update useless.
#pragma once

#include <map>
#include <memory>

#include "map-server/directory.h"

namespace translucent::map {

class Map {
 public:
  static constexpr std::size_t max_caches = 4096;

  /// What became of a message.
  enum class Outcome {
    found,
    not_found,
    updated,
    repeated,
    reset,
    left,
    malformed,
    wrong_key,
    too_many_caches,
    directory_failed
  };

  struct Handled {
    Outcome outcome;
    std::optional<MapMessage> reply;
    std::string failure;  ///< For `directory_failed`.
  };

  Map(std::unique_ptr<Directory> directory, Duration cache_timeout)
      : directory_{std::move(directory)}, lease_{cache_timeout} {}

  Handled handle(const MapMessage& message, Instant now);
  void sweep(Instant now);
  void set_cache_timeout(Duration timeout) { lease_ = timeout; }

  const Directory& directory() const { return *directory_; }
  /// Those that report to this server.
  std::vector<Endpoint> caches() const;

 private:
  struct Reporter {
    Directory::Session session = 0;
    std::uint64_t sequence = 0;
    /// It takes the place of `session` when the cache first uses it.
    Directory::Session offered = 0;
    Instant heard;
  };

  Handled probe(const MapMessage& message, Instant now);
  Handled update(const MapMessage& message, Reporter& reporter, Instant now);
  void end_session(Reporter& reporter);

  std::unique_ptr<Directory> directory_;
  Duration lease_;
  std::map<Endpoint, Reporter> reporters_;
  std::size_t turn_ = 0;
};

std::string_view name_of(Map::Outcome outcome);

}  // namespace translucent::map
