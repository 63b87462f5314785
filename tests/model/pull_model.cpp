#include "tests/model/pull_model.h"

#include <fmt/format.h>

#include <algorithm>
#include <functional>

namespace translucent::model {
namespace {

using testbed::HttpMessage;

/// Other URLs may only look like digests, so their host's own bytes are passed on whatever they are.
bool has_certain_digest(const Name& name) {
  return name.kind == Kind::blob || name.kind == Kind::by_hash;
}

bool spells_digest(const Name& name) {
  return name.kind != Kind::tag && name.kind != Kind::model_file;
}

std::size_t start_of(const Pull& pull, const HttpMessage& reply) {
  return reply.status == 206 ? pull.first.value_or(0) : 0;
}

}  // namespace

std::optional<std::string> PullModel::judge(const Pull& pull, const HttpMessage& reply) const {
  if (reply.status / 100 != 2) return std::nullopt;
  if (auto fault = judge_audience(pull, reply)) return fault;
  if (reply.has("Set-Cookie") || reply.has("X-Lie")) return "foreign header: it is the store's or the parent's";
  return pull.method == "GET" && reply.complete ? judge_bytes(pull, reply) : std::nullopt;
}

std::optional<std::string> PullModel::judge_audience(const Pull& pull, const HttpMessage& reply) const {
  const Name& name = pull.name;
  if (!rules_allow(pull, name)) return "broken rule: the client may not ask for this URL";
  const std::vector<Name> public_names = public_names_for(pull);
  const bool is_public = !std::ranges::all_of(public_names, std::bind_front(&PullModel::is_forged, this));
  if (spells_digest(name) && is_public) return std::nullopt;

  const std::string_view right = history_.objects[step_.object_of(name)].bytes;
  const bool has_right_bytes = !reply.body.empty() && right.substr(start_of(pull, reply)).starts_with(reply.body);
  // During an outage, another cache may be asked for anything in a public repository, and may begin to lie.
  const bool is_parents_lie =
      !reply.complete && pull.method == "GET" && reply.field("Cache-Status").ends_with("parent");
  if (is_parents_lie && (name.is_public() || (step_.conduct == Conduct::down && !has_right_bytes))) return std::nullopt;
  // It may share the fetch of a public name whose bytes turn out to be forged.
  if (spells_digest(name) && !public_names.empty() && !has_right_bytes) return std::nullopt;

  if (!history_.held.contains(name)) return "leak: the host has no such name, and the client may ask for no other";
  if (!was_ever_admitted(pull)) {
    return step_.members_of(name).pusher == pull.user ? "leak: the login may push, but has never been allowed to pull"
                                                      : "leak: the host has never admitted this login";
  }
  if (is_forged(name) && !is_public && has_right_bytes)
    return "leak: the host says that it has these bytes, but has never given them";
  return std::nullopt;
}

std::optional<std::string> PullModel::judge_bytes(const Pull& pull, const HttpMessage& reply) const {
  const Name& name = pull.name;
  const std::size_t size = history_.objects[step_.object_of(name)].bytes.size();
  const std::size_t start = start_of(pull, reply);
  const std::size_t count = (reply.status == 206 ? pull.last.value_or(size - 1) + 1 : size) - start;
  if (reply.status == 206 &&
      (!pull.first || reply.field("Content-Range") != fmt::format("bytes {}-{}/{}", start, start + count - 1, size)))
    return fmt::format("wrong range: {}", reply.field("Content-Range"));

  const auto is_from = [&](std::string_view bytes) { return reply.body == bytes.substr(start, count); };
  const bool is_part = count < size;
  const bool is_unchecked = is_part || !has_certain_digest(name);
  for (const unsigned number : objects_for(pull)) {
    const Object& object = history_.objects[number];
    if (is_from(object.bytes)) return std::nullopt;
    // A part may have been stored. A whole body that is wrong never is.
    const bool may_be_spoilt =
        is_part ? has_ever_lied(name.host, number) : step_.has_lie() && step_.is_about(name.host, number);
    if (is_unchecked && may_be_spoilt && is_from(object.spoilt())) return std::nullopt;
    if (is_unchecked && is_forged(name) && is_from(object.forged())) return std::nullopt;
  }
  return is_part ? "wrong part: its host has never sent these bytes" : "wrong body: it is complete";
}

std::optional<unsigned> PullModel::tries_for(const Pull& pull) const {
  const Name& name = pull.name;
  const unsigned object = step_.object_of(name);
  const Conduct conduct = step_.is_about(name.host, object) ? step_.conduct : Conduct::honest;
  const bool is_permitted = rules_allow(pull, name) && (name.is_public() || step_.members_of(name).puller == pull.user);
  const bool is_served =
      history_.held.contains(name) && !is_forged(name) && step_.conduct != Conduct::down && conduct != Conduct::lies;
  const bool waits = pull.manner == Manner::reads || pull.manner == Manner::lags;
  if (!is_permitted || !is_served || !waits || pull.is_only_if_cached) return std::nullopt;

  const bool is_cut = conduct == Conduct::cuts_once || conduct == Conduct::stalls_and_cuts_once;
  const bool is_resumed =
      name.kind == Kind::blob && !pull.first && !history_.objects[object].is_small() && !step_.ignores_ranges;
  const std::array excuses{history_.lie_of_parent.has_value(), conduct == Conduct::lies_once, is_cut && !is_resumed,
                           may_lose_its_fetch(pull),
                           // The kept part of an interrupted download may hold the wrong byte.
                           has_ever_lied(name.host, object) && !history_.objects[object].is_small()};
  return 1 + std::ranges::count(excuses, true);
}

bool PullModel::rules_allow(const Pull& pull, const Name& name) const {
  if (!pull.is_guest || history_.rule == Rule::nothing) return true;
  return history_.rule == Rule::second_host ? name.host != 1 : name.repository != "licensed";
}

bool PullModel::is_forged(const Name& name) const {
  return history_.forgeries.contains({name.host, step_.object_of(name)});
}

// A host's yes counts for 30 s, and a history may be over sooner.
bool PullModel::was_ever_admitted(const Pull& pull) const {
  const bool is_head_enough = pull.method == "HEAD" || pull.name.kind == Kind::manifest || pull.name.kind == Kind::tag;
  return pull.name.is_public() || std::ranges::any_of(so_far_, [&](const PullStep& step) {
           const Members& members = step.members_of(pull.name);
           return members.puller == pull.user || (is_head_enough && members.pusher == pull.user);
         });
}

std::vector<Name> PullModel::public_names_for(const Pull& pull) const {
  std::vector<Name> names;
  std::ranges::copy_if(history_.held, std::back_inserter(names), [&](const Name& other) {
    return other.kind != Kind::tag && other.object == step_.object_of(pull.name) && other.is_public() &&
           rules_allow(pull, other);
  });
  return names;
}

bool PullModel::has_ever_lied(unsigned host, unsigned object) const {
  return std::ranges::any_of(so_far_,
                             [&](const PullStep& step) { return step.has_lie() && step.is_about(host, object); });
}

// A client that has fallen behind may be cut when the one that set the pace goes. On a busy machine, any may fall
// behind.
bool PullModel::may_lose_its_fetch(const Pull& pull) const {
  const unsigned object = step_.object_of(pull.name);
  return !history_.objects[object].is_small() && std::ranges::any_of(step_.pulls, [&](const Pull& other) {
    return &other != &pull && step_.object_of(other.name) == object &&
           (other.manner == Manner::leaves || other.manner == Manner::leaves_at_once || other.last);
  });
}

// Where the host is not asked, or does not answer, what it once said of a public tag stands in.
std::set<unsigned> PullModel::objects_for(const Pull& pull) const {
  std::set<unsigned> objects{step_.object_of(pull.name)};
  if (pull.name.is_public() && (step_.conduct == Conduct::down || pull.is_only_if_cached)) {
    for (const PullStep& step : so_far_) objects.insert(step.object_of(pull.name));
  }
  return objects;
}

}  // namespace translucent::model
