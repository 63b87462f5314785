// The text of token authentication: its challenge, the request for a token, and the answer.
#pragma once

#include "cache/http/message.h"
#include "cache/http/url.h"
#include "common/clock.h"

namespace translucent::cache {

inline constexpr std::size_t max_token_answer_size = 64 << 10;

struct BearerChallenge {
  http::Url realm;
  std::string service;

  /// From one value of WWW-Authenticate.
  static std::optional<BearerChallenge> parse(std::string_view text);
  /// From a 401.
  static std::optional<BearerChallenge> in(const http::ResponseHead& response);

  /// Where to ask for a token. A scope is as in "repository:NAME:pull".
  http::Url token_url(std::string_view scope) const;
};

struct BearerToken {
  /// As a value of Authorization.
  std::string authorization;
  /// For how long it is worth sending, which is a little less than it lasts.
  Duration lifetime{};

  static std::optional<BearerToken> parse(std::string_view json);
};

}  // namespace translucent::cache
