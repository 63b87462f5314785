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

constexpr std::string_view scripts_extension = ".translucent-bin";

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

TrustFiles::Place place_on_host() {
  const std::filesystem::path directory = own_directory();
  return {directory, directory};
}

void make_readable_directory(const std::filesystem::path& directory) {
  if (create_directory(directory)) chmod(directory.c_str(), 0755);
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

TrustFiles::TrustFiles(std::vector<Certificate> added, std::optional<Place> of_container)
    : added_{std::move(added)}, place_{of_container ? std::move(*of_container) : place_on_host()} {
  make_readable_directory(place_.directory);
}

std::string TrustFiles::bundle(const std::filesystem::path& base, const std::filesystem::path& more) const {
  std::string text = content_of(base);
  if (const std::string others = content_of(more); text.find(others) == std::string::npos) text += "\n" + others;
  for (const Certificate& root : added_) {
    if (const std::string pem = to_pem(root); text.find(pem) == std::string::npos) text += "\n" + pem;
  }
  return write(text, "pem");
}

std::string TrustFiles::java_store(const std::filesystem::path& base) const {
  const std::filesystem::path pem = std::filesystem::path{bundle(base)}.filename();
  const std::filesystem::path store = std::filesystem::path{pem}.replace_extension("p12");
  // Reading a system's roots takes a tenth of a second.
  if (!exists(place_.directory / store))
    replace_file(place_.directory / store, pkcs12_of(valid(read_certificates(place_.directory / pem))), 0644);
  return place_.seen_as / store;
}

std::string TrustFiles::write(std::string_view content, std::string_view extension) const {
  const std::string name = fmt::format("{:.32}.{}", sha256_of(content), extension);
  if (!exists(place_.directory / name)) replace_file(place_.directory / name, content, 0644);
  return place_.seen_as / name;
}

std::string TrustFiles::write_private(std::string_view name, std::string_view content) const {
  // On the host, only its owner can enter a container's bundle.
  replace_file(place_.directory / name, content, place_.directory == place_.seen_as ? 0600 : 0644);
  return place_.seen_as / name;
}

std::string TrustFiles::write_scripts(const std::map<std::string, std::string>& scripts) const {
  std::string all;
  for (const auto& [name, text] : scripts) all += name + text;
  const std::filesystem::path directory = place_.directory / fmt::format("{:.32}{}", sha256_of(all), scripts_extension);
  make_readable_directory(directory);
  for (const auto& [name, text] : scripts) {
    if (!exists(directory / name)) replace_file(directory / name, text, 0755);
  }
  return directory;
}

bool TrustFiles::holds_scripts(const std::filesystem::path& directory) {
  return directory.extension() == scripts_extension;
}

void replace_file(const std::filesystem::path& file, std::string_view content, mode_t mode) {
  const std::string temporary = fmt::format("{}.{:x}", file.string(), random_id());
  const Descriptor out{open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode)};
  if (!out || write(out.get(), content.data(), content.size()) != std::ssize(content))
    fail("cannot write {}: {}", temporary, errno_text());
  fchmod(out.get(), mode);
  std::filesystem::rename(temporary, file);
}

}  // namespace translucent::cli
