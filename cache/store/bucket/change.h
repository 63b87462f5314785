#pragma once

#include "cache/store/bucket/connection.h"

namespace translucent::cache::bucket {

/// Something that the bucket has yet to be told.
struct Change {
  enum class Kind {
    store,
    renew,    ///< The same for a response that has been validated, whose body the bucket may well have.
    outdate,  ///< Removes what the response outdates.
    remove,   ///< All under the key.
  };

  Change(Kind what, KeyHashes hashes, Replacement new_response = {}, std::shared_ptr<const Body> new_body = nullptr)
      : kind{what}, key{hashes}, response{std::move(new_response)}, body{std::move(new_body)} {}

  bool is_upload() const { return kind == Kind::store || kind == Kind::renew; }
  bool covers(KeyHashes other) const { return key.key_hash == other.key_hash || key.key_hash == other.url_hash; }

  Kind kind;
  const KeyHashes key;
  const Replacement response;
  /// It may still be growing to the response's size.
  std::shared_ptr<const Body> body;
  std::atomic<bool> is_cancelled = false;
};

enum class Done {
  nothing,      ///< There was no need.
  as_asked,     ///< For a removal: there was something.
  unread_body,  ///< Through no fault of the bucket's.
};

/// Waits for the bucket, and for the body.
s3::Outcome<Done> carry_out(const Change& change, Connection& connection);

/// A part of a multipart upload has at least this.
inline constexpr std::uint64_t smallest_part = 8 * mebibyte;
/// S3 takes 10,000 parts, and each is held in memory.
inline constexpr std::uint64_t largest_body = 512 * gibibyte;

}  // namespace translucent::cache::bucket
