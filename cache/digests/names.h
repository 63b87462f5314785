// Names that stand for a digest only for now: a registry's tags, and the files of a branch on a model hub. The origin
// is asked each time, with HEAD. Its answer is stored only so that it can stand in during an outage.
#pragma once

#include "cache/message/request.h"

namespace translucent::cache {

/// What such a name stands for.
struct NamedObject {
  Digest digest;
  std::optional<std::uint64_t> size;
  /// The headers that a reply under the name needs, beside the object's own.
  http::Fields fields;

  /// From the origin's answer to a HEAD for the name, or from `fields` of an earlier one. Nothing if it gives no digest
  /// that is strong enough.
  static std::optional<NamedObject> in(const http::ResponseHead& response, std::optional<std::uint64_t> length);

  /// `request` for the same bytes, by a URL that does not change, and with its conditions judged.
  Request pinned(const Request& request) const;

  /// The object's headers, under the name.
  http::ResponseHead labelled(http::ResponseHead head) const;
};

/// Whether a client with these headers could use a manifest of that type.
bool accepts_type(const http::Fields& request, std::string_view type);

}  // namespace translucent::cache
