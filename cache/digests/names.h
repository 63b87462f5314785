// Names that stand for a digest only for now, such as tags and the files of a branch. The origin is asked each time,
// with HEAD. Its answer is stored only so that it can stand in during an outage.
#pragma once

#include "cache/fetch/responder.h"

namespace translucent::cache {

/// `request` for the same bytes, by a URL that does not change, and with its conditions judged.
Request request_by_digest(const Request& request, const NamedObject& named);
/// The object's headers, under the name.
http::ResponseHead labelled(http::ResponseHead head, const NamedObject& named);

/// `fields` are those of a `NamedObject`.
void store_name(const Fetcher& fetcher, const Request& request, const http::Fields& fields, const Provenance& answer);
/// The origin has refused it to anyone, so it may be private now.
void forget_name(const Fetcher& fetcher, const http::Url& url);

struct StoredName {
  NamedObject object;
  /// The origin has given it to anyone in the last minutes.
  bool is_recent = false;
  bool may_stand_in = false;
};

/// Nothing unless this client could use what it names.
Task<std::optional<StoredName>> stored_name(const Fetcher& fetcher, std::shared_ptr<const Request> request);

/// The digest that a URL spells, or that the origin last gave for it.
Task<std::optional<Digest>> known_digest_of(Executor executor, Store& store, http::Url url);

}  // namespace translucent::cache
