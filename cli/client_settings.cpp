#include "cli/client_settings.h"

#include <boost/algorithm/string/replace.hpp>
#include <fmt/format.h>

#include "cli/setting_values.h"
#include "common/address.h"
#include "common/config/config_text.h"
#include "common/formats/catalog.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

constexpr std::string_view java_options = "JAVA_TOOL_OPTIONS";

std::string value_of(std::string_view variable) {
  const char* const value = getenv(std::string{variable}.c_str());
  return value != nullptr ? value : "";
}

/// A cache cannot reach the client's own services, and its mirror paths need no proxy.
std::vector<std::string> direct_hosts(const HostPort& proxy, std::string_view name) {
  const std::string all =
      fmt::format("localhost,127.0.0.1,::1,{},{},{},{}", proxy.host, name, value_of("no_proxy"), value_of("NO_PROXY"));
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

bool is_file(const std::string& path) {
  std::error_code unknown;
  return std::filesystem::is_regular_file(path, unknown);
}

std::vector<std::string> paths_of(std::string_view file) {
  if (!file.starts_with('$')) return {std::string{file}};
  const std::string_view variable = cut(file.substr(1), '/').first;
  const std::string value = value_of(variable);
  std::vector<std::string> paths;
  for (const auto start : variable == "PATH" ? split(value, ":") : std::vector<std::string_view>{value})
    paths.push_back(fmt::format("{}{}", start, file.substr(1 + variable.size())));
  return paths;
}

std::string path_in(const formats::SystemRoots& /*place*/) {
  return system_roots();
}

std::string path_in(const formats::Variable& variable) {
  return value_of(variable.name);
}

std::string path_in(const formats::ConfigKey& config) {
  std::vector<std::string> paths;
  for (const auto file : config.files) std::ranges::copy_if(paths_of(file), std::back_inserter(paths), is_file);
  for (const std::string& path : paths) {
    const auto lines = read_config(path);
    for (const ConfigLine& line : lines ? *lines : std::vector<ConfigLine>{}) {
      const auto [name, value] = cut(line.text, config.separator);
      const auto unquoted = split(trim(value), "\"'");
      if (equal_ignoring_case(trim(name), config.key) && unquoted.size() == 1) return std::string{unquoted.front()};
    }
  }
  return {};
}

/// Empty if no place names a file.
std::string roots_found_by(const formats::RootsSearch& search) {
  for (const auto& place : search) {
    std::string path = std::visit([](const auto& each) { return path_in(each); }, place);
    if (is_file(path)) return path;
  }
  return {};
}

void add_roots(Environment& environment, const formats::RootsVariable& variable, const TrustFiles& files) {
  formats::RootsSearch spellings;
  for (const auto name : variable.names) spellings.emplace_back(formats::Variable{name});
  const std::string own = roots_found_by(spellings);
  const std::string base = own.empty() ? roots_found_by(variable.usual) : own;
  if (base.empty() && variable.only_if_found) return;
  const std::string bundle = files.bundle(base, own.empty() ? roots_found_by(variable.also) : "");
  for (const auto name : variable.names) environment[std::string{name}] = bundle;
}

/// What the settings of all tools come to.
class Gathered {
 public:
  explicit Gathered(const std::optional<TrustFiles>& files) : files_{files} {}

  void add(const formats::Setting& setting, const std::string& value) {
    const std::string name{setting.name};
    switch (setting.kind) {
      case formats::Setting::Kind::variable: environment_[name] = value; break;
      case formats::Setting::Kind::java_property:
        if (setting.when != formats::Setting::When::with_login)
          return add_java_option(fmt::format("-D{}={}", name, value));
        java_login_ += fmt::format("\"-D{}={}\"\n", name, boost::replace_all_copy(value, "\"", R"("'"'")"));
        break;
      case formats::Setting::Kind::file: {
        const std::string own = value_of(name);
        const std::string include = own.empty() ? "" : fmt::format(fmt::runtime(setting.include), own);
        if (files_) environment_[name] = files_->write(include + value, "conf");
      }
    }
  }

  void add(const formats::RootsVariable& variable) {
    if (files_) add_roots(environment_, variable, *files_);
  }

  /// Java prints its variable whenever it starts, so the login goes into a file. Java 8 knows of no such file.
  Environment finish(const ProxyAddress& proxy) && {
    if (proxy.login) {
      const std::string owner = fmt::format("{}@{}", proxy.login->user, proxy.place.to_string());
      add_java_option("-XX:+IgnoreUnrecognizedVMOptions");
      add_java_option("-XX:VMOptionsFile=" +
                      write_private_file(fmt::format("{:.32}.login", sha256_of(owner)), java_login_));
    }
    return std::move(environment_);
  }

 private:
  void add_java_option(std::string option) {
    std::string& options = environment_.try_emplace(std::string{java_options}, value_of(java_options)).first->second;
    if (option.find(' ') != std::string::npos) option = fmt::format("\"{}\"", option);
    if (options.find(option) == std::string::npos) options += (options.empty() ? "" : " ") + option;
  }

  const std::optional<TrustFiles>& files_;
  Environment environment_;
  std::string java_login_;
};

}  // namespace

Environment client_settings(const ProxyAddress& proxy, std::string_view name, const std::optional<TrustFiles>& files) {
  const std::vector<std::string> hosts = direct_hosts(proxy.place, name);
  SettingValues values{
      .cache = proxy, .direct = fmt::format("{}", fmt::join(hosts, ",")), .java_direct = java_patterns(hosts)};
  if (files) {
    values.roots = files->bundle(system_roots());
    values.java_roots = files->java_store(system_roots());
  }

  Gathered gathered{files};
  for (const auto& [tool, format] : formats::known_tools()) {
    for (const formats::Setting& setting : tool.settings) {
      if (values.meet(setting.when)) gathered.add(setting, values.fill(setting.value));
    }
    for (const formats::RootsVariable& variable : tool.roots) gathered.add(variable);
  }
  return std::move(gathered).finish(proxy);
}

}  // namespace translucent::cli
