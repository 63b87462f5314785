// What the objects in a bucket are called, and what is in them. docs/reference/bucket.md describes the format.
//
//   | length | record | block sum | block sum | ...
//
// A response and its body are one object, so whoever writes last leaves a whole version, with no lock.
#pragma once

#include "cache/store/concealer.h"
#include "cache/store/key.h"
#include "common/units.h"

namespace translucent::cache::bucket {

inline constexpr unsigned format = 1;
inline constexpr std::string_view format_name = "format";
inline constexpr std::string_view all_objects = "objects/";
inline constexpr std::size_t names_per_page = 1000;

std::string format_text(std::string_view salt);
Result<std::string> salt_in(std::string_view format_text);

/// Of all that belongs to one URL. Folders are in the order of their hashes.
std::string folder_of(std::uint64_t url_hash);
/// The object that a look-up asks for first: the response itself or, if that varies, only the latest variant's record.
std::string entry_name(KeyHashes key);
/// What the names of the variants begin with that have the same Vary as this one.
std::string variants_name(KeyHashes key, const policy::Variant& variant);
/// Of the object with the body.
std::string response_name(KeyHashes key, const policy::Variant& variant, const Concealer& concealer);
/// Of the record that a validation has left for a large body.
std::string renewal_name(std::string_view response_name);
bool is_renewal_name(std::string_view name);
/// Nothing unless it is a name of this format's.
std::optional<KeyHashes> key_named(std::string_view name);

/// Up to here a body is read and checked whole before any of it is sent, and a validation writes it again.
inline constexpr std::uint64_t largest_small_body = mebibyte;
/// So much is read at first by whoever wants only the record.
inline constexpr std::uint64_t usual_preamble = 8 * kibibyte;
inline constexpr std::uint64_t largest_preamble = 256 * kibibyte;
inline constexpr BodyLayout blocks = BodyLayout::of_format_1();

/// What comes before the body.
std::string preamble_of(const Record& record);
/// By its first bytes. Nothing if there are too few, or the size makes no sense.
std::optional<std::uint64_t> preamble_size(std::string_view object);
/// Nothing if it is damaged or not all there.
std::optional<Record> record_in(std::string_view object);

/// Adds the checksums to a body, however that is cut.
class BlockWriter {
 public:
  explicit BlockWriter(std::uint64_t body_id) : body_id_{body_id} {}

  /// Takes bytes from the front of `bytes`, up to the end of a block. `out` may be cut only when
  /// `is_between_blocks`.
  void append(std::string_view& bytes, std::string& out);
  void end_block(std::string& out);
  bool is_between_blocks() const { return filled_ == 0; }

 private:
  const std::uint64_t body_id_;
  std::uint64_t number_ = 0;
  std::uint64_t filled_ = 0;
};

/// The body's bytes in `stored`, which has whole blocks from the body's byte `start` on. Nothing if any is damaged.
std::optional<std::vector<std::string_view>> checked_blocks(std::string_view stored, std::uint64_t body_id,
                                                            std::uint64_t start);

}  // namespace translucent::cache::bucket
