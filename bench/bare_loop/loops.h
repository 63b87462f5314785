// Servers that do one kind of work and nothing else. They parse next to nothing, so they bound what a cache can do.
#pragma once

#include <filesystem>
#include <functional>

#include "common/descriptor.h"

namespace translucent::bench {

/// Answers every request with `file`, by sendfile.
[[noreturn]] void serve_hits(const std::filesystem::path& file);
/// The same from memory, for a response that fits in the socket's buffer.
[[noreturn]] void serve_small_hits(const std::filesystem::path& file);
/// That under TLS, in the tunnel that a CONNECT asks for. It presents ../origin.pem.
[[noreturn]] void serve_opened_tunnels(const std::filesystem::path& file);
/// Passes each request to the origin. It takes the body's checksums, writes it into `store`, and sends it from there.
/// If the URL has a digest, as in apt's by-hash, a second thread hashes the body before its end is sent.
[[noreturn]] void serve_misses(const std::filesystem::path& store);
/// Keeps a copy of `file` in `store` for each request line. It reads that copy past the page cache, takes its
/// checksums, and sends it.
[[noreturn]] void serve_checked_files(const std::filesystem::path& file, const std::filesystem::path& store);

std::string head_for(std::uint64_t body_size);
std::string response_with(const std::filesystem::path& file);

/// `serve` is called with a socket that does not block, whenever that becomes ready, until it returns false.
[[noreturn]] void run_event_loop(const std::function<bool(int socket)>& serve);
/// `serve` is called once for each connection, on a thread of its own.
[[noreturn]] void run_threads(const std::function<void(int socket)>& serve);

}  // namespace translucent::bench
