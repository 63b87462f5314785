#include "cache/protocols/git_commands.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "common/text.h"
#include "common/tls/certificate.h"

namespace translucent::git {
namespace {

constexpr std::size_t length_size = 4;
constexpr std::size_t longest_packet = 65'520;

bool is_object_id(std::string_view text, const Fetch& fetch) {
  return text.size() == (fetch.is_sha256() ? 64 : 40) &&
         text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

/// A sparse filter may name a ref.
bool is_fixed_filter(std::string_view filter) {
  if (filter.starts_with("combine:")) filter = cut(filter, ':').second;
  return !filter.empty() && std::ranges::all_of(split(filter, "+"), [](std::string_view each) {
    return each == "blob:none" || each.starts_with("blob:limit=") || each.starts_with("tree:") ||
           each.starts_with("object:type=");
  });
}

bool take_capability(std::string_view line, Fetch& fetch) {
  const auto [name, value] = cut(line, '=');
  if (name != "object-format") return name == "agent" || name == "session-id";
  if (!fetch.object_format.empty()) return false;
  fetch.object_format = value;
  return value == "sha1" || value == "sha256";
}

bool take_argument(std::string_view line, Fetch& fetch) {
  constexpr std::array switches{"deepen-relative", "done",         "include-tag", "no-progress",
                                "ofs-delta",       "sideband-all", "thin-pack",   "wait-for-done"};
  const auto [name, value] = cut(line, ' ');
  bool is_known = std::ranges::find(switches, line) != switches.end();
  if (name == "want" || name == "shallow") {
    is_known = is_object_id(value, fetch);
    fetch.objects.emplace(value);
  } else if (name == "deepen" || name == "deepen-since" || name == "filter") {
    // Of two, the order would count.
    is_known = (name == "filter" ? is_fixed_filter(value) : parse_number<std::uint64_t>(value).has_value()) &&
               !fetch.has_any(name);
  }
  fetch.arguments.emplace(line);
  return is_known;
}

std::string packet_of(std::string_view line) {
  return fmt::format("{:04x}{}\n", length_size + line.size() + 1, line);
}

}  // namespace

Packet Packet::take(std::string_view& bytes) {
  if (bytes.size() < length_size) return {Kind::incomplete};
  std::size_t length = 0;
  const std::string_view digits = bytes.substr(0, length_size);
  if (std::from_chars(digits.begin(), digits.end(), length, 16).ptr != digits.end() || length == 2 || length == 3 ||
      length > longest_packet)
    return {Kind::malformed};
  if (bytes.size() < length) return {Kind::incomplete};
  const Kind kind = length == 0 ? Kind::flush : length == 1 ? Kind::delimiter : Kind::data;
  length = std::max(length, length_size);
  const Packet packet{kind, bytes.substr(length_size, length - length_size)};
  bytes.remove_prefix(length);
  return packet;
}

std::optional<Fetch> Fetch::parse(std::string_view body) {
  using enum Packet::Kind;
  if (body.size() > max_command_size || Packet::take(body).line() != "command=fetch") return std::nullopt;
  Fetch fetch;
  Packet packet;
  while ((packet = Packet::take(body)).kind == data) {
    if (!take_capability(packet.line(), fetch)) return std::nullopt;
  }
  if (packet.kind != delimiter) return std::nullopt;
  while ((packet = Packet::take(body)).kind == data) {
    if (!take_argument(packet.line(), fetch)) return std::nullopt;
  }
  const bool is_whole = packet.kind == flush && body.empty() && fetch.has("done") && !fetch.objects.empty();
  return is_whole ? std::optional{std::move(fetch)} : std::nullopt;
}

bool Fetch::has_any(std::string_view name) const {
  const std::string start = fmt::format("{} ", name);
  const auto found = arguments.lower_bound(start);
  return found != arguments.end() && found->starts_with(start);
}

std::string Fetch::meaning() const {
  std::string text = is_sha256() ? "sha256" : "sha1";
  for (const std::string& argument : arguments) text += packet_of(argument);
  return text;
}

std::string ls_refs(const Fetch& fetch, std::span<const std::string_view> prefixes) {
  std::string command = packet_of("command=ls-refs");
  if (!fetch.object_format.empty()) command += packet_of("object-format=" + fetch.object_format);
  command += "0001" + packet_of("peel");
  for (const auto prefix : prefixes) command += packet_of(fmt::format("ref-prefix {}", prefix));
  return command + "0000";
}

RefList::State RefList::add(std::string_view bytes) {
  if (state_ == State::malformed) return state_;
  pending_ += bytes;
  std::string_view rest = pending_;
  while (state_ == State::unfinished) {
    const Packet packet = Packet::take(rest);
    if (packet.kind == Packet::Kind::incomplete) break;
    state_ = after(packet);
  }
  if (state_ == State::whole && !rest.empty()) state_ = State::malformed;
  pending_.erase(0, pending_.size() - rest.size());
  return state_;
}

RefList::State RefList::after(const Packet& packet) {
  constexpr std::string_view peeled = "peeled:";
  if (packet.kind == Packet::Kind::flush) return State::whole;
  const auto words = split(packet.line(), " ");
  if (words.size() < 2 || !is_object_id(words[0], fetch_)) return State::malformed;
  unseen_.erase(words[0]);
  for (const auto attribute : std::span{words}.subspan(2)) {
    if (!attribute.starts_with(peeled)) continue;
    unseen_.erase(attribute.substr(peeled.size()));
    if (words[1].starts_with("refs/tags/")) tags_ = sha256_of(fmt::format("{} {} {}", tags_, words[0], words[1]));
  }
  return State::unfinished;
}

}  // namespace translucent::git
