#include "cache/store/concealer.h"

#include <fmt/format.h>
#include <sodium.h>

#include "cache/store/key.h"
#include "common/bytes.h"

namespace translucent::cache {
namespace {

/// It begins what is concealed. No URL or field has this character.
constexpr char mark = '\x01';
/// A variant's key has the mark already, before a hash with no salt.
constexpr std::string_view salted_mark = "\x01s";
constexpr std::string_view listed_prefix = "concealed=";
constexpr std::size_t nonce_end = 1 + crypto_secretbox_NONCEBYTES;
constexpr std::size_t box_overhead = nonce_end + crypto_secretbox_MACBYTES;

std::uint8_t* bytes_of(std::string& text) {
  return reinterpret_cast<std::uint8_t*>(text.data());
}

bool is_encrypted(const http::Field& line) {
  return line.value.starts_with(mark);
}

bool shows_query(const http::Field& line) {
  return line.value.find('?') != std::string::npos && !is_encrypted(line);
}

std::string encrypted(std::string_view value, Bytes key) {
  std::string box(box_overhead + value.size(), mark);
  randombytes_buf(&box[1], crypto_secretbox_NONCEBYTES);
  crypto_secretbox_easy(bytes_of(box) + nonce_end, as_bytes(value).data(), value.size(), bytes_of(box) + 1, key.data());
  return box;
}

std::optional<std::string> decrypted(Bytes box, Bytes key) {
  if (box.size() < box_overhead) return std::nullopt;
  std::string value(box.size() - box_overhead, '\0');
  const int code =
      crypto_secretbox_open_easy(bytes_of(value), &box[nonce_end], box.size() - nonce_end, &box[1], key.data());
  return code == 0 ? std::optional{std::move(value)} : std::nullopt;
}

}  // namespace

Concealer::Concealer(std::string_view salt) {
  [[maybe_unused]] static const int has_chosen_fastest_code = sodium_init();
  crypto_generichash(salt_.data(), salt_.size(), as_bytes(salt).data(), salt.size(), nullptr, 0);
}

Concealer::Hash Concealer::hash(Purpose purpose, std::string_view text) const {
  const std::array<std::uint8_t, crypto_generichash_blake2b_PERSONALBYTES> personal{static_cast<std::uint8_t>(purpose)};
  Hash hash{};
  crypto_generichash_blake2b_salt_personal(hash.data(), hash.size(), as_bytes(text).data(), text.size(), nullptr, 0,
                                           salt_.data(), personal.data());
  return hash;
}

std::string Concealer::hash_in_hex(Purpose purpose, std::string_view text) const {
  std::string hex(32, '\0');
  sodium_bin2hex(hex.data(), hex.size() + 1, hash(purpose, text).data(), hex.size() / 2);
  return hex;
}

std::string Concealer::concealed_url(std::string_view url) const {
  return std::string{url.substr(0, url.find('?') + 1)} + mark + hash_in_hex(Purpose::url, url);
}

std::string Concealer::concealed_key_of(const policy::Variant& variant) const {
  std::string key;
  for (const auto line : split(variant.key(), "\n")) {
    const auto [name, value] = cut(line, ':');
    const bool is_bare = value.starts_with(mark) && !value.starts_with(salted_mark);
    key += is_bare ? fmt::format("{}:{}{}\n", name, salted_mark, hash_in_hex(Purpose::variant, value))
                   : fmt::format("{}\n", line);
  }
  return key;
}

bool Concealer::can_conceal(const Head& head, std::optional<std::uint64_t> length) {
  return length == 0 || head.head.status / 100 != 3 ||
         head.head.fields.joined("Location").find('?') == std::string::npos;
}

void Concealer::conceal(Record& record) const {
  const std::string_view url = url_in(record.key);
  auto& [head, directives, freshness, variant] = record.response;
  if (std::ranges::any_of(head.fields, shows_query)) {
    const Hash key = hash(Purpose::fields, url);
    for (const http::Field& line : std::exchange(head.fields, {})) {
      head.fields.add(line.name, shows_query(line) ? encrypted(line.value, key) : line.value);
    }
  }
  if (!variant.is_anonymous()) variant = policy::Variant::from_key(concealed_key_of(variant));
  record.provenance.url.resize(cut(record.provenance.url, '?').first.size());
  if (const auto query = cut(url, '?').second; !query.empty() && !query.starts_with(mark)) {
    record.key.replace(0, url.size(), concealed_url(url));
  }
}

bool Concealer::reveal(Record& record, std::string_view url) const {
  if (const auto stored = url_in(record.key); stored != url) {
    if (stored != concealed_url(url)) return false;
    record.key.replace(0, stored.size(), url);
  }
  http::Fields& fields = record.response.head.fields;
  if (std::ranges::none_of(fields, is_encrypted)) return true;
  const Hash key = hash(Purpose::fields, url);
  for (const http::Field& line : std::exchange(fields, {})) {
    const auto value = is_encrypted(line) ? decrypted(as_bytes(line.value), key) : line.value;
    if (!value) return false;
    fields.add(line.name, *value);
  }
  return true;
}

bool Concealer::reveal_if_same(policy::Variant& stored, const policy::Variant& other) const {
  if (stored.key() == other.key()) return true;
  if (stored.is_anonymous() || stored.key() != concealed_key_of(other)) return false;
  stored = other;
  return true;
}

bool Concealer::reveal_if_suited(policy::Variant& stored, const http::Fields& request) const {
  if (stored.is_anonymous() || stored.suits_none()) return stored.suits(request);
  return reveal_if_same(stored, stored.for_request(request));
}

std::string Concealer::listed_query(std::uint64_t url_hash) const {
  const std::string number = std::to_string(url_hash);
  return fmt::format("{}{}-{:.16}", listed_prefix, number, hash_in_hex(Purpose::listing, number));
}

std::string Concealer::listed(std::string_view key, std::uint64_t url_hash) const {
  const auto [path, query] = cut(url_in(key), '?');
  if (query.empty()) return std::string{key};
  return fmt::format("{}?{}{}", path, listed_query(url_hash), key.substr(url_in(key).size()));
}

bool Concealer::may_be_listed_form(std::string_view url) {
  return cut(url, '?').second.starts_with(listed_prefix);
}

std::optional<std::uint64_t> Concealer::url_hash_in(std::string_view url) const {
  const std::string_view query = cut(url, '?').second;
  if (!may_be_listed_form(url)) return std::nullopt;
  const auto url_hash = parse_number<std::uint64_t>(cut(query.substr(listed_prefix.size()), '-').first);
  return url_hash && query == listed_query(*url_hash) ? url_hash : std::nullopt;
}

}  // namespace translucent::cache
