// The endpoints that the agent probes, and what each has answered.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "common/address.h"
#include "icp/message.h"

namespace translucent::agent {

struct Probe {
  Endpoint cache;
  std::uint32_t request_number = 0;
};

/// What probes have shown of one endpoint.
struct Finding {
  bool has_answered = false;
  bool is_silent = false;
  /// It answers that it is overloaded or stopping.
  bool is_declining = false;
  /// The last that it gave. Older releases give none.
  std::optional<icp::Identity> identity;
  /// Where that instance has been replaced by another, while this endpoint had a probe to answer.
  std::set<Endpoint> replaced_at;

  bool is_live() const { return has_answered && !is_silent; }
  /// 0 if it is not known.
  std::uint32_t instance() const { return identity ? identity->instance : 0; }

  bool operator==(const Finding&) const = default;
};

/// Probes are counted, not timed, so that a pause of the agent itself condemns no cache.
class ProbeTable {
 public:
  /// An endpoint is silent once so many probes in a row went unanswered.
  static constexpr unsigned max_unanswered = 3;

  /// What is known of the endpoints that stay is kept. Returns a first probe for each new one.
  std::vector<Probe> aim_at(const std::set<Endpoint>& endpoints);

  /// One probe for each endpoint, which counts against it until it answers.
  std::vector<Probe> next_round();
  /// The same, but silence counts for nothing.
  std::vector<Probe> extra_round() const;

  /// These two return whether a finding has changed.
  bool receive(const Endpoint& source, const icp::Reply& reply);
  bool judge_silence();

  /// Blank for an endpoint that is not probed.
  const Finding& finding(const Endpoint& endpoint) const;
  std::optional<unsigned> load(const Endpoint& endpoint) const;
  bool has_silent() const;

 private:
  struct Target {
    std::uint32_t request_number = 0;
    unsigned unanswered = 0;
    std::optional<unsigned> load;
    Finding finding;
  };

  void note_replacement(std::uint32_t instance, const Endpoint& place);

  std::map<Endpoint, Target> targets_;
};

}  // namespace translucent::agent
