#include "common/tls/authority.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <unistd.h>

#include <set>

#include "common/address.h"
#include "common/bytes.h"
#include "common/descriptor.h"
#include "common/error.h"
#include "common/random.h"
#include "common/text.h"

namespace translucent {
namespace {

/// For clients whose clocks are behind.
constexpr Duration backdating = std::chrono::days{1};
constexpr std::size_t max_common_name = 64;

struct Subject {
  std::string name;
  const PrivateKey& key;
  WallTime from;
  WallTime until;
  std::vector<std::pair<int, std::string>> extensions;
};

/// With no `issuer`, it is its own.
Certificate sign(const Subject& subject, const Certificate& issuer, const PrivateKey& issuer_key) {
  Certificate made{X509_new(), X509_free};
  X509* const certificate = made.get();
  X509_set_version(certificate, X509_VERSION_3);
  ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), random_id());
  ASN1_TIME_set(X509_getm_notBefore(certificate), WallClock::to_time_t(subject.from));
  ASN1_TIME_set(X509_getm_notAfter(certificate), WallClock::to_time_t(subject.until));
  X509_set_pubkey(certificate, subject.key.get());

  X509_NAME* const name = X509_get_subject_name(certificate);
  X509_NAME_add_entry_by_NID(name, NID_organizationName, MBSTRING_ASC, as_bytes("Translucent").data(), -1, -1, 0);
  if (subject.name.size() <= max_common_name) {
    X509_NAME_add_entry_by_NID(name, NID_commonName, MBSTRING_ASC, as_bytes(subject.name).data(), -1, -1, 0);
  }
  X509* const signer = issuer ? issuer.get() : certificate;
  X509_set_issuer_name(certificate, X509_get_subject_name(signer));

  X509V3_CTX context{};
  X509V3_set_ctx(&context, signer, certificate, nullptr, nullptr, 0);
  auto extensions = subject.extensions;
  extensions.emplace_back(NID_subject_key_identifier, "hash");
  extensions.emplace_back(NID_authority_key_identifier, "keyid:always");
  for (const auto& [number, value] : extensions) {
    const Owned<X509_EXTENSION, X509_EXTENSION_free> extension{
        X509V3_EXT_nconf_nid(nullptr, &context, number, value.c_str())};
    if (!extension || X509_add_ext(certificate, extension.get(), -1) != 1) fail("cannot give a certificate {}", value);
  }
  if (X509_sign(certificate, issuer_key.get(), EVP_sha256()) <= 0)
    fail("cannot sign a certificate; check OpenSSL's configuration");
  return made;
}

/// A permitted name takes in all that lies under it. So for a single host, that is excluded again.
std::string constraints_for(const std::set<std::string>& hosts) {
  std::string text = "critical,excluded;IP:0.0.0.0/0.0.0.0,excluded;IP:0:0:0:0:0:0:0:0/0:0:0:0:0:0:0:0";
  for (const std::string& host : hosts) {
    const bool is_domain = host.starts_with('.');
    const auto needs_names_under_it = [&](const std::string& other) {
      return other.ends_with("." + host) || (other.starts_with('.') && host.ends_with(other));
    };
    text += ",permitted;DNS:" + host.substr(is_domain ? 1 : 0);
    if (!is_domain && std::ranges::none_of(hosts, needs_names_under_it)) text += ",excluded;DNS:." + host;
  }
  return text;
}

Result<> write_new_file(const std::filesystem::path& file, std::string_view text, mode_t mode) {
  const Descriptor out{open(file.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode)};
  if (out && write(out.get(), text.data(), text.size()) == std::ssize(text) && fsync(out.get()) == 0) return {};
  return error("cannot write {}: {}", file.string(), errno_text());
}

}  // namespace

Result<std::string> parse_certified_name(std::string_view text) {
  std::string name = to_lower(text.substr(text.starts_with("*.") ? 1 : 0));
  if (name.size() > 1 && name.ends_with('.')) name.pop_back();
  if (Prefix::parse(name)) return error("'{}' is an address; only host names can be listed", text);

  const auto is_allowed = [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '.'; };
  if (name.size() > 253 || !std::ranges::all_of(name, is_allowed) || std::ranges::none_of(name, is_letter) ||
      name.find("..") != std::string::npos || name.ends_with('.')) {
    return error("'{}' is not a host; write example.org, or .example.org for its subdomains too", text);
  }
  return name;
}

