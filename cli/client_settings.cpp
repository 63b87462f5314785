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

/// A cache cannot reach the client's own services, and its mirror paths need no proxy.
std::vector<std::string> direct_hosts(const HostPort& proxy, std::string_view name, const Surroundings& around) {
  std::string all = fmt::format("localhost,127.0.0.1,::1,{},{}", proxy.host, name);
  // A container keeps this host's exceptions beside its own.
  for (const Surroundings& each : {Surroundings{}, around})
    all += fmt::format(",{},{}", each.value_of("no_proxy"), each.value_of("NO_PROXY"));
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

std::vector<std::string> paths_of(std::string_view file, const Surroundings& around) {
  if (!file.starts_with('$')) return {std::string{file}};
  const std::string_view variable = cut(file.substr(1), '/').first;
  const std::string value = around.value_of(variable);
  std::vector<std::string> paths;
  for (const auto start : variable == "PATH" ? split(value, ":") : std::vector<std::string_view>{value})
    paths.push_back(fmt::format("{}{}", start, file.substr(1 + variable.size())));
  return paths;
}

std::string file_in(const formats::SystemRoots& /*place*/, const Surroundings& around) {
  return around.system_roots();
}

std::string file_in(const formats::Variable& variable, const Surroundings& around) {
  return around.file_at(around.value_of(variable.name));
}

std::string file_in(const formats::ConfigKey& config, const Surroundings& around) {
  std::vector<std::string> paths;
  for (const auto file : config.files) std::ranges::copy(paths_of(file, around), std::back_inserter(paths));
  for (const std::string& path : paths) {
    const auto lines = read_config(around.file_at(path));
    for (const ConfigLine& line : lines ? *lines : std::vector<ConfigLine>{}) {
      const auto [name, value] = cut(line.text, config.separator);
      const auto unquoted = split(trim(value), "\"'");
      if (equal_ignoring_case(trim(name), config.key) && unquoted.size() == 1)
        return around.file_at(std::string{unquoted.front()});
    }
  }
  return {};
}

/// Empty if no place names a file.
std::string roots_found_by(const formats::RootsSearch& search, const Surroundings& around) {
  for (const auto& place : search) {
    std::string path = std::visit([&](const auto& each) { return file_in(each, around); }, place);
    if (!path.empty()) return path;
  }
  return {};
}

void add_roots(Environment& environment, const formats::RootsVariable& variable, const Surroundings& around,
               const TrustFiles& files) {
  formats::RootsSearch spellings;
  for (const auto name : variable.names) spellings.emplace_back(formats::Variable{name});
  const std::string own = roots_found_by(spellings, around);
  const std::string base = own.empty() ? roots_found_by(variable.usual, around) : own;
  if (base.empty() && variable.only_if_found) return;
  const std::string bundle = files.bundle(base, own.empty() ? roots_found_by(variable.also, around) : "");
  for (const auto name : variable.names) environment[std::string{name}] = bundle;
}

/// What the settings of all tools come to.
class Gathered {
 public:
  Gathered(const Surroundings& around, const TrustFiles* files) : around_{around}, files_{files} {}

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
        const std::string own = around_.value_of(name);
        const std::string include = own.empty() ? "" : fmt::format(fmt::runtime(setting.include), own);
        environment_[name] = files_->write(include + value, "conf");
      }
    }
  }

  void add(const formats::RootsVariable& variable) {
    if (files_ != nullptr && files_->adds_roots()) add_roots(environment_, variable, around_, *files_);
  }

  /// Java prints its variable whenever it starts, so the login goes into a file. Java 8 knows of no such file.
  Environment finish(const ProxyAddress& proxy) && {
    if (proxy.login) {
      const std::string owner = fmt::format("{}@{}", proxy.login->user, proxy.place.to_string());
      add_java_option("-XX:+IgnoreUnrecognizedVMOptions");
      add_java_option("-XX:VMOptionsFile=" +
                      files_->write_private(fmt::format("{:.32}.login", sha256_of(owner)), java_login_));
    }
    return std::move(environment_);
  }

 private:
  void add_java_option(std::string option) {
    std::string& options =
        environment_.try_emplace(std::string{java_options}, around_.value_of(java_options)).first->second;
    if (option.find(' ') != std::string::npos) option = fmt::format("\"{}\"", option);
    if (options.find(option) == std::string::npos) options += (options.empty() ? "" : " ") + option;
  }

  const Surroundings& around_;
  const TrustFiles* files_;
  Environment environment_;
  std::string java_login_;
};

}  // namespace

SettingValues setting_values(const ProxyAddress& proxy, std::string_view name, const Surroundings& around,
                             const TrustFiles* files) {
  const std::vector<std::string> hosts = direct_hosts(proxy.place, name, around);
  SettingValues values{
      .cache = proxy, .direct = fmt::format("{}", fmt::join(hosts, ",")), .java_direct = java_patterns(hosts)};
  values.has_direct_domains = std::ranges::any_of(hosts, [&](const std::string& host) {
    return host.find_first_of(".*") != std::string::npos && !IpAddress::parse(cut(host, '/').first) && host != name;
  });
  if (files != nullptr && files->adds_roots()) {
    values.roots = files->bundle(around.system_roots());
    values.java_roots = files->java_store(around.system_roots());
  }
  return values;
}

Environment client_settings(const SettingValues& values, const Surroundings& around, const TrustFiles* files) {
  Gathered gathered{around, files};
  for (const auto& [tool, format] : formats::known_tools()) {
    for (const formats::Setting& setting : tool.settings) {
      if (values.meet(setting.when)) gathered.add(setting, values.fill(setting.value));
    }
    for (const formats::RootsVariable& variable : tool.roots) gathered.add(variable);
  }
  return std::move(gathered).finish(values.cache);
}

}  // namespace translucent::cli
