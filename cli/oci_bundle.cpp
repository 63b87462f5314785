#include "cli/oci_bundle.h"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <sys/xattr.h>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

std::string string_at(const boost::json::value& value, std::string_view key) {
  return value.at(key).as_string().c_str();
}

/// Under SELinux, a container reads only files that have its label.
void give_label(const std::filesystem::path& directory, const std::string& label) {
  std::vector<std::filesystem::path> files{std::filesystem::directory_iterator{directory}, {}};
  files.push_back(directory);
  for (const auto& file : files)
    checked(setxattr(file.c_str(), "security.selinux", label.data(), label.size(), 0), "label the container's files");
}

}  // namespace

std::optional<std::filesystem::path> OciBundle::named_in(std::span<const std::string> command) {
  const auto option = std::ranges::find(command, "--bundle");
  if (command.end() - option < 2) return std::nullopt;
  return std::filesystem::absolute(option[1]);
}

OciBundle::OciBundle(std::filesystem::path directory)
    : directory_{std::move(directory)},
      config_{boost::json::parse(valid(read_small_file(directory_ / "config.json"))).as_object()} {}

Environment OciBundle::own_variables() const {
  Environment variables;
  const auto* const list = config_.at("process").as_object().if_contains("env");
  if (list == nullptr) return variables;
  for (const auto& entry : list->as_array()) {
    const auto [name, value] = cut(entry.as_string().c_str(), '=');
    variables[std::string{name}] = value;
  }
  return variables;
}

Surroundings OciBundle::surroundings() const {
  return {directory_ / string_at(config_.at("root"), "path"), string_at(config_.at("process"), "cwd"), own_variables()};
}

bool OciBundle::has_own_network() const {
  return std::ranges::any_of(config_.at("linux").at("namespaces").as_array(),
                             [](const auto& entry) { return string_at(entry, "type") == "network"; });
}

TrustFiles::Place OciBundle::place_for_files() const {
  // /dev is the container's own file system in memory, so the mount point is not made in the image.
  return {directory_ / "translucent", "/dev/translucent"};
}

void OciBundle::add(const Environment& variables) {
  const TrustFiles::Place place = place_for_files();
  if (const auto* const label = config_.at("linux").as_object().if_contains("mountLabel"))
    give_label(place.directory, label->as_string().c_str());
  // Making it read-only can fail in a user namespace, and nothing on the host reads these files again.
  config_.at("mounts").as_array().push_back(boost::json::object{{"destination", place.seen_as.string()},
                                                                {"type", "bind"},
                                                                {"source", place.directory.string()},
                                                                {"options", boost::json::array{"bind"}}});

  Environment all = variables;
  all.merge(own_variables());
  auto& list = config_.at("process").as_object()["env"].emplace_array();
  for (const auto& [name, value] : all) list.emplace_back(fmt::format("{}={}", name, value));
  replace_file(directory_ / "config.json", boost::json::serialize(config_), 0600);
}

}  // namespace translucent::cli
