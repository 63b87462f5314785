#include "cli/client_settings.h"

#include <fmt/format.h>

#include "common/config/config_text.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

constexpr std::string_view java_options = "JAVA_TOOL_OPTIONS";

std::string value_of(std::string_view variable) {
  const char* const value = getenv(std::string{variable}.c_str());
  return value != nullptr ? value : "";
}

/// A cache cannot reach the client's own services, and its mirror paths need no proxy.
std::vector<std::string> direct_hosts(const Endpoint& proxy, std::string_view name) {
  const std::string all = fmt::format("localhost,127.0.0.1,::1,{},{},{},{}", proxy.address, name, value_of("no_proxy"),
                                      value_of("NO_PROXY"));
  std::vector<std::string> hosts;
  for (const auto host : split(all, ", \t")) {
    if (std::ranges::count(hosts, host) == 0) hosts.emplace_back(host);
  }
  return hosts;
}

std::string java_patterns(std::span<const std::string> hosts) {
  std::vector<std::string> patterns;
  for (const std::string& host : hosts) {
    if (host.find_first_of("'\"") != std::string::npos) continue;
    if (!host.starts_with('.')) patterns.push_back(host == "::1" ? "[::1]" : host);
    if (!IpAddress::parse(host) && !host.starts_with('*'))
      patterns.push_back((host.starts_with('.') ? "*" : "*.") + host);
  }
  return fmt::format("{}", fmt::join(patterns, "|"));
}

/// Empty if none of them is a file.
std::string first_file(std::initializer_list<std::string> paths) {
  std::error_code unknown;
  const auto* found = std::ranges::find_if(
      paths, [&](const std::string& path) { return std::filesystem::is_regular_file(path, unknown); });
  return found == paths.end() ? "" : *found;
}

/// The value of `key` in the first of these config files that has it.
std::string configured(std::string_view key, const std::vector<std::string>& configs) {
  for (const std::string& config : configs) {
    const auto lines = read_config(first_file({config}));
    for (const ConfigLine& line : lines ? *lines : std::vector<ConfigLine>{}) {
      const auto [name, value] = cut(line.text, '=');
      const auto unquoted = split(trim(value), "\"");
      if (trim(name) == key && unquoted.size() == 1) return std::string{unquoted.front()};
    }
  }
  return {};
}

std::vector<std::string> pip_configs() {
  const std::string home = value_of("HOME");
  return {value_of("PIP_CONFIG_FILE"), value_of("VIRTUAL_ENV") + "/pip.conf", home + "/.config/pip/pip.conf",
          home + "/.pip/pip.conf", "/etc/pip.conf"};
}

std::vector<std::string> npm_configs() {
  std::vector<std::string> configs{".npmrc", value_of("HOME") + "/.npmrc"};
  // The global one lies beside Node.
  const std::string path = value_of("PATH");
  for (const auto directory : split(path, ":")) configs.push_back(fmt::format("{}/../etc/npmrc", directory));
  configs.emplace_back("/etc/npmrc");
  return configs;
}

void add_java_option(Environment& settings, std::string_view name, std::string_view value) {
  std::string& options = settings.try_emplace(std::string{java_options}, value_of(java_options)).first->second;
  const bool needs_quotes = value.find(' ') != std::string_view::npos;
  const std::string option =
      needs_quotes ? fmt::format("\"-D{}={}\"", name, value) : fmt::format("-D{}={}", name, value);
  if (options.find(option) == std::string::npos) options += (options.empty() ? "" : " ") + option;
}

}  // namespace

Environment proxy_settings(const Endpoint& proxy, std::string_view name) {
  const std::string url = fmt::format("http://{}", proxy);
  const std::vector<std::string> hosts = direct_hosts(proxy, name);
  Environment settings{{"NODE_USE_ENV_PROXY", "1"}};
  // Xet fetches a model in signed pieces, which no cache can keep.
  settings["HF_HUB_DISABLE_XET"] = "1";
  for (const char* variable : {"no_proxy", "NO_PROXY"}) settings[variable] = fmt::format("{}", fmt::join(hosts, ","));
  add_java_option(settings, "http.nonProxyHosts", java_patterns(hosts));
  add_java_option(settings, "aether.connector.http.useSystemProperties", "true");  // Maven 3.9.

  for (const std::string scheme : {"http", "https"}) {
    settings[scheme + "_proxy"] = url;
    settings[scheme == "http" ? "HTTP_PROXY" : "HTTPS_PROXY"] = url;
    add_java_option(settings, scheme + ".proxyHost", proxy.address.to_string());
    add_java_option(settings, scheme + ".proxyPort", std::to_string(proxy.port));
  }
  return settings;
}

void add_trust_settings(Environment& settings, const TrustFiles& files) {
  const std::filesystem::path system = system_roots();
  // Each of these takes the place of the client's own roots.
  for (const char* variable : {"SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "CARGO_HTTP_CAINFO",
                               "GIT_SSL_CAINFO", "CONDA_SSL_VERIFY"}) {
    settings[variable] = files.bundle(first_file({value_of(variable), system}));
  }
  settings["PIP_CERT"] = files.bundle(
      first_file({value_of("PIP_CERT"), configured("cert", pip_configs()), value_of("REQUESTS_CA_BUNDLE"), system}));
  // With a cafile, npm ignores Node's roots and the extra ones.
  const std::string for_npm =
      first_file({value_of("npm_config_cafile"), value_of("NPM_CONFIG_CAFILE"), configured("cafile", npm_configs())});
  if (!for_npm.empty()) settings["npm_config_cafile"] = settings["NPM_CONFIG_CAFILE"] = files.bundle(for_npm);
  settings["NODE_EXTRA_CA_CERTS"] = files.bundle(value_of("NODE_EXTRA_CA_CERTS"));

  add_java_option(settings, "javax.net.ssl.trustStore", files.java_store(system));
  add_java_option(settings, "javax.net.ssl.trustStoreType", "PKCS12");

  const std::string own = value_of("APT_CONFIG");
  const std::string for_apt =
      fmt::format("{}Acquire::https::CaInfo \"{}\";\n", own.empty() ? "" : fmt::format("#include \"{}\";\n", own),
                  files.bundle(system));
  settings["APT_CONFIG"] = files.write(for_apt, "conf");
}

}  // namespace translucent::cli
