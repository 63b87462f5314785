// The text of token authentication: its challenge, the request for a token, and the answer.
#pragma once

#include "cache/http/message.h"
#include "cache/http/url.h"
#include "common/clock.h"

namespace translucent::cache {

inline constexpr std::size_t max_token_answer_size = 64 << 10;

/// What this cache gives a client in place of an anonymous token, where it has none.
inline constexpr std::string_view no_token = "translucent-anonymous";

struct BearerChallenge {
  http::Url realm;
  std::string service;
  /// What the registry wants the token to allow, if it says. That need not follow from the request's path.
  std::string scope;

  /// From one value of WWW-Authenticate.
  static std::optional<BearerChallenge> parse(std::string_view text);
  /// From a 401.
  static std::optional<BearerChallenge> in(const http::ResponseHead& response);

  /// The one that an anonymous client has followed to `url`, if that asks only for a token to pull.
  static std::optional<BearerChallenge> behind(const http::Url& url);

  /// Where to ask for a token. `usual_scope` is as in "repository:NAME:pull".
  http::Url token_url(std::string_view usual_scope) const;
};

struct BearerToken {
  /// As a value of Authorization.
  std::string authorization;
  /// For how long it is worth sending, which is a little less than it lasts.
  Duration lifetime{};

  static std::optional<BearerToken> parse(std::string_view json);
  std::string to_json() const;
};

}  // namespace translucent::cache
