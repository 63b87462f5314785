#include "common/wire/keyring.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include "common/error.h"

namespace translucent {
namespace {

constexpr std::size_t min_key_size = 16;
constexpr std::size_t max_keys = 2;

using Signature = std::array<std::uint8_t, Keyring::signature_size>;

Signature signature_of(Bytes message, const std::string& key) {
  Signature signature{};
  if (HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), message.data(), message.size() - signature.size(),
           signature.data(), nullptr) == nullptr) {
    fail("cannot compute HMAC-SHA256; check OpenSSL's configuration");
  }
  return signature;
}

bool is_signature(const Signature& right, Bytes message) {
  return CRYPTO_memcmp(right.data(), message.last(right.size()).data(), right.size()) == 0;
}

/// `message` with the filler, and room for a signature after that.
std::vector<std::uint8_t> filled(Bytes message) {
  std::vector<std::uint8_t> copy(message.size() + sizeof(Signature));
  ByteWriter out{copy};
  out.bytes(message.first(message.size() - sizeof(Signature)));
  while (out.size() < message.size()) out.number(std::uint32_t{0x878fe1f3});
  return copy;
}

std::string digest_of(const std::string& key) {
  Signature digest{};
  SHA256(as_bytes(key).data(), key.size(), digest.data());
  return std::string{as_text(digest)};
}

}  // namespace

Result<Keyring> Keyring::parse(std::span<const ConfigLine> lines, std::string_view file_name) {
  constexpr std::string_view advice = "make one with 'translucent keygen'";
  if (lines.empty()) return error("{} holds no key; {}", file_name, advice);
  if (lines.size() > max_keys) return lines[max_keys].locate(error("more than two keys; keep the new and the old one"));

  Keyring keyring;
  for (const ConfigLine& line : lines) {
    if (line.text.size() < min_key_size) return line.locate(error("a key needs 16 characters or more; {}", advice));
    keyring.keys_.push_back(line.text);
  }
  return keyring;
}

Result<Keyring> Keyring::load(std::string_view file) {
  const auto lines = read_config(file);
  if (!lines) return lines.error();
  return parse(*lines, file);
}

void Keyring::sign(MutableBytes message) const {
  assert(message.size() >= signature_size);
  std::ranges::copy(signature_of(message, keys_.front()), message.last(signature_size).begin());
}

bool Keyring::verifies(Bytes message) const {
  const auto fits = [&](const std::string& key) { return is_signature(signature_of(message, key), message); };
  return message.size() >= signature_size && std::ranges::any_of(keys_, fits);
}

void Keyring::sign_with_filler(MutableBytes message) const {
  std::ranges::copy(signature_of(filled(message), keys_.front()), message.last(signature_size).begin());
}

// The RFC hashes a key of over 32 bytes first. Plain HMAC, which BIRD uses, does that only over 64.
bool Keyring::verifies_with_filler(Bytes message) const {
  if (message.size() < signature_size) return false;
  const auto fits = [&, copy = filled(message)](const std::string& key) {
    return is_signature(signature_of(copy, key), message);
  };
  return std::ranges::any_of(keys_, [&](const std::string& key) {
    return fits(key) || (key.size() > signature_size && fits(digest_of(key)));
  });
}

}  // namespace translucent
