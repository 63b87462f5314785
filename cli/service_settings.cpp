#include "cli/service_settings.h"

#include <set>

#include "common/error.h"
#include "common/formats/catalog.h"
#include "common/host_port.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

bool is_service(const formats::Tool& tool) {
  return !tool.file.path.empty() || !tool.file_for_registry.path.empty();
}

/// What the operator has to list for a tool of this format.
std::string hosts_advice(const formats::Format& format) {
  if (format.public_sites.empty()) return fmt::format("the hosts that '{}' prints", format.hosts_command);
  std::vector<std::string_view> hosts;
  for (const auto& site : format.public_sites) hosts.insert(hosts.end(), site.hosts.begin(), site.hosts.end());
  return fmt::format("its hosts, such as {}", fmt::join(hosts, ", "));
}

RegistryName registry_of(const formats::PublicSite& site) {
  return {std::string{site.known_as.empty() ? site.hosts.front() : site.known_as}, std::string{site.hosts.front()}};
}

Error registries_needed(const Service& service) {
  std::string examples;
  for (const formats::PublicSite& site : service.format->public_sites) {
    const auto [name, host] = registry_of(site);
    examples += fmt::format(" --registry {}{}", name == host ? "" : name + "=", host);
  }
  return error("{} has a mirror for each registry; name them with --registry, as in{}", service.tool->names.front(),
               examples);
}

}  // namespace

Result<Service> parse_service(std::string_view text) {
  std::set<std::string_view> services;
  for (const auto& [tool, format] : formats::known_tools()) {
    if (is_service(tool)) services.insert(tool.names.front());
    if (std::ranges::count(tool.names, text) == 0 || format == nullptr) continue;
    if (is_service(tool)) return Service{&tool, format};
    return error("{} needs no --for; use 'translucent run', and have the cache --decrypt {}", text,
                 hosts_advice(*format));
  }
  return error("'{}' is none of {}; other clients need no --for", text, fmt::join(services, ", "));
}

Result<RegistryName> RegistryName::parse(std::string_view text) {
  const auto [name, host] = cut(text, '=');
  const RegistryName registry{std::string{name}, std::string{host.empty() ? name : host}};
  const auto is_host = [](const std::string& part) {
    return part.find_first_of("\"\\/") == std::string::npos && HostPort::Parser{443}(part);
  };
  return is_host(registry.name) && is_host(registry.host) ? Result<RegistryName>{registry}
                                                          : error("'{}' is not HOST or NAME=HOST", text);
}

Result<ServiceSettings> settings_of(const Service& service, SettingValues values,
                                    std::span<const RegistryName> registries) {
  const formats::Tool& tool = *service.tool;
  const bool is_for_each = !registries.empty() && !tool.file_for_registry.path.empty();
  const formats::ConfigFile& file = is_for_each ? tool.file_for_registry : tool.file;
  if (file.path.empty()) return registries_needed(service);

  std::vector<RegistryName> named{registries.begin(), registries.end()};
  const auto* const only_site = formats::public_site_of(tool.only_site);
  if (!is_for_each) named = {only_site != nullptr ? registry_of(*only_site) : RegistryName{}};
  ServiceSettings settings;
  for (const RegistryName& registry : named) {
    values.registry = registry.name;
    values.registry_host = registry.host;
    if (!settings.file.empty() && file.path != settings.file)
      return error("{} has a file for each registry; give one --registry, or none for all", tool.names.front());
    settings.file = values.fill(file.path);
    settings.text += (settings.text.empty() ? "" : "\n") + values.fill(file.text);
  }
  if (values.meet(file.advice_when)) settings.advice = values.fill(file.advice);
  if (values.cache.login && file.text.find("{proxy}") == std::string_view::npos) {
    settings.advice += fmt::format("{}{} cannot log in to a mirror, so let its address in with --access",
                                   settings.advice.empty() ? "" : "; ", tool.names.front());
  }
  return settings;
}

}  // namespace translucent::cli
