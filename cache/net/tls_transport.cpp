#include "cache/net/tls_transport.h"

#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "common/bytes.h"

namespace translucent::cache {

namespace {

constexpr std::size_t record_size = SSL3_RT_MAX_PLAIN_LENGTH;
constexpr std::size_t records_per_send = 8;

bool kernel_has_tls() {
  static const bool has_it = [] {
    const Descriptor probe = Socket::open({}, SOCK_STREAM);
    return setsockopt(probe.get(), IPPROTO_TCP, TCP_ULP, "tls", 3) < 0 && errno == ENOTCONN;
  }();
  return has_it;
}

bool is_about_issuer(long verdict) {
  return verdict == X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT || verdict == X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY ||
         verdict == X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE || verdict == X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT ||
         verdict == X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN;
}

}  // namespace

/// How OpenSSL reaches the lower transport.
struct TlsTransport::Callbacks {
  static TlsTransport& owner_of(BIO* bio) { return *static_cast<TlsTransport*>(BIO_get_data(bio)); }

  static int result_of(BIO* bio, const Attempt& attempt, std::size_t* moved) {
    BIO_clear_retry_flags(bio);
    if (attempt.wait_until == Readiness::readable) BIO_set_retry_read(bio);
    if (attempt.wait_until == Readiness::writable) BIO_set_retry_write(bio);
    *moved = attempt.size;
    return attempt.size > 0 ? 1 : 0;
  }

  static int read(BIO* bio, char* buffer, std::size_t size, std::size_t* moved) {
    std::string& unread = owner_of(bio).unread_;
    if (unread.empty()) {
      const Attempt attempt = owner_of(bio).lower_.receive({buffer, size}, false);
      owner_of(bio).was_last_read_short_ = attempt.size < size;
      return result_of(bio, attempt, moved);
    }
    const Attempt taken{unread.copy(buffer, size)};
    unread.erase(0, taken.size).shrink_to_fit();
    return result_of(bio, taken, moved);
  }

  static int write(BIO* bio, const char* bytes, std::size_t size, std::size_t* moved) {
    TlsTransport& owner = owner_of(bio);
    if (owner.is_gathering_records_) {
      owner.records_.append(bytes, size);
      return result_of(bio, {size}, moved);
    }
    const std::array pieces{std::string_view{bytes, size}};
    return result_of(bio, owner.lower_.send(pieces), moved);
  }

