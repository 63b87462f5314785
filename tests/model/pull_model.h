// What each client of a history of pulls may receive, and what it has to. It shares no code with the cache, and knows
// only docs/reference/digests.md and the access rules.
//
// A client may have an object if the host has ever allowed it that name, or if the same bytes are public under a name
// that the rules let it ask for. A whole body is right or incomplete. A part may have the asked host's own wrong bytes.
#pragma once

#include <span>

#include "netns-testbed/http_stream.h"
#include "tests/model/pull_history.h"

namespace translucent::model {

class PullModel {
 public:
  PullModel(const PullHistory& history, std::size_t step)
      : history_{history}, step_{history.steps.at(step)}, so_far_{history.steps.data(), step + 1} {}

  /// What is wrong with the reply, or nothing. The text begins with the kind of fault.
  std::optional<std::string> judge(const Pull& pull, const testbed::HttpMessage& reply) const;

  /// How often the client may have to ask before it succeeds. Nothing if it need never succeed.
  std::optional<unsigned> tries_for(const Pull& pull) const;

 private:
  bool rules_allow(const Pull& pull, const Name& name) const;
  bool is_forged(const Name& name) const;
  bool was_ever_admitted(const Pull& pull) const;
  /// Those of the same object that the rules let the client ask for.
  std::vector<Name> public_names_for(const Pull& pull) const;
  bool has_ever_lied(unsigned host, unsigned object) const;
  bool may_lose_its_fetch(const Pull& pull) const;
  std::set<unsigned> objects_for(const Pull& pull) const;
  std::optional<std::string> judge_audience(const Pull& pull, const testbed::HttpMessage& reply) const;
  std::optional<std::string> judge_bytes(const Pull& pull, const testbed::HttpMessage& reply) const;

  const PullHistory& history_;
  const PullStep& step_;
  std::span<const PullStep> so_far_;
};

}  // namespace translucent::model
