// Keeps out of a disk's index, and out of the bucket, what may be a credential:
//
// - The query of a record's URL, and the request fields that it varies by, become salted hashes.
// - A response field that has a query, as a redirect's Location may, has to be served again. So it is encrypted, with a
//   key that follows from the salt and the whole URL.
// - `Provenance::url` loses its query.
#pragma once

#include "cache/store/record.h"

namespace translucent::cache {

class Concealer {
 public:
  explicit Concealer(std::string_view salt);

  /// False for a redirect whose body repeats its link, which may be signed.
  static bool can_conceal(const Head& head, std::optional<std::uint64_t> length);

  /// Doing it twice does no harm.
  void conceal(Record& record) const;
  /// Gives a record back its key and its response's fields. False if it is not for `url`.
  bool reveal(Record& record, std::string_view url) const;

  // Each of these two gives a stored variant back its usual form, if it is the one in question.
  bool reveal_if_same(policy::Variant& stored, const policy::Variant& other) const;
  bool reveal_if_suited(policy::Variant& stored, const http::Fields& request) const;

  /// The variant's key as `conceal` leaves it.
  std::string concealed_key_of(const policy::Variant& variant) const;

  /// A record's key as an operator sees it. In place of a query it has one that `url_hash_in` understands.
  std::string listed(std::string_view key, std::uint64_t url_hash) const;
  static bool may_be_listed_form(std::string_view url);
  /// Nothing unless `url` came from `listed`. Nobody can make one up.
  std::optional<std::uint64_t> url_hash_in(std::string_view url) const;

 private:
  using Hash = std::array<std::uint8_t, 32>;
  enum class Purpose : std::uint8_t { url, variant, fields, listing };

  Hash hash(Purpose purpose, std::string_view text) const;
  std::string hash_in_hex(Purpose purpose, std::string_view text) const;
  std::string concealed_url(std::string_view url) const;
  std::string listed_query(std::uint64_t url_hash) const;

  std::array<std::uint8_t, 16> salt_{};
};

}  // namespace translucent::cache
