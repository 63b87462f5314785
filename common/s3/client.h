// Blocking requests to one bucket, through libcurl, which signs them (AWS Signature Version 4).
//
// What may pass is tried again after a random pause whose bound doubles, as S3's documentation asks. No redirect is
// followed and no proxy is used, so the keys sign requests for the one host alone.
#pragma once

#include <atomic>
#include <mutex>
#include <span>

#include "common/clock.h"
#include "common/s3/answers.h"
#include "common/s3/credentials.h"

namespace translucent::s3 {

template <class Value = std::monostate>
using Outcome = Result<Value, Failure>;

struct Limits {
  /// For all tries together.
  Duration total;
  /// A try ends after this long with no byte moving. It is looked at once a second.
  Duration silence;
  /// It ends early once this is set.
  const std::atomic<bool>* is_cancelled = nullptr;
};

/// Safe on any thread. Names are below the prefix, and have only characters that a URL takes as they are.
class Client {
 public:
  struct Part {
    std::string bytes;
    std::string etag;
    std::uint64_t object_size = 0;
  };

  struct Names {
    std::vector<std::string> names;
    bool has_more = false;
  };

  explicit Client(Settings settings);
  ~Client();

  const Location& location() const { return *settings_.location; }
  /// Reads them again. After an error it keeps the last good ones.
  Result<> load_credentials();

  /// Up to `size` bytes from `start` on. With an `etag`, only of that version.
  Outcome<Part> get(std::string_view name, std::uint64_t start, std::uint64_t size, std::string_view etag,
                    Limits limits);
  Outcome<> put(std::string_view name, std::string_view bytes, Limits limits);
  /// `changed` if there is one already. Some servers overwrite it all the same.
  Outcome<> put_if_absent(std::string_view name, std::string_view bytes, Limits limits);
  Outcome<> remove(std::string_view name, Limits limits);
  /// In order: up to `most` names that begin with `start`, and come after `after`.
  Outcome<Names> list(std::string_view start, std::string_view after, std::size_t most, Limits limits);

  // A multipart upload. Nothing of it can be read until it is complete.
  /// Gives its id.
  Outcome<std::string> begin_upload(std::string_view name, Limits limits);
  /// Parts count from 1. Gives the part's ETag.
  Outcome<std::string> put_part(std::string_view name, std::string_view id, std::size_t number, std::string_view bytes,
                                Limits limits);
  Outcome<> complete_upload(std::string_view name, std::string_view id, std::span<const std::string> etags,
                            Limits limits);
  Outcome<> abort_upload(std::string_view name, std::string_view id, Limits limits);

  /// Lists, writes, reads and removes a small object, as a cache will.
  Result<> try_everything(Limits limits);

 private:
  struct Request;
  struct Response;
  struct Connection;

  Outcome<Response> send(const Request& request, Limits limits);
  Outcome<Response> send_once(const Request& request, Limits limits);
  Outcome<> send_for_nothing(const Request& request, Limits limits);

  const Settings settings_;
  std::mutex mutex_;
  Credentials credentials_;
  /// No more than there have been threads at once. The one that was used last comes last.
  std::vector<std::unique_ptr<Connection>> idle_;
};

}  // namespace translucent::s3
