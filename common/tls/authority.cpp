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
/// Apple's clients refuse a certificate that lasts much longer.
constexpr std::chrono::days listed_interval{365};
constexpr std::chrono::days listed_lifetime{395};

struct Subject {
  /// Empty for a host's certificate, which has names only as an extension.
  std::string name;
  const PrivateKey& key;
  WallTime from;
  WallTime until;
  std::vector<std::pair<int, std::string>> extensions;
  bool forbids_subjects = false;
};

using Constraints = Owned<NAME_CONSTRAINTS, NAME_CONSTRAINTS_free>;

Constraints constraints_of(const X509* certificate) {
  return Constraints{
      static_cast<NAME_CONSTRAINTS*>(X509_get_ext_d2i(certificate, NID_name_constraints, nullptr, nullptr))};
}

void set_name(X509_NAME* name, const std::string& common_name) {
  X509_NAME_add_entry_by_NID(name, NID_organizationName, MBSTRING_ASC, as_bytes("Translucent").data(), -1, -1, 0);
  X509_NAME_add_entry_by_NID(name, NID_commonName, MBSTRING_ASC, as_bytes(common_name).data(), -1, -1, 0);
}

/// Permits one subject and excludes it again, which leaves only the empty one. Go refuses critical constraints of this
/// kind, and obeys those on hosts all the same if they are not critical.
void forbid_subjects(X509* certificate) {
  const Constraints constraints = constraints_of(certificate);
  for (auto* subtrees : {constraints->permittedSubtrees, constraints->excludedSubtrees}) {
    X509_NAME* const name = X509_NAME_new();
    set_name(name, "no subject");
    GENERAL_SUBTREE* const subtree = GENERAL_SUBTREE_new();
    GENERAL_NAME_set0_value(subtree->base, GEN_DIRNAME, name);
    sk_GENERAL_SUBTREE_push(subtrees, subtree);
  }
  if (X509_add1_ext_i2d(certificate, NID_name_constraints, constraints.get(), 0, X509V3_ADD_REPLACE) != 1)
    fail("cannot confine a certificate");
}

/// With no `issuer`, it is its own.
Certificate sign(const Subject& subject, const Certificate& issuer, const PrivateKey& issuer_key) {
  Certificate made{X509_new(), X509_free};
  X509* const certificate = made.get();
  X509_set_version(certificate, X509_VERSION_3);
  ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), random_id());
  ASN1_TIME_set(X509_getm_notBefore(certificate), WallClock::to_time_t(subject.from));
  ASN1_TIME_set(X509_getm_notAfter(certificate), WallClock::to_time_t(subject.until));
  X509_set_pubkey(certificate, subject.key.get());

  if (!subject.name.empty()) set_name(X509_get_subject_name(certificate), subject.name);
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
  if (subject.forbids_subjects) forbid_subjects(certificate);
  if (X509_sign(certificate, issuer_key.get(), EVP_sha256()) <= 0)
    fail("cannot sign a certificate; check OpenSSL's configuration");
  return made;
}

/// `names` is as in "DNS:a.example,DNS:b.example". With no subject, they have to be critical (RFC 5280
/// section 4.2.1.6).
Subject server_subject(std::string_view names, const PrivateKey& key, WallTime now, WallTime until) {
  return {"",
          key,
          now - backdating,
          until,
          {{NID_basic_constraints, "critical,CA:FALSE"},
           {NID_key_usage, "critical,digitalSignature"},
           {NID_ext_key_usage, "serverAuth"},
           {NID_subject_alt_name, fmt::format("critical,{}", names)}}};
}

