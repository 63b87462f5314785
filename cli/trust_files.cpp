#include "cli/trust_files.h"

#include <fcntl.h>
#include <openssl/pkcs12.h>
#include <sys/stat.h>
#include <unistd.h>

#include <fstream>
#include <sstream>

#include "common/descriptor.h"
#include "common/error.h"
#include "common/random.h"

namespace translucent::cli {
namespace {

std::filesystem::path own_directory() {
  std::error_code unknown;
  const std::filesystem::path temporary = std::filesystem::temp_directory_path(unknown);
  const std::string usual = absolute((unknown ? "/tmp" : temporary) / fmt::format("translucent-trust-{}", geteuid()));
  // Anyone could have made the usual one first.
  for (const std::string& path : {usual, fmt::format("{}-{:x}", usual, random_id())}) {
    if (mkdir(path.c_str(), 0700) == 0) chmod(path.c_str(), 0755);
    struct stat status {};
    if (lstat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
        (status.st_mode & 022) == 0)
      return path;
  }
  fail("cannot make {}: {}; set TMPDIR to a directory that this user can write", usual, errno_text());
}

std::string content_of(const std::filesystem::path& file) {
  std::ostringstream text;
  if (std::error_code unknown; is_regular_file(file, unknown)) text << std::ifstream{file}.rdbuf();
  return text.str();
}

/// Another command may be reading or writing it too.
void replace_file(const std::filesystem::path& file, std::string_view content, mode_t mode) {
  const std::string temporary = fmt::format("{}.{:x}", file.string(), random_id());
  const Descriptor out{open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode)};
  if (!out || write(out.get(), content.data(), content.size()) != std::ssize(content))
    fail("cannot write {}: {}", temporary, errno_text());
  fchmod(out.get(), mode);
  std::filesystem::rename(temporary, file);
}

std::string pkcs12_of(std::span<const Certificate> roots) {
  // Java trusts only a certificate that says for what.
  constexpr const char* trusted_key_usage = "2.16.840.1.113894.746875.1.1";
  STACK_OF(PKCS12_SAFEBAG)* bags = nullptr;
  for (const Certificate& root : roots) {
    PKCS12_SAFEBAG* const bag = PKCS12_add_cert(&bags, root.get());
    PKCS12_add_friendlyname_asc(bag, fingerprint_of(root).c_str(), -1);
    PKCS12_add1_attr_by_txt(bag, trusted_key_usage, V_ASN1_OBJECT,
                            reinterpret_cast<const unsigned char*>(OBJ_nid2obj(NID_anyExtendedKeyUsage)), -1);
  }
  STACK_OF(PKCS7)* safes = nullptr;
  PKCS12_add_safe(&safes, bags, -1, 0, nullptr);
  const Owned<PKCS12, PKCS12_free> store{PKCS12_add_safes(safes, 0)};
  sk_PKCS12_SAFEBAG_pop_free(bags, PKCS12_SAFEBAG_free);
  sk_PKCS7_pop_free(safes, PKCS7_free);
  if (!store) fail("cannot make a trust store for Java");

  std::string bytes(i2d_PKCS12(store.get(), nullptr), '\0');
  auto* out = reinterpret_cast<unsigned char*>(bytes.data());
  i2d_PKCS12(store.get(), &out);
  return bytes;
}

}  // namespace

TrustFiles::TrustFiles(std::vector<Certificate> added) : added_{std::move(added)}, directory_{own_directory()} {}

std::string TrustFiles::bundle(const std::filesystem::path& base, const std::filesystem::path& more) const {
  std::string text = content_of(base);
  if (const std::string others = content_of(more); text.find(others) == std::string::npos) text += "\n" + others;
  for (const Certificate& root : added_) {
    if (const std::string pem = to_pem(root); text.find(pem) == std::string::npos) text += "\n" + pem;
  }
  return write(text, "pem");
}

std::string TrustFiles::java_store(const std::filesystem::path& base) const {
  const std::filesystem::path pem = bundle(base);
  const std::filesystem::path store = std::filesystem::path{pem}.replace_extension("p12");
  // Reading a system's roots takes a tenth of a second.
  if (!exists(store))
    std::filesystem::rename(write(pkcs12_of(valid(read_certificates(pem))), fmt::format("{:x}", random_id())), store);
  return store;
}

std::string TrustFiles::write(std::string_view content, std::string_view extension) const {
  const std::filesystem::path file = directory_ / fmt::format("{:.32}.{}", sha256_of(content), extension);
  if (!exists(file)) replace_file(file, content, 0644);
  return file;
}

std::string write_private_file(std::string_view name, std::string_view content) {
  const std::filesystem::path file = own_directory() / name;
  replace_file(file, content, 0600);
  return file;
}

std::filesystem::path system_roots() {
  const char* const chosen = getenv("SSL_CERT_FILE");
  for (const char* file : {chosen != nullptr ? chosen : "", "/etc/ssl/certs/ca-certificates.crt",
                           "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"}) {
    if (std::error_code unknown; std::filesystem::is_regular_file(file, unknown)) return file;
  }
  return {};
}

}  // namespace translucent::cli
