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
std::string configured(std::string_view key, const std::vector<std::string>& configs, char separator = '=') {
  for (const std::string& config : configs) {
    const auto lines = read_config(first_file({config}));
    for (const ConfigLine& line : lines ? *lines : std::vector<ConfigLine>{}) {
      const auto [name, value] = cut(line.text, separator);
      const auto unquoted = split(trim(value), "\"'");
      if (equal_ignoring_case(trim(name), key) && unquoted.size() == 1) return std::string{unquoted.front()};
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
  const std::string home = value_of("HOME");
  // Each variable takes the place of the client's own roots, and of those that its config file names.
  const auto set = [&](const char* variable, const std::string& usual, const std::string& configured_too = "") {
    const std::string own = first_file({value_of(variable)});
    settings[variable] = own.empty() ? files.bundle(usual, configured_too) : files.bundle(own);
  };
  const std::string for_curl = first_file({value_of("CURL_CA_BUNDLE"), system});
  const std::string for_requests = first_file({value_of("REQUESTS_CA_BUNDLE"), for_curl});
  const std::string for_pip = first_file({value_of("PIP_CERT"), configured("cert", pip_configs())});
  set("SSL_CERT_FILE", system);
  set("CURL_CA_BUNDLE", system);
  set("PIP_CERT", first_file({for_pip, for_requests}));
  // Some versions of pip take this one in place of their own setting.
  set("REQUESTS_CA_BUNDLE", for_curl, for_pip);
  set("CARGO_HTTP_CAINFO", system,
      configured("cainfo",
                 {".cargo/config.toml", value_of("CARGO_HOME") + "/config.toml", home + "/.cargo/config.toml"}));
  set("GIT_SSL_CAINFO", system,
      configured("sslCAInfo", {".git/config", home + "/.gitconfig", home + "/.config/git/config", "/etc/gitconfig"}));
  set("CONDA_SSL_VERIFY", system, configured("ssl_verify", {home + "/.condarc", "/etc/conda/.condarc"}, ':'));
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