  static const BIO_METHOD* method() {
    static const BIO_METHOD* const made = [] {
      BIO_METHOD* const method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "transport");
      BIO_meth_set_read_ex(method, read);
      BIO_meth_set_write_ex(method, write);
      BIO_meth_set_ctrl(method, [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
      return method;
    }();
    return made;
  }
};

TlsTransport::TlsTransport(Transport& lower, TlsStart endpoint, std::string_view unread)
    : lower_{lower}, unread_{unread}, endpoint_{std::move(endpoint)} {
  BIO* const bio = BIO_new(Callbacks::method());
  if (bio == nullptr) throw std::bad_alloc{};
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  SSL_set_bio(ssl(), bio, bio);
}

// OpenSSL hands its keys to the kernel only through a socket of its own.
void TlsTransport::offer_to_kernel(const Socket& socket) {
  BIO* const bio = kernel_has_tls() ? BIO_new_socket(socket.descriptor(), BIO_NOCLOSE) : nullptr;
  if (bio == nullptr) return;
  SSL_set0_wbio(ssl(), bio);
  SSL_set_options(ssl(), SSL_OP_ENABLE_KTLS);
}

Attempt TlsTransport::attempt_of(int result, std::size_t size) {
  const int code = result > 0 ? SSL_ERROR_NONE : SSL_get_error(ssl(), result);
  error_ = ERR_peek_error();
  if (error_ != 0) ERR_clear_error();  // The queue belongs to the thread, and would confuse the next connection's call.
  switch (code) {
    case SSL_ERROR_NONE: return {.size = size};
    case SSL_ERROR_WANT_READ: return {.wait_until = Readiness::readable};
    case SSL_ERROR_WANT_WRITE: return {.wait_until = Readiness::writable};
    case SSL_ERROR_ZERO_RETURN: return {.failure = asio::error::eof};
    default: has_failed_ = true; return {.failure = asio::error::connection_reset};
  }
}

Attempt TlsTransport::shake_hands() {
  const int result = SSL_do_handshake(ssl());
  const Attempt attempt = attempt_of(result, 0);
  if (BIO* const own = SSL_get_rbio(ssl()); result == 1 && SSL_get_wbio(ssl()) != own) {
    is_sent_by_kernel_ = BIO_get_ktls_send(SSL_get_wbio(ssl()));
    if (!is_sent_by_kernel_ && BIO_up_ref(own) == 1) SSL_set0_wbio(ssl(), own);
  }
  return attempt;
}

TlsFailure TlsTransport::failure() const {
  if (endpoint_->refusal) return *endpoint_->refusal;
  if (const long verdict = SSL_get_verify_result(ssl()); verdict != X509_V_OK) {
    return {is_about_issuer(verdict) ? TlsFailure::Kind::unknown_issuer : TlsFailure::Kind::certificate,
            X509_verify_cert_error_string(verdict)};
  }
  const char* reason = ERR_reason_error_string(error_);
  const bool is_alert = ERR_GET_LIB(error_) == ERR_LIB_SSL && ERR_GET_REASON(error_) >= SSL_AD_REASON_OFFSET &&
                        ERR_GET_REASON(error_) < SSL_AD_REASON_OFFSET + 256;
  return {is_alert ? TlsFailure::Kind::alert : TlsFailure::Kind::other,
          reason != nullptr ? reason : "the connection was closed"};
}

void TlsTransport::end() {
  if (has_failed_ || is_closed()) return;
  if ((SSL_get_shutdown(ssl()) & SSL_SENT_SHUTDOWN) == 0 && SSL_is_init_finished(ssl()) == 1) SSL_shutdown(ssl());
  ERR_clear_error();
}

bool TlsTransport::has_agreed_on_http2() const {
  const unsigned char* protocol = nullptr;
  unsigned size = 0;
  SSL_get0_alpn_selected(ssl(), &protocol, &size);
  return as_text({protocol, size}) == "h2";
}

bool TlsTransport::is_drained() const {
  return was_last_read_short_ && !has_failed_ && SSL_has_pending(ssl()) == 0 &&
         (SSL_get_shutdown(ssl()) & SSL_RECEIVED_SHUTDOWN) == 0;
}

Attempt TlsTransport::receive(std::span<char> buffer, bool peek) {
  if (is_closed()) return {.failure = asio::error::operation_aborted};
  if (has_failed_) return {.failure = asio::error::connection_reset};
  // After a full record, another is likely. What ends the reading comes again at the next call.
  for (std::size_t filled = 0;;) {
    std::size_t size = 0;
    const int result = (peek ? SSL_peek_ex : SSL_read_ex)(ssl(), &buffer[filled], buffer.size() - filled, &size);
    const Attempt attempt = attempt_of(result, size);
    filled += attempt.size;
    const bool has_more = attempt.size == record_size || (attempt.size > 0 && SSL_has_pending(ssl()) == 1);
    if (peek || !has_more || filled == buffer.size()) return filled > 0 ? Attempt{filled} : attempt;
  }
}

Attempt TlsTransport::send(std::span<const std::string_view> pieces) {
  if (is_closed()) return {.failure = asio::error::operation_aborted};
  if (is_sent_by_kernel_) return lower_.send(pieces);
  // After a wait, the same pieces come again, as this and OpenSSL both need.
  if (is_gathering_records_) return flush_records();
  const std::size_t size = std::min(size_of(pieces), records_per_send * record_size);
  if (size <= record_size) return encrypt_record(pieces, 0);

  is_gathering_records_ = true;
  records_.reserve(size + records_per_send * SSL3_RT_MAX_ENCRYPTED_OVERHEAD);
  for (bytes_in_records_ = 0; bytes_in_records_ < size;) {
    const Attempt attempt = encrypt_record(pieces, bytes_in_records_);
    if (attempt.size == 0 && bytes_in_records_ == 0 && records_.empty()) {
      is_gathering_records_ = false;
      return attempt;
    }
    if (attempt.size == 0) break;
    bytes_in_records_ += attempt.size;
  }
  return flush_records();
}

Attempt TlsTransport::encrypt_record(std::span<const std::string_view> pieces, std::size_t skipped) {
  for (; skipped >= pieces.front().size() && pieces.size() > 1; pieces = pieces.subspan(1)) {
    skipped -= pieces.front().size();
  }
  std::string_view bytes = pieces.front().substr(skipped, record_size);
  // Small pieces share a record.
  std::array<char, record_size> joined;
  if (bytes.size() < joined.size() && pieces.size() > 1) {
    std::size_t filled = bytes.copy(joined.data(), bytes.size());
    for (const auto piece : pieces.subspan(1)) filled += piece.copy(joined.data() + filled, joined.size() - filled);
    bytes = {joined.data(), filled};
  }
  std::size_t size = 0;
  const int result = SSL_write_ex(ssl(), bytes.data(), bytes.size(), &size);
  return attempt_of(result, size);
}

Attempt TlsTransport::flush_records() {
  while (!records_.empty()) {
    const std::array pieces{std::string_view{records_}};
    const Attempt attempt = lower_.send(pieces);
    if (attempt.size == 0) return attempt;
    records_.erase(0, attempt.size);
  }
  std::string{}.swap(records_);
  is_gathering_records_ = false;
  return {bytes_in_records_};
}

}  // namespace translucent::cache