/// A certificate for each year of the root's, which names all that can be named in advance.
std::string listed_certificates(const std::set<std::string>& hosts, const PrivateKey& key, WallTime now,
                                const Certificate& root, const PrivateKey& root_key) {
  std::set<std::string> names;
  for (const std::string& host : hosts) {
    names.insert("DNS:" + host.substr(host.starts_with('.') ? 1 : 0));
    // Clients take no wildcard for a top-level domain.
    if (host.starts_with('.') && host.rfind('.') > 0) names.insert("DNS:*" + host);
  }
  const std::string all = fmt::format("{}", fmt::join(names, ","));
  std::string pem;
  for (WallTime from = now;; from += listed_interval) {
    const auto left = expiry_of(root) - from;
    pem += to_pem(sign(server_subject(all, key, from, from + std::min<WallClock::duration>(left, listed_lifetime)),
                       root, root_key));
    if (left <= listed_lifetime) return pem;
  }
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
  for (const char* file : {"root.pem", "hosts.pem", "intermediate.pem", "intermediate.key"}) {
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
                    {NID_name_constraints, constraints}},
                   depth == 0};
  };
  const PrivateKey root_key = new_private_key();
  const PrivateKey key = new_private_key();
  const PrivateKey listed_key = new_private_key();
  const Certificate root = sign(subject_for("root", root_key, 1), nullptr, root_key);
  const Certificate intermediate = sign(subject_for("intermediate", key, 0), root, root_key);

  auto written = write_new_file(directory / "intermediate.key", to_pem(key) + to_pem(listed_key), 0600);
  if (written)
    written =
        write_new_file(directory / "hosts.pem", listed_certificates(names, listed_key, now, root, root_key), 0644);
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
  if (std::error_code unknown; exists(directory / "hosts.pem", unknown)) {
    auto listed = read_certificates(directory / "hosts.pem");
    if (!listed) return listed.error();
    authority.listed_ = std::move(*listed);
    if (const auto second = read_private_key(directory / "intermediate.key", 1)) authority.listed_key_ = *second;
  }

  const auto belongs = [&](const Certificate& certificate, const PrivateKey& its_key) {
    return its_key && X509_verify(certificate.get(), X509_get0_pubkey(authority.root_.get())) == 1 &&
           X509_check_private_key(certificate.get(), its_key.get()) == 1;
  };
  const bool is_one_set = belongs(authority.intermediate_, authority.key_) &&
                          std::ranges::all_of(authority.listed_, [&](const Certificate& each) {
                            return belongs(each, authority.listed_key_);
                          });
  ERR_clear_error();
  if (!is_one_set) return error("the files in {} do not belong together", directory.string());
  if (permitted_names_of(authority.intermediate_).empty()) {
    return error("{} could vouch for any host; make one with 'translucent authority'", directory.string());
  }
  return authority;
}

Certificate Authority::issue(std::string_view host, const PrivateKey& key, WallTime now) const {
  return sign(server_subject(fmt::format("DNS:{}", host), key, now, std::min<WallTime>(now + leaf_lifetime, expiry())),
              intermediate_, key_);
}

Certificate Authority::listed_certificate(std::string_view host, WallTime now) const {
  if (listed_.empty()) return nullptr;
  const Certificate& current = *std::find_if(listed_.begin(), listed_.end() - 1, [&](const Certificate& each) {
    return expiry_of(each) > now + leaf_lifetime;
  });
  return X509_check_host(current.get(), host.data(), host.size(), 0, nullptr) == 1 ? current : nullptr;
}

bool Authority::forbids_subjects() const {
  const Constraints constraints = constraints_of(intermediate_.get());
  for (int index = 0; index < sk_GENERAL_SUBTREE_num(constraints->excludedSubtrees); ++index) {
    if (sk_GENERAL_SUBTREE_value(constraints->excludedSubtrees, index)->base->type == GEN_DIRNAME) return true;
  }
  return false;
}

bool Authority::covers(std::string_view host) const {
  if (host.starts_with('.')) return covers(host.substr(1)) && covers(fmt::format("any-name-at-all{}", host));
  const Constraints constraints = constraints_of(intermediate_.get());
  const Certificate sample = issue(host, key_, WallClock::now());
  X509_check_purpose(sample.get(), -1, 0);  // Only this makes OpenSSL read the names.
  return NAME_CONSTRAINTS_check(sample.get(), constraints.get()) == X509_V_OK;
}

}  // namespace translucent
