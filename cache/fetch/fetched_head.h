#pragma once

#include "cache/body/body.h"
#include "cache/message/problem.h"
#include "cache/policy/not_stored.h"
#include "cache/policy/storability.h"
#include "cache/store/head.h"

namespace translucent::cache {

class Connection;

/// The head of the response that a fetch got, and how it came.
struct FetchedHead {
  std::shared_ptr<const Head> head;
  std::optional<std::uint64_t> length;
  /// The stored body that a 304 confirmed. Without one, the body comes through the transfer's pipe.
  std::shared_ptr<const Body> confirmed_body;
  /// Only what goes into the store is shared with other requests.
  bool is_stored = false;
  NotStored not_stored = NotStored::none;
  unsigned upstream_status = 0;
  std::string_view way;
  IpAddress server;
  /// What it holds, if it is a 206 with one range, as long as it says.
  std::optional<http::ContentRange> part;
  policy::UrlPolicy url_policy;
  /// It is another cache's word that the origin cannot be reached.
  bool is_gateway_error = false;
  /// It comes from the member of the mesh that stores it, and only passes through here.
  bool is_kept_by_mesh = false;
  /// Taken out of `head`, since they are for the leader alone.
  http::Fields personal_fields;
  /// For an object: how many of its first bytes are from an earlier download that was cut.
  std::uint64_t partial_size = 0;
  /// After a 101. Nobody else knows of such a transfer.
  std::shared_ptr<Connection> tunnel_connection;

  bool is_only_for_outages() const { return is_stored && policy::is_only_for_outages(*head); }
  /// Whether its body ends only if it has its digest. Otherwise it is what the origin has sent in place of an object.
  bool is_object() const { return head->provenance.source == Source::digest; }
};

/// How a fetch has answered.
using FetchOutcome = Result<FetchedHead, Problem>;

}  // namespace translucent::cache
