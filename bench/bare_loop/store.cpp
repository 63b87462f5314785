#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/evp.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <xxhash.h>
#ifdef __x86_64__
#include <xxh_x86dispatch.h>
#endif

#include <array>
#include <optional>
#include <span>
#include <thread>
#include <utility>
#include <vector>

#include "bench/bare_loop/loops.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::bench {
namespace {

/// It stays in the processor's cache.
constexpr std::size_t buffer_size = 256 * kibibyte;
constexpr std::size_t huge_page_size = 2 * mebibyte;
constexpr std::size_t sector_size = 4 * kibibyte;

std::size_t rounded_up(std::size_t size, std::size_t unit) {
  return (size + unit - 1) / unit * unit;
}

/// Empty once the peer has gone. A head comes in one packet.
std::string receive_head(int socket) {
  std::array<char, 2048> bytes;
  const std::string_view seen{
      bytes.data(), static_cast<std::size_t>(std::max<ssize_t>(recv(socket, bytes.data(), bytes.size(), MSG_PEEK), 0))};
  const std::size_t end = seen.find("\r\n\r\n");
  if (end == std::string_view::npos) return {};
  recv(socket, bytes.data(), end + 4, 0);
  return {bytes.data(), end + 4};
}

std::filesystem::path file_for(const std::string& request, const std::filesystem::path& store) {
  return store / std::to_string(XXH3_64bits(request.data(), request.find('\r')));
}

Descriptor connect_to_origin() {
  const addrinfo wanted{.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo("origin", "80", &wanted, &found) != 0) fail("cannot find the origin");
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> addresses{found, freeaddrinfo};
  Descriptor origin{socket(AF_INET, SOCK_STREAM, 0)};
  checked(connect(origin.get(), found->ai_addr, found->ai_addrlen), "reach the origin");
  return origin;
}

/// Unlike the standard library's, it never spins, which would take time from the other threads.
class Semaphore {
 public:
  explicit Semaphore(unsigned count) { sem_init(&state_, 0, count); }
  void acquire() { TEMP_FAILURE_RETRY(sem_wait(&state_)); }
  void release() { sem_post(&state_); }

 private:
  sem_t state_{};
};

/// Hashes a ring of buffers on a thread of its own.
class Hasher {
 public:
  Hasher() : thread_{[this] { run(); }} {}
  Hasher(const Hasher&) = delete;
  ~Hasher() { finish(); }

  std::span<char> next_buffer() {
    free_.acquire();
    return std::span{buffers_}.subspan(added_ % ring_size * buffer_size, buffer_size);
  }

  /// From the latest buffer. No bytes end the thread.
  void add(std::string_view bytes) {
    ring_.at(added_++ % ring_size) = bytes;
    full_.release();
  }

  void finish() {
    if (!thread_.joinable()) return;
    next_buffer();
    add({});
    thread_.join();
  }

 private:
  static constexpr std::size_t ring_size = 16;

  void run() {
    const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> hash{EVP_MD_CTX_new(), EVP_MD_CTX_free};
    EVP_DigestInit_ex(hash.get(), EVP_sha256(), nullptr);
    for (std::size_t taken = 0, size = 1; size > 0; free_.release()) {
      full_.acquire();
      const std::string_view bytes = ring_.at(taken++ % ring_size);
      EVP_DigestUpdate(hash.get(), bytes.data(), size = bytes.size());
    }
  }

  std::vector<char> buffers_ = std::vector<char>(ring_size * buffer_size);
  std::array<std::string_view, ring_size> ring_;
  std::size_t added_ = 0;
  Semaphore free_{ring_size};
  Semaphore full_{0};
  std::thread thread_;
};

bool relay_body(int socket, const std::string& request, const Descriptor& origin, const Descriptor& file) {
  const std::string head = receive_head(origin.get());
  const std::string_view field = "Content-Length: ";
  const off_t size = std::stoll(head.substr(head.find(field) + field.size()));
  fallocate(file.get(), FALLOC_FL_KEEP_SIZE, 0, size);
  std::optional<Hasher> hasher;
  if (request.find("/by-hash/SHA256/") != std::string::npos) hasher.emplace();
  std::vector<char> own_buffer(buffer_size);

  const auto cork = [&](int is_on) { setsockopt(socket, IPPROTO_TCP, TCP_CORK, &is_on, sizeof is_on); };
  cork(1);
  send(socket, head.data(), head.size(), 0);
  for (off_t sent = 0; sent < size;) {
    const std::span<char> buffer = hasher ? hasher->next_buffer() : own_buffer;
    const ssize_t got = recv(origin.get(), buffer.data(), std::min<std::size_t>(buffer_size, size - sent), MSG_WAITALL);
    if (got <= 0) return false;
    if (hasher) hasher->add({buffer.data(), static_cast<std::size_t>(got)});
    [[maybe_unused]] const volatile auto checksum = XXH3_64bits(buffer.data(), got);
    if (write(file.get(), buffer.data(), got) != got) return false;
    if (hasher && sent + got == size) hasher->finish();
    if (sendfile(socket, file.get(), &sent, got) != got) return false;
  }
  cork(0);
  return true;
}

}  // namespace

void serve_misses(const std::filesystem::path& store) {
  run_threads([&](int socket) {
    const Descriptor origin = connect_to_origin();
    for (std::string request; !(request = receive_head(socket)).empty();) {
      send(origin.get(), request.data(), request.size(), 0);
      const Descriptor file{open(file_for(request, store).c_str(), O_RDWR | O_CREAT | O_TRUNC, 0600)};
      if (!relay_body(socket, request, origin, file)) return;
    }
  });
}

void serve_checked_files(const std::filesystem::path& file, const std::filesystem::path& store) {
  const std::size_t size = file_size(file);
  const std::string head = head_for(size);
  run_threads([&](int socket) {
    const std::size_t room = rounded_up(size, huge_page_size);
    const std::unique_ptr<void, decltype(&free)> buffer{aligned_alloc(huge_page_size, room), free};
    madvise(buffer.get(), room, MADV_HUGEPAGE);
    for (std::string request; !(request = receive_head(socket)).empty();) {
      const std::filesystem::path path = file_for(request, store);
      if (!exists(path)) copy_file(file, path);
      const Descriptor copy{open(path.c_str(), O_RDONLY | O_DIRECT)};
      if (std::cmp_not_equal(read(copy.get(), buffer.get(), rounded_up(size, sector_size)), size)) return;
      [[maybe_unused]] const volatile auto checksum = XXH3_64bits(buffer.get(), size);
      send(socket, head.data(), head.size(), MSG_MORE);
      send(socket, buffer.get(), size, 0);
    }
  });
}

}  // namespace translucent::bench
