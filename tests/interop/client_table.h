// The real clients that the cache is tested with, and what each gets from it.
#pragma once

#include <span>
#include <string>
#include <string_view>

namespace translucent::testbed {

/// What a client takes from a mirror path.
enum class ByMirror {
  everything,
  with_lockfile,  ///< Its packages, if it has a lockfile. It then asks for no metadata.
  metadata,       ///< It takes packages from the origin, since the metadata names that.
  nothing,        ///< It cannot be given one.
};

struct RealClient {
  /// In tests/e2e/registries, `script` runs it as `name`, on the files that make.py writes for `format`.
  std::string_view name;
  std::string_view format;
  /// As the guide calls it.
  std::string_view title;
  ByMirror by_mirror = ByMirror::everything;
  std::string_view mirror_note;
  std::string_view run_note;
  std::string_view script = "job.bash";
};

std::span<const RealClient> real_clients();

/// The table in docs/guides/packages.md.
std::string table_for_guide();

}  // namespace translucent::testbed
