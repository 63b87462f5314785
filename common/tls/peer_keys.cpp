#include "common/tls/peer_keys.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>

#include "common/bytes.h"
#include "common/error.h"
#include "common/text.h"
#include "common/tls/certificate.h"

namespace translucent {
namespace {

/// Whoever sees a handshake can try keys against it for as long as they like.
constexpr std::size_t min_peer_key_size = 32;
constexpr std::string_view sealed_path = "/.translucent/sealed/";
constexpr std::size_t nonce_size = 12;
constexpr std::size_t tag_size = 16;
/// URLs are padded to a multiple of this, so that their length tells little.
constexpr std::size_t padding_step = 128;

using Cipher = Owned<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free>;

PeerKeys::Secret derived(std::string_view key, std::string_view purpose) {
  PeerKeys::Secret secret{};
  if (HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), as_bytes(purpose).data(), purpose.size(),
           secret.data(), nullptr) == nullptr) {
    fail("cannot compute HMAC-SHA256; check OpenSSL's configuration");
  }
  return secret;
}

PeerKeys::Key key_from(std::string_view text) {
  const PeerKeys::Secret name = derived(text, "translucent link identity");
  return {fmt::format("translucent-{:02x}", fmt::join(std::span{name}.first(8), "")),
          derived(text, "translucent link key"), derived(text, "translucent url key")};
}

/// Works on a nonce, text and tag, in place. False if that fails, as it does for a wrong tag.
bool run_cipher(MutableBytes message, const PeerKeys::Secret& key, bool encrypts) {
  const MutableBytes text = message.subspan(nonce_size, message.size() - nonce_size - tag_size);
  std::uint8_t* const tag = message.last(tag_size).data();
  const Cipher cipher{EVP_CIPHER_CTX_new()};
  int size = 0;
  return EVP_CipherInit(cipher.get(), EVP_aes_256_gcm(), key.data(), message.data(), encrypts ? 1 : 0) == 1 &&
         (encrypts || EVP_CIPHER_CTX_ctrl(cipher.get(), EVP_CTRL_AEAD_SET_TAG, tag_size, tag) == 1) &&
         EVP_CipherUpdate(cipher.get(), text.data(), &size, text.data(), static_cast<int>(text.size())) == 1 &&
         EVP_CipherFinal(cipher.get(), tag, &size) == 1 &&
         (!encrypts || EVP_CIPHER_CTX_ctrl(cipher.get(), EVP_CTRL_AEAD_GET_TAG, tag_size, tag) == 1);
}

/// Empty if it is not hexadecimal.
std::vector<std::uint8_t> from_hexadecimal(std::string_view text) {
  std::vector<std::uint8_t> bytes(text.size() / 2);
  for (std::size_t index = 0; index < bytes.size(); ++index) {
    const char* const pair = &text[2 * index];
    if (std::from_chars(pair, pair + 2, bytes[index], 16).ptr != pair + 2) return {};
  }
  return text.size() % 2 == 0 ? bytes : std::vector<std::uint8_t>{};
}

std::size_t end_of_origin(std::string_view url) {
  return std::min(url.find_first_of("/?", std::string_view{"https://"}.size()), url.size());
}

}  // namespace

Result<PeerKeys> PeerKeys::parse(std::span<const ConfigLine> lines, std::string_view file_name) {
  constexpr std::string_view advice = "make one with 'translucent keygen'";
  if (lines.empty()) return error("{} holds no key; {}", file_name, advice);
  if (lines.size() > 2) return lines[2].locate(error("more than two keys; keep the new and the old one"));
  PeerKeys keys;
  for (const ConfigLine& line : lines) {
    if (line.text.size() < min_peer_key_size) {
      return line.locate(error("a peer key needs {} characters or more; {}", min_peer_key_size, advice));
    }
    keys.keys_.push_back(key_from(line.text));
  }
  return keys;
}

Result<PeerKeys> PeerKeys::load(std::string_view file) {
  const auto lines = read_config(file);
  if (!lines) return lines.error();
  return parse(*lines, file);
}

PeerKeys PeerKeys::derived_from(std::span<const std::string> lines) {
  PeerKeys keys;
  for (const std::string& line : lines) keys.keys_.push_back(key_from(line));
  return keys;
}

bool PeerKeys::has(std::string_view text) const {
  return std::ranges::count(keys_, key_from(text).for_tls, &Key::for_tls) > 0;
}

std::string PeerKeys::seal(std::string_view url) const {
  std::vector<std::uint8_t> message(nonce_size + (url.size() / padding_step + 1) * padding_step + tag_size);
  std::ranges::copy(as_bytes(url), message.begin() + nonce_size);
  if (RAND_bytes(message.data(), nonce_size) != 1 || !run_cipher(message, keys_.front().for_urls, true)) {
    fail("cannot encrypt with AES-256-GCM; check OpenSSL's configuration");
  }
  return fmt::format("{}{}{:02x}", url.substr(0, end_of_origin(url)), sealed_path, fmt::join(message, ""));
}

std::optional<std::string> PeerKeys::open(std::string_view sealed) const {
  if (!is_sealed(sealed)) return std::nullopt;
  const auto message = from_hexadecimal(sealed.substr(end_of_origin(sealed) + sealed_path.size()));
  if (message.size() <= nonce_size + tag_size) return std::nullopt;
  for (const Key& key : keys_) {
    auto opened = message;
    if (!run_cipher(opened, key.for_urls, false)) continue;
    return std::string{cut(as_text(opened).substr(nonce_size, opened.size() - nonce_size - tag_size), '\0').first};
  }
  return std::nullopt;
}

bool is_sealed(std::string_view url) {
  return url.starts_with("https://") && url.substr(end_of_origin(url)).starts_with(sealed_path);
}

}  // namespace translucent
