#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>

namespace translucent::cli {

using Environment = std::map<std::string, std::string>;

/// The variables and files that a command would have without us: this process's own, or a container's.
class Surroundings {
 public:
  Surroundings() = default;
  /// Of a container that has not started.
  Surroundings(std::filesystem::path root, std::string working_directory, Environment variables);

  /// Empty if it is not set.
  std::string value_of(std::string_view variable) const;
  /// Where this process can read the regular file that the command knows as `path`. Empty if there is none.
  std::string file_at(const std::string& path) const;
  /// The PEM file of the roots that its system trusts, as from `file_at`. An image may get its roots only in the
  /// command itself, so until it has some, they are this host's.
  std::string system_roots() const;

 private:
  struct Container {
    std::filesystem::path root;
    std::string working_directory;
    Environment variables;
  };

  std::optional<Container> container_;
};

}  // namespace translucent::cli
