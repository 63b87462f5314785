// The tokens that registries give to anyone, and where they give them. Each is fetched once for all who need it: the
// cache's own requests, and clients with no login. So are those of an upstream login, which no client gets.
#pragma once

#include "cache/message/problem.h"
#include "cache/message/request.h"
#include "cache/sync/expiring_table.h"

namespace translucent::cache {

/// No token and no problem means that the server has said no.
using TokenAnswer = Result<std::optional<BearerToken>, Problem>;

/// Safe on any thread.
class AnonymousTokens {
 public:
  /// The last that was met for this repository or, with no scope, for any other of its registry.
  std::optional<BearerChallenge> challenge_for(const Request& request, Instant now);
  void note_challenge(const Request& request, const BearerChallenge& challenge, Instant now);
  /// The origin that has last named this token server, if any has lately.
  std::optional<std::string> registry_of(const http::Url& realm, Instant now) {
    return realms_.find(realm.to_string(), now);
  }

  struct Turn {
    std::optional<TokenAnswer> answer;
    /// With no answer: the caller is to fetch one, and `settle` the URL. Otherwise another is doing so.
    bool is_to_fetch = false;
  };
  /// A token comes with what is left of its lifetime. One that is `refused`, or any other answer, is given only if it
  /// has come `since` the caller began.
  Turn take_turn(const std::string& url, std::string_view refused, Instant since, Instant now);
  /// With no answer, the next caller fetches.
  void settle(const std::string& url, std::optional<TokenAnswer> answer, Instant now, bool is_for_anyone = true);

  /// Whether this value of Authorization has such a token, and so says nothing of who has sent it.
  bool is_anonymous(std::string_view authorization, Instant now);

 private:
  struct Fetch {
    std::optional<TokenAnswer> answer;
    Instant answered;
    Instant claimed_until;
  };

  ExpiringTable<std::string, BearerChallenge> challenges_{4096};
  ExpiringTable<std::string, std::string> realms_{1024};
  ExpiringTable<std::string, Fetch> fetches_{1024};
  ExpiringTable<std::string> token_hashes_;
};

}  // namespace translucent::cache
