// `translucent run` and `translucent env`: a command's downloads go through the nearest cache, if there is one.
#include <unistd.h>

#include "cli/cache_search.h"
#include "cli/client_settings.h"
#include "cli/commands.h"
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

/// Empty, with the reason on stderr, if the command is better off without a cache.
Environment settings_for(const CacheSearch& search, const std::vector<Target>& toward,
                         std::span<const std::string> command) {
  const auto go_without = [](std::string_view reason) {
    fmt::print(stderr, "translucent: going without a cache: {}\n", reason);
    return Environment{};
  };
  std::vector<Certificate> roots;
  if (!search.ca_file().empty()) roots = valid(read_certificates(search.ca_file()));

  const auto& given = search.given_proxy();
  const auto cache = search.live_cache(targets_of(toward, command, roots));
  if (!cache)
    return go_without(given ? fmt::format("{} does not answer", given->place.to_string())
                            : "no router names one; give --proxy");

  if (!cache->authority.empty() && !has_root(roots, cache->authority)) {
    // The system's store may have it, but not every client reads that.
    auto system = read_certificates(system_roots());
    if (system)
      std::erase_if(*system, [&](const Certificate& root) { return fingerprint_of(root) != cache->authority; });
    if (!system || system->empty()) {
      return go_without(fmt::format(
          "{} opens https with an authority that this command would not trust; give its root.pem with --ca-file",
          cache->proxy));
    }
    roots.push_back(system->front());
  }

  try {
    return client_settings(search.address_of(cache->proxy), given ? given->place.host : "",
                           roots.empty() ? std::nullopt : std::optional{TrustFiles{roots}});
  } catch (const std::exception& failure) {
    return go_without(failure.what());
  }
}

std::string shell_quoted(std::string_view text) {
  std::string quoted = "'";
  for (const char c : text) quoted += c == '\'' ? std::string{R"('\'')"} : std::string(1, c);
  return quoted + "'";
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
  const auto command = call.read(least_words, SIZE_MAX);
  if (service) return print_for(*service, registries, search, toward);

  for (const auto& [name, value] : settings_for(search, toward, command)) {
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
