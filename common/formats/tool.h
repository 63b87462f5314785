// What sends one client program through a cache, as data. `translucent env` and `run` walk these entries.
//
// A value is a template, in which a brace of its own is doubled and these names stand for something:
//
//   {cache}  {host}  {port}       the cache as HOST:PORT, and its two parts
//   {proxy}                       its URL, with the login if there is one
//   {user}  {password}            that login
//   {direct}  {java_direct}       the hosts that need no proxy, as no_proxy and as Java list them
//   {ca_file}                     the root of the cache's authority
//   {roots}  {java_roots}         a file with that and the system's roots, as PEM and as PKCS #12
//   {registry}  {registry_host}   a registry, as images name it and as it is reached
//   {registry_in_path}            that host as a part of an image's name, which may have no colon
//   {runtime}                     an OCI runtime that gives these settings to each container that it creates
#pragma once

#include <string_view>
#include <variant>
#include <vector>

namespace translucent::formats {

struct Setting {
  enum class Kind {
    variable,
    java_property,
    file,  ///< The value is the text of a file, and the variable `name` gets its path.
  };
  enum class When {
    always,
    with_login,
    with_authority,
    without_direct_domains,  ///< For a tool that ignores no_proxy, and so would send those to the cache.
  };

  std::string_view name;
  std::string_view value;
  Kind kind = Kind::variable;
  When when = When::always;
  /// For a file: the line that takes in the one that the variable named before, which is {}.
  std::string_view include;
};

struct SystemRoots {};

struct Variable {
  std::string_view name;
};

/// The first of the files that has the key counts. A file may start with $VARIABLE, and $PATH is each directory in it.
struct ConfigKey {
  std::string_view key;
  std::vector<std::string_view> files;
  char separator = '=';
};

/// Where a tool looks for a file of roots. The first place that names one counts.
using RootsSearch = std::vector<std::variant<SystemRoots, Variable, ConfigKey>>;

/// A variable that names a file of roots. It takes the place of those that the tool would have trusted, so the cache's
/// authority is added to them: to the variable's own, or else to what `usual` and `also` find.
struct RootsVariable {
  /// Its spellings.
  std::vector<std::string_view> names;
  RootsSearch usual;
  RootsSearch also;
  /// Unless the user has given the tool roots, another variable serves it.
  bool only_if_found = false;
};

/// For a service, which reads no environment of the user's. Its path is empty if there is none.
struct ConfigFile {
  std::string_view path;
  std::string_view text;
  /// What else it takes.
  std::string_view advice;
  Setting::When advice_when = Setting::When::always;
};

struct Addition {
  /// A program's commands, such as "build".
  std::vector<std::string_view> commands;
  /// Templates. One with {runtime} is left out if there is none.
  std::vector<std::string_view> arguments;
  bool goes_before = false;
};

/// Arguments for a program that no variable can make trust the cache's authority.
struct Launcher {
  std::vector<std::string_view> programs;
  std::vector<Addition> additions;
  /// What may come before a command, and takes no value: switches, and the names of groups of commands.
  std::vector<std::string_view> passed_over;
  /// With this argument, the user wants no cache.
  std::string_view unless;
  /// The arguments, as for a shell, with which it prints the OCI runtime that it would have used.
  std::string_view runtime_query;
};

struct Tool {
  /// Its own, and then those of others that take the same settings.
  std::vector<std::string_view> names;
  std::vector<Setting> settings;
  std::vector<RootsVariable> roots;
  std::vector<Launcher> launchers;
  ConfigFile file;
  /// Takes the place of `file` when registries are named. Its text is repeated for each.
  ConfigFile file_for_registry;
  /// The public site that `file` is for, by the name that it is known as, if it cannot be for any other.
  std::string_view only_site;
};

}  // namespace translucent::formats
