// `translucent pins` and `unpin`, and the pinning that `prefill` does.
#include "cli/pins.h"

#include <ranges>

#include "cli/commands.h"
#include "common/daemon/admin_ports.h"
#include "common/formats/projects.h"
#include "common/formats/shapes.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

/// The bytes and the URL of each object on the disks, by what a pin knows it as: that URL, or a digest.
using DiskObjects = std::map<std::string, std::pair<std::uint64_t, std::string>>;

DiskObjects objects_on_disks(const Admin& cache, AdminQuery query, const auto& is_wanted) {
  DiskObjects found;
  Progress progress;
  for (query["page"] = "0"; !query["page"].empty();) {
    const json::value answer = cache.ask("/list", query);
    if (!text_of(answer, "failure").empty()) fail("{}", text_of(answer, "failure"));
    for (const json::value& object : list_of(answer, "objects")) {
      const std::string url = percent_decoded(text_of(object, "url"));
      if (text_of(answer, "tier") != "disk" || is_set(object, "is_partial") || !is_wanted(url)) continue;
      auto& entry = found[is_set(object, "is_public") ? text_of(object, "digest") : url];
      entry = {entry.first + number_of(object, "bytes"), url};
    }
    query["page"] = text_of(answer, "next_page");
    progress.show(fmt::format("Found {}", counted(found.size(), "object")));
  }
  return found;
}

int check_pin(const Admin& cache, const json::array& pins, const std::string& name, bool as_json) {
  const auto* const pin = std::ranges::find(pins, name, [](const json::value& one) { return text_of(one, "name"); });
  if (pin == pins.end()) {
    as_json ? print_json(json::object{}) : fmt::print("There is no pin '{}'.\n", printable(name));
    return exit_negative;
  }
  const DiskObjects held = objects_on_disks(cache, {{"pin", name}}, [](std::string_view) { return true; });
  const std::int64_t objects = number_of(*pin, "objects");
  const std::int64_t missing = std::max<std::int64_t>(0, objects - std::ssize(held));
  Table table{{"SIZE", "URL"}};
  json::array rows;
  for (const auto& [bytes, url] : held | std::views::values) {
    table.add({human_size(bytes), url});
    rows.push_back(json::object{{"url", printable(url)}, {"bytes", bytes}});
  }
  if (as_json) {
    print_json(json::object{{"name", name}, {"stored", rows}, {"missing", missing}});
  } else {
    table.print();
    fmt::print("The disks have {} of its {}.\n", objects - missing, counted(objects, "object"));
  }
  return missing > 0 ? exit_negative : 0;
}

}  // namespace

Pinner::Pinner(const Admin& cache, std::string name) : cache_{cache}, name_{std::move(name)} {
  if (!cache_.status().as_object().contains("pinned_bytes"))
    fail("this cache is of a release that has no pins; upgrade it");
  if (const auto checked = ask("/hold", {}); !checked) fail("{}", checked.error().message);
}

Result<> Pinner::ask(std::string_view path, AdminQuery query) const {
  query["name"] = name_;
  try {
    const auto answer = cache_.attempt(path, query);
    return answer ? Result<>{} : answer.error();
  } catch (const std::runtime_error& failure) {
    return Error{failure.what()};
  }
}

Result<> Pinner::add(const std::string& item, std::uint64_t bytes) {
  if (auto added = ask("/pin", {{"url", item}, {"bytes", std::to_string(bytes)}}); !added) return added;
  const formats::KnownShape* const known = formats::shape_of(item);
  const auto project = known != nullptr ? formats::project_of_file(known->format, item) : std::nullopt;
  const std::scoped_lock lock{mutex_};
  if (project) projects_[&known->format].insert(*project);
  return {};
}

bool Pinner::leads_to_a_file(std::string_view url) const {
  return std::ranges::any_of(projects_, [&](const auto& of_format) {
    const auto project = formats::project_of_index(*of_format.first, url);
    return project && (project->empty() || of_format.second.contains(*project));
  });
}

std::size_t Pinner::finish() {
  DiskObjects indexes;
  if (has_packages()) indexes = objects_on_disks(cache_, {}, std::bind_front(&Pinner::leads_to_a_file, this));
  for (const auto& [item, index] : indexes)
    cache_.ask("/pin", {{"name", name_}, {"url", item}, {"bytes", std::to_string(index.first)}, {"listed", "true"}});
  cache_.ask("/pins", {{"save", "true"}});
  return indexes.size();
}

int pins(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  call.offer_json();
  const auto words = call.read(0, 1);
  const json::value answer = cache.ask("/pins", {});
  if (!words.empty()) return check_pin(cache, list_of(answer, "pins"), words.front(), call.wants_json());
  Table table{{"NAME", "OBJECTS", "SIZE"}};
  for (const json::value& pin : list_of(answer, "pins"))
    table.add({text_of(pin, "name"), text_of(pin, "objects"), human_size(number_of(pin, "bytes"))});
  if (call.wants_json()) {
    print_json(answer);
  } else if (table.is_empty()) {
    fmt::print("Nothing is pinned.\n");
  } else {
    table.print();
    fmt::print("Together they take {} of the {} that pins may.\n", human_size(number_of(answer, "bytes")),
               human_size(number_of(answer, "room")));
  }
  return table.is_empty() ? exit_negative : 0;
}

int unpin(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  call.offer_json();
  const std::string name = call.read(1, 1).front();
  const json::value answer = cache.ask("/unpin", {{"name", name}});
  const bool was_there = !text_of(answer, "name").empty();
  if (call.wants_json()) {
    print_json(answer);
  } else if (was_there) {
    fmt::print("Unpinned {}, {}.\n", counted(number_of(answer, "objects"), "object"),
               human_size(number_of(answer, "bytes")));
  } else {
    fmt::print("There is no pin '{}'.\n", printable(name));
  }
  return was_there ? 0 : exit_negative;
}

}  // namespace translucent::cli
