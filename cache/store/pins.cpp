#include "cache/store/pins.h"

#include <mutex>

#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {

Result<> Pins::check_name(std::string_view name) {
  const auto is_plain = [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '_' || c == '.'; };
  if (!name.empty() && name.size() <= 64 && std::ranges::all_of(name, is_plain)) return {};
  return error("'{:.80}' is no name for a pin; use up to 64 letters, digits, dots, dashes and underscores",
               printable(name));
}

bool Pins::has(std::uint64_t url_hash) {
  if (is_empty()) return false;
  const std::shared_lock lock{mutex_};
  return objects_.contains(url_hash) || held_.has(url_hash, Clock::now());
}

void Pins::release(std::uint64_t url_hash) {
  held_.remove(url_hash);
  ++releases_;
}

Result<> Pins::add(const std::string& name, std::uint64_t url_hash, std::uint64_t bytes, std::uint64_t most_bytes) {
  if (auto checked = check_name(name); !checked) return checked;
  const std::scoped_lock lock{mutex_};
  const auto known = objects_.find(url_hash);
  const std::uint64_t growth = bytes - std::min(bytes, known != objects_.end() ? known->second.bytes : 0);
  if (growth > most_bytes - std::min<std::uint64_t>(most_bytes, bytes_))
    return error("pins may take only four fifths of the disks; unpin something, or raise --disk-size");
  const bool is_new = !pins_.contains(name) || !pins_[name].contains(url_hash);
  if (is_new && entries_ == max_entries) return error("all pins together may have only {} objects", max_entries);

  Object& object = objects_[url_hash];
  object.bytes += growth;
  bytes_ += growth;
  if (is_new) {
    pins_[name].insert(url_hash);
    ++object.pins;
    ++entries_;
  }
  has_changed_ = true;
  return {};
}

std::optional<Pins::Summary> Pins::remove(const std::string& name) {
  const std::scoped_lock lock{mutex_};
  const auto pin = pins_.extract(name);
  if (!pin) return std::nullopt;
  const Summary summary = summary_of(name, pin.mapped());
  for (const std::uint64_t url_hash : pin.mapped()) {
    Object& object = objects_.at(url_hash);
    if (--object.pins > 0) continue;
    bytes_ -= object.bytes;
    objects_.erase(url_hash);
  }
  entries_ -= summary.objects;
  ++releases_;
  has_changed_ = true;
  return summary;
}

Pins::Summary Pins::summary_of(const std::string& name, const Hashes& hashes) const {
  Summary summary{name, hashes.size()};
  for (const std::uint64_t url_hash : hashes) summary.bytes += objects_.at(url_hash).bytes;
  return summary;
}

std::vector<Pins::Summary> Pins::list() const {
  const std::shared_lock lock{mutex_};
  std::vector<Summary> all;
  all.reserve(pins_.size());
  for (const auto& [name, hashes] : pins_) all.push_back(summary_of(name, hashes));
  return all;
}

bool Pins::is_in(const std::string& name, std::uint64_t url_hash) const {
  const std::shared_lock lock{mutex_};
  const auto pin = pins_.find(name);
  return pin != pins_.end() && pin->second.contains(url_hash);
}

std::size_t Pins::load(std::string_view text) {
  std::size_t damaged = 0;
  for (const auto line : split(text, "\r\n")) {
    const auto words = split(line);
    const auto url_hash = words.size() == 3 ? parse_number<std::uint64_t>(words[1]) : std::nullopt;
    const auto bytes = url_hash ? parse_number<std::uint64_t>(words[2]) : std::nullopt;
    damaged += bytes && add(std::string{words[0]}, *url_hash, *bytes, UINT64_MAX) ? 0 : 1;
  }
  return damaged;
}

std::string Pins::to_text() const {
  const std::shared_lock lock{mutex_};
  std::string text;
  for (const auto& [name, hashes] : pins_) {
    for (const std::uint64_t url_hash : hashes)
      text += fmt::format("{} {} {}\n", name, url_hash, objects_.at(url_hash).bytes);
  }
  return text;
}

}  // namespace translucent::cache
