// What the clients ask for, and how often.
#pragma once

#include <span>

#include "tests/soak/dice.h"
#include "tests/soak/objects.h"

namespace translucent::soak {

enum class Action {
  get,
  range,
  revalidate,   ///< With If-None-Match.
  reload,       ///< With `no-cache`.
  post,         ///< Uploads a new version. A `get` of it follows.
  read_slowly,  ///< Only for bodies that have a Content-Length, like `abort`.
  abort,        ///< Leaves in the middle of the body.
  hang_up,      ///< Leaves before the head.
};

std::string_view name_of(Action action);

/// One request.
struct Order {
  Object object;
  Action action = Action::get;
  std::uint64_t version = 0;  ///< That the client holds, names or has posted.
  std::uint64_t start = 0;    ///< Of a range.
  std::uint64_t end = 0;      ///< Of a range, or of what is read before an abort.
  bool closes = false;        ///< The next request needs a new connection.
  unsigned client = 0;

  std::string text() const;
};

struct Share {
  unsigned weight = 0;
  Family family = Family::hot;
  Action action = Action::get;
};

/// Clients with the same habits. Slow transfers have crews of their own, so that some are under way at every fault.
struct Crew {
  unsigned clients = 0;
  std::span<const Share> shares;
};

std::span<const Crew> crews();

/// The requests of one client.
class Habit {
 public:
  /// `client` is its number among all crews.
  Habit(const Crew& crew, unsigned client, std::uint64_t seed);

  Order next(Instant now);

 private:
  const Share& pick_share();

  std::span<const Share> shares_;
  unsigned client_;
  Dice dice_;
  std::optional<Order> follow_up_;
};

}  // namespace translucent::soak
