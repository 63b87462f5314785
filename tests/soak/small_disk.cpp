#include "tests/soak/small_disk.h"

#include <fcntl.h>
#include <sys/mount.h>

#include "common/descriptor.h"
#include "common/error.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"

namespace translucent::soak {

SmallDisk::SmallDisk(std::filesystem::path directory, std::uint64_t size) : directory_{std::move(directory)} {
  if (!testbed::is_isolated()) fail("call testbed::isolate_process() before mounting a disk");
  create_directories(directory_);
  checked(mount("soak", directory_.c_str(), "tmpfs", 0, fmt::format("size={}", size).c_str()), "mount a small disk");
}

SmallDisk::~SmallDisk() {
  umount2(directory_.c_str(), MNT_DETACH);
}

void SmallDisk::fill() const {
  const Descriptor file{
      checked(open((directory_ / "ballast").c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600), "fill a disk")};
  const std::string block(64 * kibibyte, '\0');
  while (write(file.get(), block.data(), block.size()) > 0) {
  }
  if (errno != ENOSPC) fail("cannot fill {}: {}", directory_.string(), errno_text());
}

void SmallDisk::release() const {
  remove(directory_ / "ballast");
}

}  // namespace translucent::soak
