#include "cache/access/passwords.h"

#include <crypt.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "common/bytes.h"
#include "common/error.h"
#include "common/text.h"
#include "common/tls/base64.h"

namespace translucent::cache {
namespace {

constexpr std::string_view apache_md5 = "$apr1$";
constexpr std::string_view plain_sha1 = "{SHA}";
constexpr std::size_t longest_login = 1024;

std::string hash_with(const EVP_MD* kind, std::string_view bytes) {
  std::array<std::uint8_t, EVP_MAX_MD_SIZE> result{};
  unsigned size = 0;
  EVP_Digest(bytes.data(), bytes.size(), result.data(), &size, kind, nullptr);
  return std::string{as_text({result.data(), size})};
}

/// htpasswd's default. It is crypt's MD5 with another prefix, which is why libcrypt cannot check it.
std::string apache_md5_of(const std::string& password, const std::string& salt) {
  const std::string mixed = hash_with(EVP_md5(), password + salt + password);
  std::string text = fmt::format("{}{}{}", password, apache_md5, salt);
  for (std::size_t i = 0; i < password.size() && !mixed.empty(); ++i) text += mixed[i % mixed.size()];
  for (std::size_t bits = password.size(); bits > 0; bits /= 2) text += bits % 2 == 1 ? '\0' : password.front();
  std::string sum = hash_with(EVP_md5(), text);
  for (int round = 0; round < 1000; ++round) {
    const bool is_odd = round % 2 == 1;
    sum = hash_with(EVP_md5(), fmt::format("{}{}{}{}", is_odd ? password : sum, round % 3 != 0 ? salt : "",
                                           round % 7 != 0 ? password : "", is_odd ? sum : password));
  }
  if (sum.empty()) return {};

  constexpr std::string_view digits = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
  constexpr std::array bytes_from_lowest{12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11};
  std::string encoded = fmt::format("{}{}$", apache_md5, salt);
  unsigned waiting = 0;
  unsigned width = 0;
  for (const int index : bytes_from_lowest) {
    waiting |= static_cast<std::uint8_t>(sum[index]) << width;
    for (width += 8; width >= 6; width -= 6, waiting >>= 6) encoded += digits[waiting % 64];
  }
  return encoded + digits[waiting];
}

std::string hash_like(const std::string& hash, const std::string& password) {
  if (hash.starts_with(apache_md5))
    return apache_md5_of(password, std::string{cut(std::string_view{hash}.substr(apache_md5.size()), '$').first});
  if (hash.starts_with(plain_sha1)) return std::string{plain_sha1} + base64_of(hash_with(EVP_sha1(), password));
  const auto work = std::make_unique<crypt_data>();
  const char* const result = crypt_rn(password.c_str(), hash.c_str(), work.get(), sizeof *work);
  return result != nullptr ? result : "";
}

bool is_known_hash(const std::string& hash) {
  constexpr std::size_t size_of_des = 13;
  if (hash.starts_with(apache_md5) || hash.starts_with(plain_sha1)) return true;
  const int verdict = crypt_checksalt(hash.c_str());
  return (hash.starts_with('$') || hash.size() == size_of_des) &&
         (verdict == CRYPT_SALT_OK || verdict == CRYPT_SALT_METHOD_LEGACY);
}

}  // namespace

Result<PasswordFile> PasswordFile::parse(std::span<const ConfigLine> lines) {
  PasswordFile file;
  for (const ConfigLine& line : lines) {
    const auto [user, rest] = cut(line.text, ':');
    const std::string hash{cut(rest, ':').first};
    // As a lock is written in /etc/shadow.
    if (hash.starts_with('!') || hash.starts_with('*')) continue;
    // It does not quote the line, which may hold a password.
    if (user.empty() || !is_known_hash(hash))
      return line.locate(error("it is not USER:HASH; write it with 'htpasswd -B FILE USER'"));
    if (!file.hashes_.emplace(user, hash).second) return line.locate(error("'{}' is listed twice; keep one", user));
  }
  return file;
}

std::pair<bool, const std::string&> PasswordFile::hash_for(const std::string& user) const {
  static const std::string none;
  const auto found = hashes_.find(user);
  if (found != hashes_.end()) return {true, found->second};
  return {false, hashes_.empty() ? none : hashes_.begin()->second};
}

bool is_password_of(const std::string& password, const std::string& hash) {
  const std::string made = hash_like(hash, password);
  return !made.empty() && made.size() == hash.size() && CRYPTO_memcmp(made.data(), hash.data(), hash.size()) == 0;
}

std::optional<BasicLogin> BasicLogin::parse(std::string_view text) {
  const auto words = split(text);
  if (words.size() != 2 || !equal_ignoring_case(words[0], "Basic") || words[1].size() > longest_login)
    return std::nullopt;
  std::array<std::uint8_t, longest_login> decoded{};
  const int size = EVP_DecodeBlock(decoded.data(), as_bytes(words[1]).data(), static_cast<int>(words[1].size()));
  const std::size_t padding = words[1].size() - (words[1].find_last_not_of('=') + 1);
  if (size <= 0 || padding > 2) return std::nullopt;
  const std::string_view login = as_text({decoded.data(), size - padding});
  const auto [user, password] = cut(login, ':');
  if (user.empty() || user.size() == login.size() || login.find('\0') != std::string_view::npos) return std::nullopt;
  return BasicLogin{std::string{user}, std::string{password}};
}

}  // namespace translucent::cache
