// An election in words, for the log, the notify command and /status.json.
#pragma once

#include <map>

#include "cfp/election.h"

namespace translucent::cfp {

/// How a member's settings differ from this one's, with what to do about it. Empty if they do not.
std::string disagreement(const Election& election, const Peer& peer, bool has_key);

/// Why pings that were refused mean that something is set up wrongly. Empty if they do not.
std::string_view warning_for(PingResult reception);

/// "holder", "backup", "fault" or "stopped". Nothing while the member is starting.
std::optional<std::string_view> word_for_notify(const MemberStatus& member_status);

struct Refusal {
  PingResult reception;
  Instant time;
};

/// What the admin thread may know.
struct Snapshot {
  Election election;
  std::string interface;
  bool has_key = false;
  std::string health_detail;
  /// Listed members whose pings were lately refused.
  std::map<IpAddress, Refusal> refused;

  /// What is wrong between this member and `peer`. Empty if nothing is known to be.
  std::string problem_with(const Peer& peer) const;
  std::string to_json() const;
};

/// Logs what has changed about this member's health, and about the others.
void log_changes(const Snapshot& before, const Snapshot& after);

}  // namespace translucent::cfp
