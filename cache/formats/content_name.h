#pragma once

#include "cache/http/url.h"
#include "common/formats/shapes.h"

namespace translucent::formats {

/// What a URL stands for, if that is an object with a digest, or leads to one. The folder digests/ answers for these.
struct ContentName {
  enum class Kind {
    file,  ///< Of a package repository.
    blob,
    manifest,
    tag,
    list,  ///< Of a repository's tags, or of a manifest's referrers.
    ping,
    model,  ///< A file on a model hub. It has a digest once the origin has told it.
  };
  /// To whom the origin has just offered it.
  enum class Offer { unknown, anyone, this_client };

  Kind kind = Kind::file;
  std::optional<Digest> digest;
  /// Bytes that do not match are wrong even if the origin itself sends them.
  bool is_certain = false;
  /// In a registry or on a hub.
  std::string repository;
  Offer offer = Offer::unknown;
  /// If the origin has told it.
  std::optional<std::uint64_t> size;

  /// Nothing for any other URL.
  static std::optional<ContentName> of(const http::Url& url, const KnownShape& known);

  bool is_in_registry() const { return kind != Kind::file && kind != Kind::model; }
};

/// The digest that a URL spells.
std::optional<Digest> digest_in(const http::Url& url);

}  // namespace translucent::formats
