// `translucent run` and `translucent env`: a command's downloads go through the nearest cache, if there is one.
#include <unistd.h>

#include "cli/cache_search.h"
#include "cli/client_settings.h"
#include "cli/commands.h"
#include "cli/launchers.h"
#include "cli/oci_bundle.h"
#include "cli/service_settings.h"
#include "common/error.h"
#include "common/secrets.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

constexpr std::size_t max_targets = 8;
/// No host has it (RFC 5737), so a query toward it follows the default route.
constexpr std::string_view any_origin = "http://192.0.2.1/";

/// Where to look for a cache: toward what the user has named, or else toward what the command is likely to ask for.
std::vector<Target> targets_of(std::vector<Target> given, std::span<const std::string> command,
                               std::span<const Certificate> roots) {
  if (!given.empty()) return given;
  std::vector<std::string> urls;
  for (const std::string& word : command) urls.push_back(word.substr(std::min(word.find("http"), word.size())));
  for (const Certificate& root : roots) {
    for (const std::string& host : permitted_names_of(root)) urls.push_back(fmt::format("https://{}/", host));
  }

  for (const std::string& url : urls) {
    const auto target = Target::parse(url);
    const bool is_new = target && std::ranges::count(given, target->host, &Target::host) == 0;
    if (is_new && given.size() < max_targets - 1) given.push_back(*target);
  }
  given.push_back(*Target::parse(any_origin));
  return given;
}

bool has_root(std::span<const Certificate> roots, std::string_view fingerprint) {
  return std::ranges::any_of(roots, [&](const Certificate& root) { return fingerprint_of(root) == fingerprint; });
}

/// A cache that is up, and that a command can trust.
struct UsableCache {
  ProxyAddress address;
  /// As the user has given it, or else the same.
  HostPort named;
  std::vector<Certificate> roots;
};

Result<UsableCache> usable_cache(const CacheSearch& search, const std::vector<Target>& toward,
                                 std::span<const std::string> command) {
  std::vector<Certificate> roots;
  if (!search.ca_file().empty()) roots = valid(read_certificates(search.ca_file()));

  const auto& given = search.given_proxy();
  const auto cache = search.live_cache(targets_of(toward, command, roots));
  if (!cache)
    return given ? error("{} does not answer", given->place.to_string()) : error("no router names one; give --proxy");

  if (!cache->authority.empty() && !has_root(roots, cache->authority)) {
    // The system's store may have it, but not every client reads that.
    auto system = read_certificates(Surroundings{}.system_roots());
    if (system)
      std::erase_if(*system, [&](const Certificate& root) { return fingerprint_of(root) != cache->authority; });
    if (!system || system->empty()) {
      return error(
          "{} opens https with an authority that this command would not trust; give its root.pem with --ca-file",
          cache->proxy);
    }
    roots.push_back(system->front());
  }
  ProxyAddress address = search.address_of(cache->proxy);
  // An outer `run` has left the login there.
  const auto inherited = ProxyAddress::parse(Surroundings{}.value_of("https_proxy"));
  if (!address.login && inherited && inherited->place == address.place) address.login = inherited->login;
  return UsableCache{address, given.value_or(address).place, roots};
}

/// Returns the command's variables, and may give it more arguments.
Environment prepare_command(const UsableCache& cache, std::vector<std::string>& command) {
  const Surroundings around;
  const auto files = cache.roots.empty() && !cache.address.login ? nullptr : std::make_unique<TrustFiles>(cache.roots);
  const SettingValues values = setting_values(cache.address, cache.named.host, around, files.get());
  Environment variables = client_settings(values, around, files.get());
  if (cache.roots.empty()) return variables;

  const std::string path = Launchers{values, cache.named, *files}.prepare(command);
  if (path != around.value_of("PATH")) variables["PATH"] = path;
  return variables;
}

