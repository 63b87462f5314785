// What each client may receive. It shares no code with the cache, and knows only RFC 9111 and
// docs/reference/caching.md.
//
// A client may always have the page that the origin would make for it now. Any other page has to be one that the origin
// once sent, and that a shared cache could both keep and give to this client.
#pragma once

#include <set>

#include "netns-testbed/http_stream.h"
#include "tests/model/history.h"

namespace translucent::model {

/// One response of the origin's.
struct Sent {
  std::size_t step = 0;
  unsigned status = 0;
  unsigned version = 0;
  std::string audience;
  std::string cookie;
};

class Model {
 public:
  /// With other caches behind the first, a DELETE does not reach every copy.
  Model(const History& history, bool has_one_cache) : history_{history}, has_one_cache_{has_one_cache} {}

  /// What is wrong with the reply, or nothing. `sent` is all that the origin has sent, up to the end of this step.
  std::optional<std::string> judge(std::size_t step, const Ask& ask, const testbed::HttpMessage& reply,
                                   const std::vector<Sent>& sent);

 private:
  struct Page {
    unsigned version = 0;
    std::string audience;
  };

  bool says(std::string_view directive) const;
  bool is_offered_to_all() const;
  bool had_credentials(const Sent& earlier) const;
  bool may_be_kept(const Sent& earlier, std::size_t step) const;
  bool may_be_reused(const Sent& earlier, std::size_t step, const Ask& ask) const;
  std::vector<Page> pages_for(std::size_t step, const Ask& ask, const std::vector<Sent>& sent) const;
  std::optional<std::string> judge_cookie(std::size_t step, const Ask& ask, const std::string& cookie,
                                          const std::vector<Sent>& sent);
  std::optional<std::string> judge_body(std::size_t step, const Ask& ask, const testbed::HttpMessage& reply,
                                        const std::vector<Page>& pages) const;

  const History& history_;
  bool has_one_cache_;
  std::set<std::string> cookies_given_;
};

}  // namespace translucent::model
