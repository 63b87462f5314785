#include "cli/service_settings.h"

#include "common/error.h"
#include "common/host_port.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

// apt would take a file of roots in place of the system's, so the authority has to go among those.
ServiceSettings for_apt(const std::string& cache, const std::string& ca_file) {
  return {"/etc/apt/apt.conf.d/90translucent",
          fmt::format("Acquire::http::Proxy \"http://{0}\";\nAcquire::https::Proxy \"http://{0}\";\n", cache),
          ca_file.empty() ? ""
                          : fmt::format("to trust the cache, run: cp {} "
                                        "/usr/local/share/ca-certificates/translucent.crt && update-ca-certificates",
                                        ca_file)};
}

ServiceSettings for_containerd(const std::string& cache, std::span<const RegistryName> registries) {
  constexpr std::string_view capabilities = "  capabilities = [\"pull\", \"resolve\"]\n";
  if (registries.empty())
    return {"/etc/containerd/certs.d/_default/hosts.toml",
            fmt::format("[host.\"http://{}\"]\n{}", cache, capabilities)};
  const auto& [name, host] = registries.front();
  return {fmt::format("/etc/containerd/certs.d/{}/hosts.toml", name),
          fmt::format("server = \"https://{0}\"\n\n[host.\"http://{1}/v2/{0}\"]\n{2}  override_path = true\n", host,
                      cache, capabilities)};
}

ServiceSettings for_podman(const std::string& cache, std::span<const RegistryName> registries) {
  std::string text;
  for (const auto& [name, host] : registries) {
    text +=
        fmt::format("{}[[registry]]\nlocation = \"{}\"\n\n[[registry.mirror]]\nlocation = \"{}/{}\"\ninsecure = true\n",
                    text.empty() ? "" : "\n", name, cache, host);
  }
  return {"/etc/containers/registries.conf.d/translucent.conf", text};
}

}  // namespace

Result<Service> parse_service(std::string_view text) {
  constexpr std::array<std::string_view, 4> names{"apt", "containerd", "dockerd", "podman"};
  const auto* const known = std::ranges::find(names, text == "docker"                        ? "dockerd"
                                                     : text == "skopeo" || text == "buildah" ? "podman"
                                                                                             : text);
  if (known == names.end())
    return error("'{}' is none of apt, containerd, dockerd and podman; other clients need no --for", text);
  return static_cast<Service>(known - names.begin());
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

Result<ServiceSettings> settings_of(Service service, const std::string& cache, std::span<const RegistryName> registries,
                                    const std::string& ca_file) {
  switch (service) {
    case Service::apt: return for_apt(cache, ca_file);
    case Service::containerd:
      if (registries.size() > 1)
        return error("containerd has a file for each registry; give one --registry, or none for all");
      return for_containerd(cache, registries);
    case Service::podman:
      if (registries.empty()) return error("podman has a mirror for each registry; name them with --registry");
      return for_podman(cache, registries);
    case Service::dockerd: break;
  }
  return ServiceSettings{
      "/etc/docker/daemon.json",
      fmt::format("{{\n  \"registry-mirrors\": [\"http://{0}\"],\n  \"insecure-registries\": [\"{0}\"]\n}}\n", cache),
      "the cache needs --default-registry with Docker Hub's host"};
}

}  // namespace translucent::cli
