// When an object is in such demand that further members should serve it, and which of them serves the next request.
//
// The owner counts the bodies that it is sending, and the requests that it has referred. A request goes to whoever has
// the fewest, but each further member costs the owner one more body. So another is brought in only when all have as
// many as the owner, and N requests at once come to about the square root of N members.
#pragma once

#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

namespace translucent::cache {

/// It has an entry only while a body is being sent. Safe on any thread.
class Demand {
 public:
  /// For a body that this member sends to another cache.
  void begin(const std::string& key);
  void end(const std::string& key);
  /// While a member sends many different objects, so do the others, and copies would only add to their load.
  bool is_hot(const std::string& key);
  /// For a request for a hot object: the index of one of `others` further members, or nothing for this one.
  std::optional<std::size_t> refer(const std::string& key, std::size_t others);

  bool has_referred(const std::string& key);

 private:
  struct Object {
    unsigned sending = 0;
    /// For each member that has been brought in.
    std::vector<unsigned> referred;
  };

  std::mutex mutex_;
  std::unordered_map<std::string, Object> objects_;
  unsigned sending_ = 0;
};

}  // namespace translucent::cache
