// Takes this process off the machine's network and gives it a private /run, where testbeds keep all that they have.
// Whatever is made there goes when the last process that shares it ends, however it ends.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string_view>

namespace translucent::testbed {

/// Call it before starting any thread. Without CAP_SYS_ADMIN the process becomes root in a user namespace of its own.
void isolate_process();

bool is_isolated();

/// Shares the isolation of another process of the same user. Call it before starting any thread.
void join_isolation_of(pid_t process);

/// Makes the programs in `directory`, and the system's administration tools, known to PATH.
void find_programs_in(const std::filesystem::path& directory);

void write_file(const std::filesystem::path& file, std::string_view content);

}  // namespace translucent::testbed
