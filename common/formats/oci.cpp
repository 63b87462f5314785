// Container registries (the OCI distribution specification). registry_path.h takes their URLs apart.
#include "common/formats/format.h"

namespace translucent::formats {
namespace {

Tool containerd_tool() {
  return {.names = {"containerd"},
          .file = {"/etc/containerd/certs.d/_default/hosts.toml", R"([host."http://{cache}"]
  capabilities = ["pull", "resolve"]
)"},
          .file_for_registry = {"/etc/containerd/certs.d/{registry}/hosts.toml", R"(server = "https://{registry_host}"

[host."http://{cache}/v2/{registry_host}"]
  capabilities = ["pull", "resolve"]
  override_path = true
)"}};
}

Tool dockerd_tool() {
  return {.names = {"dockerd", "docker"},
          .file = {"/etc/docker/daemon.json", R"({{
  "registry-mirrors": ["http://{cache}"],
  "insecure-registries": ["{cache}"]
}}
)",
                   "the cache needs --default-registry {registry_host}"},
          .only_site = "docker.io"};
}

/// These hand their proxy on to a container, which would not trust the cache. So only our runtime gives it one, along
/// with the roots. A container that this runtime does not create goes direct.
std::vector<Launcher> builders() {
  constexpr std::string_view no_proxy = "--http-proxy=false";
  constexpr std::string_view runtime = "--runtime={runtime}";
  return {{.programs = {"podman"},
           // podman would need the runtime for as long as a container exists, and ours is a temporary file.
           .additions = {{{"build"}, {no_proxy, runtime}}, {{"run", "create"}, {no_proxy}}},
           .passed_over = {"buildx", "builder", "container", "image", "--debug", "-D", "--remote", "-r", "--noout",
                           "--syslog", "--transient-store"},
           .unless = no_proxy,
           .runtime_query = "info --format '{{if not .Host.ServiceIsRemote}}{{.Host.OCIRuntime.Path}}{{end}}'"},
          {.programs = {"buildah"},
           .additions = {{{"build", "bud", "build-using-dockerfile"}, {no_proxy, runtime}},
                         {{"from"}, {no_proxy}},
                         {{"run"}, {runtime}}},
           .passed_over = {"--debug"},
           .unless = no_proxy,
           .runtime_query = "info --format '{{.host.OCIRuntime}}'"}};
}

Tool podman_tool() {
  return {.names = {"podman", "skopeo", "buildah"},
          .launchers = builders(),
          .file_for_registry = {"/etc/containers/registries.conf.d/translucent.conf", R"([[registry]]
location = "{registry}"

[[registry.mirror]]
location = "{cache}/{registry_in_path}"
insecure = true
)"}};
}

}  // namespace

Format oci() {
  return {
      .name = "oci",
      .protocol = Protocol::registry,
      .shapes =
          {
              {FileKind::by_hash, R"(^\w+://[^/]+/v2/[^?]+/(blobs|manifests)/sha(256|512):[0-9a-f]+(\?|$))"},
              {FileKind::index,
               R"(^\w+://[^/]+/v2/[^?]+/(tags/list|(manifests|referrers)/[^/?]+|blobs/uploads/[^/?]*)(\?|$))"},
              {FileKind::index, R"(^\w+://[^/]+/v2/(_catalog)?(\?|$))", true},
              {.kind = FileKind::index, .pattern = R"(^\w+://[^/]+/v2/$)", .is_last_resort = true},
              {FileKind::index, R"([?&]scope=repository(:|%3[Aa]))"},
          },
      .clients = {"buildah", "buildkit", "containerd", "containers", "crane", "cri-o", "docker", "go-containerregistry",
                  "helm", "jib", "kaniko", "libpod", "nerdctl", "ollama", "oras", "podman", "regclient", "skopeo"},
      // A request for a token names the repository, which may be private.
      .secret = R"([?&]scope=repository.*)",
      .public_sites = {{{"registry-1.docker.io"}, "docker.io", "library"},
                       {{"ghcr.io"}},
                       {{"quay.io"}},
                       {{"registry.k8s.io"}}},
      .tools = {containerd_tool(), dockerd_tool(), podman_tool()}};
}

}  // namespace translucent::formats