void prepare_container(const UsableCache& cache, const std::filesystem::path& directory) {
  OciBundle bundle{directory};
  if (bundle.has_own_network() && valid(IpAddress::parse(cache.address.place.host)).is_loopback())
    fail("the container cannot reach {}; give another of its addresses", cache.address.place.to_string());
  const Surroundings around = bundle.surroundings();
  const TrustFiles files{cache.roots, bundle.place_for_files()};
  bundle.add(client_settings(setting_values(cache.address, cache.named.host, around, &files), around, &files));
}

/// Whatever fails, the command is better off without a cache than not run.
void try_with(const Result<UsableCache>& cache, const std::function<void(const UsableCache&)>& prepare) {
  try {
    if (!cache) fail("{}", cache.error().message);
    prepare(*cache);
  } catch (const std::exception& failure) {
    fmt::print(stderr, "translucent: going without a cache: {}\n", failure.what());
  }
}

/// Returns only if that fails, with the exit code that a shell would give.
int become(std::vector<std::string> command) {
  std::vector<char*> words;
  words.reserve(command.size() + 1);
  for (std::string& word : command) words.push_back(word.data());
  words.push_back(nullptr);
  execvp(words.front(), words.data());
  const int code = errno;
  fmt::print(stderr, "translucent: cannot run {}: {}\n", printable(without_passwords(command.front())),
             errno_text(code));
  return code == ENOENT ? 127 : 126;
}

int print_for(Service service, std::span<const RegistryName> registries, const CacheSearch& search,
              const std::vector<Target>& toward) {
  // The file outlasts this moment, so a cache that the user has named need not be up.
  std::optional<ProxyAddress> cache = search.given_proxy();
  if (!cache) {
    std::vector<std::string> urls;
    for (const RegistryName& registry : registries) urls.push_back(fmt::format("https://{}/", registry.host));
    const auto found = search.live_cache(targets_of(toward, urls, {}));
    if (!found) fail("no router names a cache; give one with --proxy");
    cache = search.address_of(found->proxy);
  }
  const ServiceSettings settings =
      valid(settings_of(service, {.cache = *cache, .ca_file = search.ca_file()}, registries));
  fmt::print("{}", settings.text);
  fmt::print(stderr, "translucent: this belongs in {}\n", settings.file);
  if (!settings.advice.empty()) fmt::print(stderr, "translucent: {}\n", settings.advice);
  return 0;
}

int run_or_print(Invocation& call, std::size_t least_words) {
  CacheSearch search{call};
  std::vector<Target> toward;
  call.options().add_list(
      {"toward", "URL", "look for a cache on the way to this (default: the command's and the authority's hosts)"},
      toward, Target::parse);
  std::optional<Service> service;
  std::vector<RegistryName> registries;
  if (least_words == 0) {
    call.options().add({"for", "apt|containerd|dockerd|podman", "print that program's config file instead"}, service,
                       parse_service);
    call.options().add_list({"registry", "HOST|NAME=HOST",
                             "a registry to pull through the cache; NAME is how images name it, if that differs"},
                            registries, RegistryName::parse);
  }
  bool is_runtime = false;
  if (least_words > 0) {
    call.options().add_switch("oci-runtime", "the command is runc or the like: set up the container that it creates",
                              is_runtime);
  }
  auto command = call.read(least_words, SIZE_MAX);
  if (service) return print_for(*service, registries, search, toward);

  if (is_runtime) {
    if (const auto bundle = OciBundle::named_in(command))
      try_with(usable_cache(search, toward, {}), [&](const UsableCache& cache) { prepare_container(cache, *bundle); });
    return become(command);
  }

  Environment variables;
  try_with(usable_cache(search, toward, command),
           [&](const UsableCache& cache) { variables = prepare_command(cache, command); });
  for (const auto& [name, value] : variables) {
    if (command.empty()) fmt::print("export {}={}\n", name, shell_quoted(value));
    setenv(name.c_str(), value.c_str(), 1);
  }
  return command.empty() ? 0 : become(command);
}

}  // namespace

int run(Invocation& call) {
  return run_or_print(call, 1);
}

int env(Invocation& call) {
  return run_or_print(call, 0);
}

}  // namespace translucent::cli
