#include "cache/fetch/digest_check.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <openssl/evp.h>
#include <sodium.h>

#include "cache/body/streams.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

constexpr std::uint64_t max_backlog = 4 << 20;
/// What a queued chunk costs beside its bytes.
constexpr std::uint64_t cost_of_a_chunk = 128;

}  // namespace

/// OpenSSL 3.0 has BLAKE2b in one length only, which is not PyPI's.
class DigestHash {
 public:
  explicit DigestHash(Digest::Algorithm algorithm) {
    if (algorithm == Digest::Algorithm::blake2b_256) {
      [[maybe_unused]] static const int has_chosen_fastest_code = sodium_init();
      crypto_generichash_blake2b_init(&blake2b_, nullptr, 0, blake2b_size);
      return;
    }
    sha_.reset(EVP_MD_CTX_new());
    const EVP_MD* const kind = algorithm == Digest::Algorithm::sha256 ? EVP_sha256() : EVP_sha512();
    if (!sha_ || EVP_DigestInit_ex(sha_.get(), kind, nullptr) != 1) fail("OpenSSL cannot start a hash");
  }

  void add(std::string_view bytes) {
    if (sha_) {
      EVP_DigestUpdate(sha_.get(), bytes.data(), bytes.size());
    } else {
      crypto_generichash_blake2b_update(&blake2b_, as_bytes(bytes).data(), bytes.size());
    }
  }

  std::string finish() {
    std::array<std::uint8_t, EVP_MAX_MD_SIZE> result{};
    unsigned size = blake2b_size;
    if (sha_) {
      EVP_DigestFinal_ex(sha_.get(), result.data(), &size);
    } else {
      crypto_generichash_blake2b_final(&blake2b_, result.data(), size);
    }
    return fmt::format("{:02x}", fmt::join(std::span{result}.first(size), ""));
  }

 private:
  static constexpr unsigned blake2b_size = 32;

  crypto_generichash_blake2b_state blake2b_{};
  Owned<EVP_MD_CTX, EVP_MD_CTX_free> sha_;
};

DigestCheck::DigestCheck(Digest expected, JobQueue& threads, Waker waker)
    : expected_{std::move(expected)},
      threads_{threads},
      waker_{std::move(waker)},
      hash_{std::make_unique<DigestHash>(expected_.algorithm)} {}

DigestCheck::~DigestCheck() = default;

void DigestCheck::add(Chunk chunk) {
  const std::scoped_lock lock{mutex_};
  if (backlog_ == 0) threads_.post([self = shared_from_this()](std::size_t) { self->take_turn(); });
  backlog_ += chunk->size() + cost_of_a_chunk;
  queue_.push_back(std::move(chunk));
}

// A turn is short, so that a large object holds up no small one.
void DigestCheck::take_turn() {
  std::unique_lock lock{mutex_};
  for (std::uint64_t hashed = 0; hashed < max_backlog / 4 && !queue_.empty();) {
    const Chunk chunk = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    hash_->add(*chunk);
    lock.lock();
    backlog_ -= chunk->size() + cost_of_a_chunk;
    hashed += chunk->size() + cost_of_a_chunk;
  }
  if (backlog_ > 0) threads_.post([self = shared_from_this()](std::size_t) { self->take_turn(); });
  waker_->wake();
}

bool DigestCheck::is_behind(bool is_short) const {
  const std::scoped_lock lock{mutex_};
  return backlog_ > (is_short ? 0 : max_backlog);
}

std::optional<bool> DigestCheck::verdict() {
  const std::scoped_lock lock{mutex_};
  return backlog_ == 0 ? std::optional{hash_->finish() == expected_.hex} : std::nullopt;
}

std::unique_ptr<BodyStream> checked_stream(std::unique_ptr<BodyStream> stream, std::optional<std::uint64_t> length,
                                           Digest digest, std::function<void()> on_mismatch) {
  const auto hash = std::make_shared<DigestHash>(digest.algorithm);
  auto ending = [hash, digest = std::move(digest), on_mismatch = std::move(on_mismatch)](const Waker& /*waker*/) {
    if (hash->finish() == digest.hex) return Flow::end;
    on_mismatch();
    return Flow::broken;
  };
  return with_end_held(std::move(stream), length, std::move(ending),
                       [hash](std::string_view bytes) { hash->add(bytes); });
}

}  // namespace translucent::cache