Result<> Authority::create(const std::filesystem::path& directory, std::span<const std::string> hosts,
                           Duration lifetime, WallTime now) {
  if (hosts.empty() || hosts.size() > max_hosts) return error("an authority is for 1 to {} hosts", max_hosts);
  std::set<std::string> names;
  for (const std::string& host : hosts) {
    auto name = parse_certified_name(host);
    if (!name) return name.error();
    names.insert(std::move(*name));
  }

  std::error_code failure;
  for (const char* file : {"root.pem", "intermediate.pem", "intermediate.key"}) {
    if (exists(directory / file, failure)) {
      return error("{} has an authority already, which clients may trust; give a new directory", directory.string());
    }
  }
  if (create_directories(directory, failure); failure)
    return error("cannot make {}: {}", directory.string(), failure.message());

  const std::string constraints = constraints_for(names);
  const auto subject_for = [&, number = random_nonzero()](std::string_view role, const PrivateKey& key, int depth) {
    return Subject{fmt::format("Translucent cache {} {:08x}", role, number),
                   key,
                   now - backdating,
                   now + lifetime,
                   {{NID_basic_constraints, fmt::format("critical,CA:TRUE,pathlen:{}", depth)},
                    {NID_key_usage, "critical,keyCertSign,cRLSign"},
                    {NID_ext_key_usage, "serverAuth"},
                    {NID_name_constraints, constraints}}};
  };
  const PrivateKey root_key = new_private_key();
  const PrivateKey key = new_private_key();
  const Certificate root = sign(subject_for("root", root_key, 1), nullptr, root_key);
  const Certificate intermediate = sign(subject_for("intermediate", key, 0), root, root_key);

  auto written = write_new_file(directory / "intermediate.key", to_pem(key), 0600);
  if (written) written = write_new_file(directory / "intermediate.pem", to_pem(intermediate), 0644);
  return written ? write_new_file(directory / "root.pem", to_pem(root), 0644) : written;
}

Result<Authority> Authority::load(const std::filesystem::path& directory) {
  const auto root = read_certificates(directory / "root.pem");
  if (!root) return error("{}; make the directory with 'translucent authority'", root.error().message);
  const auto intermediate = read_certificates(directory / "intermediate.pem");
  if (!intermediate) return intermediate.error();
  auto key = read_private_key(directory / "intermediate.key");
  if (!key) return key.error();

  Authority authority;
  authority.root_ = root->front();
  authority.intermediate_ = intermediate->front();
  authority.key_ = std::move(*key);
  const bool is_one_set = X509_verify(authority.intermediate_.get(), X509_get0_pubkey(authority.root_.get())) == 1 &&
                          X509_check_private_key(authority.intermediate_.get(), authority.key_.get()) == 1;
  ERR_clear_error();
  if (!is_one_set) return error("the three files in {} do not belong together", directory.string());
  if (permitted_names_of(authority.intermediate_).empty()) {
    return error("{} could vouch for any host; make one with 'translucent authority'", directory.string());
  }
  return authority;
}

Certificate Authority::issue(std::string_view host, const PrivateKey& key, WallTime now) const {
  return sign({std::string{host},
               key,
               now - backdating,
               std::min<WallTime>(now + leaf_lifetime, expiry()),
               {{NID_basic_constraints, "critical,CA:FALSE"},
                {NID_key_usage, "critical,digitalSignature"},
                {NID_ext_key_usage, "serverAuth"},
                {NID_subject_alt_name, fmt::format("DNS:{}", host)}}},
              intermediate_, key_);
}

bool Authority::covers(std::string_view host) const {
  if (host.starts_with('.')) return covers(host.substr(1)) && covers(fmt::format("any-name-at-all{}", host));
  const Owned<NAME_CONSTRAINTS, NAME_CONSTRAINTS_free> constraints{
      static_cast<NAME_CONSTRAINTS*>(X509_get_ext_d2i(intermediate_.get(), NID_name_constraints, nullptr, nullptr))};
  const Certificate sample = issue(host, key_, WallClock::now());
  X509_check_purpose(sample.get(), -1, 0);  // Only this makes OpenSSL read the names.
  return NAME_CONSTRAINTS_check(sample.get(), constraints.get()) == X509_V_OK;
}

}  // namespace translucent
