#include "tests/model/history.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "tests/soak/dice.h"

namespace translucent::model {
namespace {

using soak::Dice;

Resource make_resource(Dice& dice, std::uint64_t seed) {
  Resource resource{.path = fmt::format("/{}/{}", seed, dice.one_in(6) ? "InRelease" : "page"),
                    .size = dice.one_in(8) ? 2'200'000 : 200 + dice.below(3000)};
  resource.cache_control = any_of(dice, {"", "", "", "max-age=3600", "max-age=3600", "public, max-age=3600",
                                         "max-age=0", "max-age=0, must-revalidate", "public, max-age=0", "no-cache",
                                         "max-age=3600, no-cache=\"Set-Cookie\"", "private, max-age=3600", "no-store"});
  resource.personal = any_of(dice, {Personal::nothing, Personal::api_key, Personal::api_key, Personal::cookie,
                                    Personal::authorization, Personal::language});
  resource.has_vary =
      resource.personal == Personal::language || (resource.personal != Personal::nothing && dice.one_in(3));
  resource.sets_cookie = dice.one_in(4);
  resource.validator = any_of(dice, {Validator::none, Validator::tag, Validator::tag, Validator::tag, Validator::date,
                                     Validator::date, Validator::unstable_tag, Validator::lying_tag});
  resource.ranges =
      any_of(dice, {Ranges::served, Ranges::served, Ranges::served, Ranges::ignored, Ranges::mislabelled});
  return resource;
}

Ask make_ask(Dice& dice, const Resource& resource, unsigned version) {
  Ask ask{.method = dice.one_in(15) ? "HEAD" : "GET"};
  if (resource.personal != Personal::nothing) ask.user = any_of(dice, {"", "ann", "ann", "bob", "bob"});
  ask.hides_user = !ask.user.empty() && dice.one_in(6);
  if (dice.one_in(4)) ask.cache_control = any_of(dice, {"no-cache", "max-age=0", "max-stale", "no-store"});
  if (ask.method == "GET" && dice.one_in(resource.size > 10'000 ? 2 : 5)) {
    // Long enough to hold a whole line.
    const std::uint64_t start = dice.one_in(3) ? 0 : dice.below(resource.size - 100);
    ask.range = {start, dice.one_in(3) ? resource.size : start + 100 + dice.below(resource.size - start - 99)};
  }
  if (resource.validator == Validator::tag && dice.one_in(5)) {
    ask.held_tag = resource.tag(version - dice.below(2), ask.audience());
  }
  return ask;
}

}  // namespace

std::string Resource::personal_field() const {
  constexpr std::array names{"X-Nobody", "X-Api-Key", "Cookie", "Authorization", "Accept-Language"};
  return names.at(static_cast<std::size_t>(personal));
}

std::string Resource::tag(unsigned version, std::string_view audience) const {
  return fmt::format("\"{}-{}-{}\"", size, version, audience);
}

std::string Resource::body(unsigned version, std::string_view audience, std::uint64_t start,
                           std::uint64_t count) const {
  // Its length is a prime, so that no shift by whole slices goes unseen.
  const std::string line = fmt::format("{:<46}\n", fmt::format("{} version {} for '{}'", path, version, audience));
  std::string bytes = line;
  while (bytes.size() < count + line.size()) bytes += bytes;
  return bytes.substr(start % line.size(), count);
}

std::string Ask::text(const Resource& resource) const {
  std::string text = fmt::format("{} http://origin{} HTTP/1.1\r\nHost: origin\r\n", method, resource.path);
  if (!user.empty()) text += fmt::format("{}: {}\r\n", resource.personal_field(), user);
  if (hides_user) text += fmt::format("Connection: {}\r\n", resource.personal_field());
  if (!cache_control.empty()) text += fmt::format("Cache-Control: {}\r\n", cache_control);
  if (range) text += fmt::format("Range: bytes={}-{}\r\n", range->first, range->second - 1);
  if (!held_tag.empty()) text += fmt::format("If-None-Match: {}\r\n", held_tag);
  return text + "\r\n";
}

History History::from_seed(std::uint64_t seed) {
  Dice dice{seed};
  History history{make_resource(dice, seed)};
  OriginState origin{.is_missing = dice.one_in(8)};
  for (int count = 0; count < 8; ++count) {
    if (count > 0 && dice.one_in(4)) origin = {.version = origin.version + 1, .is_missing = dice.one_in(8)};
    origin.health = count > 0 && dice.one_in(6) ? static_cast<Health>(1 + dice.below(3)) : Health::well;
    Step step{origin};
    if (origin.health == Health::well && !origin.is_missing && dice.one_in(15)) {
      step.asks = {{.method = "DELETE"}};
    } else {
      const std::uint64_t clients = dice.one_in(2) ? 1 : 2 + dice.below(3);
      while (step.asks.size() < clients) step.asks.push_back(make_ask(dice, history.resource, origin.version));
    }
    history.steps.push_back(std::move(step));
  }
  return history;
}

std::string History::describe(std::size_t last_step) const {
  constexpr std::array validators{"none", "tag", "date", "unstable tag", "lying tag"};
  constexpr std::array ranges{"served", "ignored", "mislabelled"};
  constexpr std::array healths{"well", "hangs up", "says 503", "cuts bodies"};
  std::string text = fmt::format("{} has {} bytes, Cache-Control '{}', depends on {}{}{}; validator: {}; ranges: {}\n",
                                 resource.path, resource.size, resource.cache_control, resource.personal_field(),
                                 resource.has_vary ? " with Vary" : "", resource.sets_cookie ? ", sets a cookie" : "",
                                 validators.at(static_cast<std::size_t>(resource.validator)),
                                 ranges.at(static_cast<std::size_t>(resource.ranges)));
  for (std::size_t number = 0; number <= last_step; ++number) {
    const auto& [origin, asks] = steps[number];
    text += fmt::format("step {}: version {}{}, the origin {}\n", number, origin.version,
                        origin.is_missing ? " is missing" : "", healths.at(static_cast<std::size_t>(origin.health)));
    for (const Ask& ask : asks) {
      std::string line = ask.text(resource);
      std::erase(line, '\r');
      std::ranges::replace(line, '\n', '|');
      text += fmt::format("    {}\n", line);
    }
  }
  return text;
}

}  // namespace translucent::model
