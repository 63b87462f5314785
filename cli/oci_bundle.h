// A container that an OCI runtime is about to create, as for a RUN step of a build. What is added here reaches only its
// processes: the builder takes the image's variables from its own records, and its files from the root.
#pragma once

#include <boost/json/object.hpp>

#include "cli/trust_files.h"

namespace translucent::cli {

class OciBundle {
 public:
  /// Of a runtime's command line. Nothing if that creates no container.
  static std::optional<std::filesystem::path> named_in(std::span<const std::string> command);

  /// Throws if its config.json is not as the runtime specification has it.
  explicit OciBundle(std::filesystem::path directory);

  Surroundings surroundings() const;
  bool has_own_network() const;
  /// For files that go when the container does.
  TrustFiles::Place place_for_files() const;

  /// Gives the container these variables, and the files at that place. Throws, and changes nothing, if it cannot.
  void add(const Environment& variables);

 private:
  Environment own_variables() const;

  std::filesystem::path directory_;
  boost::json::object config_;
};

}  // namespace translucent::cli
