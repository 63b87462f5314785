#include "common/tls/certificate.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "common/bytes.h"
#include "common/error.h"

namespace translucent {
namespace {

using Bio = Owned<BIO, BIO_free>;

Result<Bio> open_pem(const std::filesystem::path& file) {
  std::error_code unknown;
  if (exists(file, unknown) && !is_regular_file(file, unknown)) return error("{} is not a file", file.string());
  Bio bio{BIO_new_file(file.c_str(), "re")};
  const int code = errno;
  ERR_clear_error();
  if (!bio) return error("cannot read {}: {}", file.string(), errno_text(code));
  return bio;
}

std::string text_of(const Bio& memory) {
  char* bytes = nullptr;
  const long size = BIO_get_mem_data(memory.get(), &bytes);
  return {bytes, static_cast<std::size_t>(size)};
}

/// OpenSSL would otherwise ask on the terminal.
int no_password(char* /*buffer*/, int /*size*/, int /*for_writing*/, void* /*data*/) {
  return -1;
}

}  // namespace

PrivateKey new_private_key() {
  PrivateKey key{EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"), EVP_PKEY_free};
  if (!key) fail("cannot make a key; check OpenSSL's configuration");
  return key;
}

Result<std::vector<Certificate>> read_certificates(const std::filesystem::path& file) {
  const auto bio = open_pem(file);
  if (!bio) return bio.error();
  std::vector<Certificate> all;
  while (X509* one = PEM_read_bio_X509_AUX(bio->get(), nullptr, no_password, nullptr)) all.emplace_back(one, X509_free);
  ERR_clear_error();
  if (all.empty()) return error("{} holds no PEM certificate", file.string());
  return all;
}

Result<PrivateKey> read_private_key(const std::filesystem::path& file, unsigned skipped) {
  const auto bio = open_pem(file);
  if (!bio) return bio.error();
  PrivateKey key;
  for (unsigned count = 0; count <= skipped; ++count)
    key.reset(PEM_read_bio_PrivateKey(bio->get(), nullptr, no_password, nullptr), EVP_PKEY_free);
  ERR_clear_error();
  if (!key) return error("{} holds no PEM private key that can be read without a password", file.string());
  return key;
}

std::string to_pem(const Certificate& certificate) {
  const Bio memory{BIO_new(BIO_s_mem())};
  PEM_write_bio_X509(memory.get(), certificate.get());
  return text_of(memory);
}

std::string to_pem(const PrivateKey& key) {
  const Bio memory{BIO_new(BIO_s_mem())};
  PEM_write_bio_PrivateKey(memory.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr);
  return text_of(memory);
}

std::string fingerprint_of(const Certificate& certificate) {
  std::array<std::uint8_t, SHA256_DIGEST_LENGTH> digest{};
  X509_digest(certificate.get(), EVP_sha256(), digest.data(), nullptr);
  return fmt::format("{:02x}", fmt::join(digest, ""));
}

WallTime expiry_of(const Certificate& certificate) {
  std::tm time{};
  ASN1_TIME_to_tm(X509_get0_notAfter(certificate.get()), &time);
  // The year 9999, which stands for never, is beyond the clock.
  return WallClock::from_time_t(std::min<std::time_t>(timegm(&time), WallClock::duration::max() / 1s));
}

std::vector<std::string> permitted_names_of(const Certificate& authority) {
  const Owned<NAME_CONSTRAINTS, NAME_CONSTRAINTS_free> constraints{
      static_cast<NAME_CONSTRAINTS*>(X509_get_ext_d2i(authority.get(), NID_name_constraints, nullptr, nullptr))};
  std::vector<std::string> names;
  for (int index = 0; constraints && index < sk_GENERAL_SUBTREE_num(constraints->permittedSubtrees); ++index) {
    const GENERAL_NAME* name = sk_GENERAL_SUBTREE_value(constraints->permittedSubtrees, index)->base;
    if (name->type != GEN_DNS) continue;
    names.emplace_back(reinterpret_cast<const char*>(ASN1_STRING_get0_data(name->d.dNSName)),
                       ASN1_STRING_length(name->d.dNSName));
  }
  return names;
}

std::string sha256_of(std::string_view bytes) {
  std::array<std::uint8_t, SHA256_DIGEST_LENGTH> digest{};
  SHA256(as_bytes(bytes).data(), bytes.size(), digest.data());
  return fmt::format("{:02x}", fmt::join(digest, ""));
}

}  // namespace translucent
