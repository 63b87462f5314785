#include "tests/model/hub_history.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <utility>

#include "tests/soak/dice.h"

namespace translucent::model {
namespace {

struct MemberState {
  bool runs = true;
  bool is_listed = true;
  bool is_draining = false;
  bool gets_lists = true;
};

Change toggle(bool& state, Change off, Change on) {
  return std::exchange(state, !state) ? off : on;
}

Change make_change(soak::Dice& dice, MemberState& member) {
  if (!member.runs) return toggle(member.runs, Change::none, any_of(dice, {Change::start, Change::start_empty}));
  if (!member.is_listed) return toggle(member.is_listed, Change::unlist, Change::list);
  switch (dice.below(9)) {
    case 0:
    case 1:
    case 2: return toggle(member.runs, any_of(dice, {Change::kill, Change::kill, Change::stop}), Change::none);
    case 3: return Change::freeze;
    case 4: return toggle(member.is_listed, Change::unlist, Change::list);
    case 5:
    case 6: return toggle(member.is_draining, Change::undrain, Change::drain);
    default: return toggle(member.gets_lists, Change::withhold_lists, Change::pass_lists);
  }
}

}  // namespace

HubHistory HubHistory::from_seed(std::uint64_t seed, std::size_t step_count) {
  soak::Dice dice{~seed};
  HubHistory history{.copies = any_of(dice, {1U, 2U}), .has_split_lists = dice.one_in(4)};
  std::array<MemberState, hub_size> members{};
  members.back().is_listed = false;
  while (history.steps.size() < step_count) {
    HubStep step{.member = static_cast<unsigned>(dice.below(hub_size)), .is_early = dice.one_in(3)};
    // Or most that go would never come back.
    if (const auto* gone = std::ranges::find(members, false, &MemberState::runs);
        gone != members.end() && dice.one_in(2)) {
      step.member = gone - members.begin();
    }
    // In the first step, the members learn their list.
    if (!history.steps.empty() && !dice.one_in(4)) step.change = make_change(dice, members.at(step.member));
    for (unsigned member = 0; member < hub_size; ++member) {
      if (members.at(member).runs && (member != step.member || step.change == Change::none))
        step.bystanders.push_back(member);
    }
    history.steps.push_back(std::move(step));
  }
  return history;
}

std::string HubHistory::describe(std::size_t last_step) const {
  constexpr std::array changes{"",
                               "is killed",
                               "is stopped",
                               "is frozen",
                               "starts",
                               "starts with an empty disk",
                               "is drained",
                               "is no longer drained",
                               "is listed",
                               "is no longer listed",
                               "gets no more lists",
                               "gets lists again"};
  std::string text =
      fmt::format("the hub has --mesh-copies {}{}\n", copies, has_split_lists ? ", and split lists" : "");
  for (std::size_t number = 0; number <= last_step; ++number) {
    const HubStep& step = steps[number];
    if (step.change == Change::none) continue;
    text += fmt::format("{} step {}: member {} {}\n", step.is_early ? "before" : "during", number, step.member,
                        changes.at(static_cast<std::size_t>(step.change)));
  }
  return text;
}

}  // namespace translucent::model
