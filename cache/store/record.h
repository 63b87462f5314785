#pragma once

#include <optional>
#include <string>

#include "cache/store/body_layout.h"
#include "cache/store/head.h"

namespace translucent::cache {

/// All that the index knows of a stored response. On disk it ends with a checksum, since SQLite has none.
struct Record {
  std::string key;
  policy::Response response;
  Provenance provenance;
  std::uint64_t body_size = 0;
  BodyLayout layout{};

  std::string encode() const;
  /// Nothing if it is damaged.
  static std::optional<Record> decode(std::string_view bytes);

  /// `fields` with the checksum that `decode` looks for.
  static std::string sealed(std::string fields);
};

}  // namespace translucent::cache
