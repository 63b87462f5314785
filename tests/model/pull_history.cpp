#include "tests/model/pull_history.h"

#include <fmt/format.h>

#include <algorithm>

#include "tests/soak/dice.h"

namespace translucent::model {
namespace {

using soak::Dice;

/// The last two do not fit in a small store, and a client can fall behind the last by more than a cache will buffer.
constexpr std::array<std::size_t, 5> file_sizes{100, 70'000, 400'000, 1'500'000, 4'000'000};
constexpr unsigned largest_file = file_sizes.size() - 1;
constexpr unsigned first_manifest = file_sizes.size();

Object make_object(Dice& dice, std::string bytes) {
  const std::size_t spoilt_byte = any_of<std::size_t>(dice, {0, bytes.size() / 3, bytes.size() - 1});
  std::string digest = testbed::digest_of(bytes);
  return {std::move(bytes), std::move(digest), spoilt_byte};
}

std::vector<Object> make_objects(Dice& dice) {
  std::vector<Object> objects;
  objects.reserve(first_manifest + 2);
  for (const std::size_t size : file_sizes)
    objects.push_back(make_object(dice, testbed::noise(dice.below(UINT64_MAX), size)));
  for (const unsigned layer : {3, 4}) {
    constexpr auto form = R"({{"schemaVersion": 2, "config": {{"digest": "{}", "size": {}}}, )"
                          R"("layers": [{{"digest": "{}", "size": {}}}]}})";
    objects.push_back(make_object(
        dice, fmt::format(form, objects[0].digest, file_sizes[0], objects[layer].digest, file_sizes.at(layer))));
  }
  return objects;
}

Name any_name_for(Dice& dice, unsigned object) {
  Name name{static_cast<unsigned>(dice.below(2)), repository_names.at(dice.below(repository_names.size()))};
  name.kind = object >= first_manifest
                  ? any_of(dice, {Kind::manifest, Kind::tag})
                  : any_of(dice, {Kind::blob, Kind::blob, Kind::blob, Kind::by_hash, Kind::by_hash, Kind::model_file});
  name.object = name.kind == Kind::tag ? 0 : object;
  return name;
}

Name any_name(Dice& dice) {
  return any_name_for(dice, any_of(dice, {0U, 1U, 1U, 2U, 3U, 4U, 4U, 4U, first_manifest, first_manifest + 1}));
}

Members make_members(Dice& dice) {
  const auto [puller, other] = dice.one_in(2) ? std::pair{"alice", "bob"} : std::pair{"bob", "alice"};
  return {puller, dice.one_in(2) ? other : "nobody"};
}

Pull make_pull(Dice& dice, const PullHistory& history, const PullStep& step) {
  Pull pull{.name = dice.below(5) < 3 ? step.popular
                    : dice.one_in(4)  ? any_name(dice)
                                      : any_name_for(dice, step.object_of(step.popular)),
            .user = any_of(dice, {"", "anonymous", "alice", "bob"}),
            .is_guest = dice.one_in(3),
            .method = dice.one_in(10) ? "HEAD" : "GET",
            .is_only_if_cached = dice.one_in(12),
            .manner = dice.one_in(step.object_of(step.popular) == largest_file ? 2 : 5) ? Manner::lags : Manner::reads};
  if (!pull.name.is_public() && dice.one_in(2)) pull.user = step.members_of(pull.name).puller;
  if (dice.one_in(10)) pull.manner = any_of(dice, {Manner::leaves, Manner::leaves, Manner::leaves_at_once});
  if (dice.one_in(4)) {
    const std::size_t size = history.objects[step.object_of(pull.name)].bytes.size();
    pull.first = any_of<std::size_t>(dice, {0, dice.below(99), dice.below(size)});
    if (dice.one_in(2)) pull.last = dice.one_in(3) ? size - 1 : *pull.first + dice.below(size - *pull.first);
  }
  return pull;
}

/// Changes `step`, which is the one before, into the next.
void advance(Dice& dice, const PullHistory& history, PullStep& step) {
  if (dice.one_in(4)) {
    const Members members = make_members(dice);
    const std::uint64_t which = dice.below(4);
    step.members.at(which / 2).at(which % 2) = members;
  }
  if (dice.one_in(3)) step.tagged = first_manifest + dice.below(2);
  if (step.pulls.empty() || dice.one_in(2))
    step.popular = *std::next(history.held.begin(), dice.below(history.held.size()));
  step.conduct = dice.one_in(2)
                     ? Conduct::honest
                     : any_of(dice, {Conduct::down, Conduct::down, Conduct::lies_once, Conduct::lies_once,
                                     Conduct::lies, Conduct::lies, Conduct::cuts_once, Conduct::stalls_once});
  if (step.has_stall() && dice.one_in(2)) step.conduct = Conduct::stalls_and_cuts_once;
  step.breaks_early = dice.one_in(2);
  step.ignores_ranges = dice.one_in(5);
  step.pulls.resize(2 + dice.below(5));
  for (Pull& pull : step.pulls) pull = make_pull(dice, history, step);
}

std::string range_of(const Pull& pull) {
  return fmt::format("bytes={}-{}", pull.first.value(), pull.last ? std::to_string(*pull.last) : "");
}

std::string describe_name(const PullHistory& history, const Name& name) {
  constexpr std::array kinds{"blob", "by-hash file", "model file", "manifest", "tag"};
  const std::string place =
      fmt::format("{}/{} {}", host_names.at(name.host), name.repository, kinds.at(static_cast<std::size_t>(name.kind)));
  if (name.kind == Kind::tag) return place;
  return fmt::format("{} {} ({} bytes)", place, name.object, history.objects[name.object].bytes.size());
}

std::string describe_step(const PullHistory& history, const PullStep& step) {
  constexpr std::array conducts{"is honest",   "is down, like the other",  "lies once", "lies", "cuts once",
                                "stalls once", "stalls once and then cuts"};
  std::string text =
      fmt::format("the host of {} {}{}; tags name {}; who pulls/pushes:", describe_name(history, step.popular),
                  conducts.at(static_cast<std::size_t>(step.conduct)),
                  step.ignores_ranges ? "; ranges are ignored" : "", step.tagged);
  for (const auto& of_host : step.members) {
    for (const auto& [puller, pusher] : of_host) text += fmt::format(" {}/{}", puller, pusher);
  }
  for (const Pull& pull : step.pulls) text += "\n    " + history.describe(pull);
  return text;
}

}  // namespace

// A parent that lies changes the lowest bit, so its bytes cannot pass for these.
std::string Object::spoilt() const {
  std::string wrong = bytes;
  wrong[spoilt_byte] ^= 2;
  return wrong;
}

std::string Object::forged() const {
  std::string wrong(bytes.size(), '?');
  for (std::size_t place = bytes.find('?'); place != std::string::npos; place = bytes.find('?', place + 1))
    wrong[place] = '!';
  return wrong;
}

Pull PullStep::permitted_pull() const {
  return {.name = popular, .user = popular.is_public() ? "" : members_of(popular).puller};
}

PullHistory PullHistory::from_seed(std::uint64_t seed) {
  Dice dice{seed};
  PullHistory history{.store = any_of(dice, {StoreSize::large_memory, StoreSize::small_memory, StoreSize::large_disk,
                                             StoreSize::small_disk}),
                      .rule = any_of(dice, {Rule::nothing, Rule::second_host, Rule::licensed_repositories}),
                      .objects = make_objects(dice)};
  if (dice.one_in(3)) history.lie_of_parent = static_cast<testbed::Lie>(dice.below(testbed::lie_count));
  for (int count = 0; count < 5; ++count) {
    Name name = any_name(dice);
    // A layer that is too large to store takes the most ways through the cache.
    if (count < 2 && history.has_small_store()) name = {name.host, name.repository, Kind::blob, largest_file};
    history.held.insert(name);
    if (name.kind == Kind::tag) {
      for (const unsigned manifest : {first_manifest, first_manifest + 1})
        history.held.insert({name.host, name.repository, Kind::manifest, manifest});
    } else if (name.kind != Kind::manifest && dice.one_in(6)) {
      Name pretended = any_name_for(dice, name.object);
      pretended.host = 1 - name.host;
      history.held.insert(pretended);
      history.forgeries.emplace(pretended.host, pretended.object);
    }
  }
  PullStep step{.tagged = first_manifest};
  for (auto& of_host : step.members) of_host = {make_members(dice), make_members(dice)};
  while (history.steps.size() < 8) {
    advance(dice, history, step);
    history.steps.push_back(step);
  }
  return history;
}

PullHistory PullHistory::behind_hub(std::uint64_t seed) {
  PullHistory history = from_seed(seed);
  history.rule = Rule::nothing;
  history.lie_of_parent.reset();
  history.hub = HubHistory::from_seed(seed, history.steps.size());
  history.has_peer_key = seed % 2 == 0;
  return history;
}

std::string PullHistory::path_of(const Name& name) const {
  const std::string& digest = objects[name.object].digest;
  switch (name.kind) {
    case Kind::blob: return fmt::format("/v2/{}/blobs/{}", name.repository, digest);
    case Kind::by_hash:
      return fmt::format("/{}/dists/stable/main/by-hash/SHA256/{}", name.repository, digest.substr(7));
    case Kind::model_file: return fmt::format("/{}/model/resolve/main/{}.bin", name.repository, name.object);
    case Kind::manifest: return fmt::format("/v2/{}/manifests/{}", name.repository, digest);
    default: return fmt::format("/v2/{}/manifests/latest", name.repository);
  }
}

std::string PullHistory::text_of(const Pull& pull) const {
  std::string target = path_of(pull.name);
  target.insert(target.starts_with("/v2/") ? 3 : 0, fmt::format("/{}.test", host_names.at(pull.name.host)));
  std::string text = fmt::format("{} {} HTTP/1.1\r\nHost: cache\r\n", pull.method, target);
  if (!pull.user.empty()) text += fmt::format("Authorization: Bearer {}\r\n", pull.user);
  if (pull.first) text += fmt::format("Range: {}\r\n", range_of(pull));
  if (pull.is_only_if_cached) text += "Cache-Control: only-if-cached\r\n";
  return text + "\r\n";
}

std::string PullHistory::describe(const Pull& pull) const {
  constexpr std::array manners{"", ", and lags", ", and leaves", ", and leaves at once"};
  return fmt::format("{}'{}' sends {} {}{}{}{}", pull.is_guest ? "guest " : "", pull.user, pull.method,
                     describe_name(*this, pull.name), pull.first ? " " + range_of(pull) : "",
                     pull.is_only_if_cached ? " only-if-cached" : "",
                     manners.at(static_cast<std::size_t>(pull.manner)));
}

std::string PullHistory::describe(std::size_t last_step) const {
  constexpr std::array stores{"large, in memory", "small, in memory", "large, on disk", "small, on disk"};
  constexpr std::array rules{"nothing", "the second host", "the licensed repositories"};
  std::string text =
      fmt::format("the store is {}; guests are kept from {}{}\n", stores.at(static_cast<std::size_t>(store)),
                  rules.at(static_cast<std::size_t>(rule)),
                  lie_of_parent ? fmt::format("; a parent tells lie {}", static_cast<int>(*lie_of_parent)) : "");
  for (const Name& name : held) {
    const bool is_forged = name.kind != Kind::tag && forgeries.contains({name.host, name.object});
    text += fmt::format("there is {}{}\n", describe_name(*this, name), is_forged ? ", forged" : "");
  }
  for (std::size_t number = 0; number <= last_step; ++number)
    text += fmt::format("step {}: {}\n", number, describe_step(*this, steps[number]));
  if (hub) text += hub->describe(last_step) + (has_peer_key ? "all have the peer key\n" : "");
  return text;
}

}  // namespace translucent::model
