#include <fcntl.h>

#include "cli/commands.h"
#include "common/descriptor.h"
#include "common/random.h"

namespace translucent::cli {

int keygen(Invocation& call) {
  const auto words = call.read(0, 1);
  const std::string key =
      fmt::format("{:016x}{:016x}{:016x}{:016x}\n", random_id(), random_id(), random_id(), random_id());
  if (words.empty() || words.front() == "-") {
    fmt::print("{}", key);
    return 0;
  }
  const Descriptor file{open(words.front().c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600)};
  if (!file && errno == EEXIST) fail("{} exists, and may hold a key that is in use; remove it first", words.front());
  if (!file || write(file.get(), key.data(), key.size()) != std::ssize(key)) {
    fail("cannot write {}: {}", words.front(), errno_text());
  }
  return 0;
}

}  // namespace translucent::cli
