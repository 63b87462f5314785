// Ordered rules, for what the lists of clients and destinations cannot say. The first rule whose conditions all hold
// decides, and a request that matches none is refused. Conditions are tested from left to right, so a password is asked
// for, or a name looked up, only if the answer matters.
#pragma once

#include <variant>

#include "cache/access/clients.h"
#include "cache/access/hosts.h"
#include "cache/access/ports.h"
#include "cache/formats/url_patterns.h"
#include "cache/http/url.h"

namespace translucent::cache {

/// What is known of a request.
struct AccessFacts {
  IpAddress client;
  std::string_view method;
  const http::Url& url;
  /// Empty unless the client has logged in.
  std::string_view user;
  /// Of the URL's host, once that has been looked up. There are none if that has failed.
  std::optional<std::span<const IpAddress>> addresses;
};

enum class AccessVerdict { allow, deny, needs_login, needs_addresses };

class AccessRule {
 public:
  /// "allow|deny [[!]KIND=VALUE,...]...", where KIND is from, to, port, method, user or url.
  static Result<AccessRule> parse(std::string_view text, const ClientGroups& groups);

  /// Nothing if it does not match.
  std::optional<AccessVerdict> judge(const AccessFacts& facts) const;

  bool names_users() const;
  bool looks_at_urls() const;
  /// Whether it tells apart requests that one tunnel could carry.
  bool looks_inside_tunnels() const;
  /// The clients that it lets in by name.
  std::vector<Prefix> allowed_ranges() const;

 private:
  struct Methods : std::vector<std::string> {};
  struct Users : std::vector<std::string> {};
  using Test = std::variant<std::vector<Prefix>, HostList, PortList, Methods, Users, formats::UrlPattern>;
  struct Condition {
    Test test;
    bool is_negated = false;
  };

  static Result<Test> parse_test(std::string_view kind, std::string_view value, const ClientGroups& groups);
  /// Whether it holds, or what it takes to tell.
  static Result<bool, AccessVerdict> holds(const Test& test, const AccessFacts& facts);

  bool allows_ = false;
  std::vector<Condition> conditions_;
};

/// With no rules, all is allowed. Otherwise every path that the origin may take the URL for has to be.
AccessVerdict judge_access(std::span<const AccessRule> rules, const AccessFacts& facts);

}  // namespace translucent::cache
