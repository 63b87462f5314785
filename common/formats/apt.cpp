// Debian repositories.
#include "common/formats/format.h"

namespace translucent::formats {
namespace {

Tool apt_tool() {
  return {
      .names = {"apt"},
      .settings = {{.name = "APT_CONFIG",
                    .value = "Acquire::https::CaInfo \"{roots}\";\n",
                    .kind = Setting::Kind::file,
                    .when = Setting::When::with_authority,
                    .include = "#include \"{}\";\n"}},
      .file = {.path = "/etc/apt/apt.conf.d/90translucent",
               .text = "Acquire::http::Proxy \"{proxy}\";\nAcquire::https::Proxy \"{proxy}\";\n",
               // apt would take a file of roots in place of the system's, so the authority has to go among those.
               .advice = "to trust the cache, run: cp {ca_file} /usr/local/share/ca-certificates/translucent.crt && "
                         "update-ca-certificates",
               .advice_when = Setting::When::with_authority}};
}

}  // namespace

Format apt() {
  return {
      .name = "apt",
      .shapes =
          {
              {.kind = FileKind::by_hash,
               .pattern = R"(/by-hash/SHA256/([0-9a-f]{64})$)",
               .digest = {{Digest::Algorithm::sha256, true}}},
              {.kind = FileKind::by_hash,
               .pattern = R"(/by-hash/SHA512/([0-9a-f]{128})$)",
               .digest = {{Digest::Algorithm::sha512, true}}},
              // Two files can be made to have one MD5 or SHA-1, so those vouch for nothing.
              {FileKind::by_hash, R"(/by-hash/(MD5Sum|SHA1|SHA256|SHA512)/[0-9a-f]{32,}$)"},
              {FileKind::by_version, R"((/pool/[^?]+|_[0-9][^/_?]*_[^/_?]+)\.[ud]?deb$)"},
              {FileKind::signed_index, R"(/(In)?Release(\?|$))"},
              {FileKind::signed_part,
               R"(/(Release\.gpg|(Packages|Sources|Translation-\w+|Contents-[\w-]+)(\.\w+)?|\w+\.diff/Index)(\?|$))"},
              {FileKind::signed_part, R"(/dists/[^?]+/(dep11|cnf)/)"},
          },
      .projects = {R"(^(.+?)/pool/)", R"(^(.+?)/dists/)"},
      .is_distribution = true,
      .hosts_command = "apt-get --print-uris update",
      .tools = {apt_tool()}};
}

}  // namespace translucent::formats
