#include "cli/surroundings.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/descriptor.h"

namespace translucent::cli {
namespace {

/// An image's links are followed as its own programs would follow them, so none leads to a file of this host.
std::string resolved_under(const std::filesystem::path& root, const std::filesystem::path& path) {
  const Descriptor directory{open(root.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC)};
  open_how how{.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS};
  const Descriptor file{static_cast<int>(syscall(SYS_openat2, directory.get(), path.c_str(), &how, sizeof how))};
  std::error_code unknown;
  return file ? std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", file.get()), unknown) : "";
}

}  // namespace

Surroundings::Surroundings(std::filesystem::path root, std::string working_directory, Environment variables)
    : container_{{std::move(root), std::move(working_directory), std::move(variables)}} {}

std::string Surroundings::value_of(std::string_view variable) const {
  const std::string name{variable};
  if (container_) return container_->variables.contains(name) ? container_->variables.at(name) : "";
  const char* const value = getenv(name.c_str());
  return value != nullptr ? value : "";
}

std::string Surroundings::file_at(const std::string& path) const {
  const std::string file =
      container_ ? resolved_under(container_->root, std::filesystem::path{container_->working_directory} / path) : path;
  std::error_code unknown;
  return std::filesystem::is_regular_file(file, unknown) ? file : "";
}

std::string Surroundings::system_roots() const {
  const std::string chosen = value_of("SSL_CERT_FILE");
  for (const char* path : {chosen.c_str(), "/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt",
                           "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"}) {
    if (std::string file = file_at(path); !file.empty()) return file;
  }
  return container_ ? Surroundings{}.system_roots() : "";
}

}  // namespace translucent::cli
