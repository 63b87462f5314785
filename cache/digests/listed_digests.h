// The digests in the private indexes that clients have just been sent. They name the versions of files whose origin
// sends no validator. Each counts for that client alone, and for as long as a yes does.
#pragma once

#include "cache/digests/permissions.h"

namespace translucent::cache {

/// How an origin serves the private files of one format, from the best way to the poorest.
enum class FileService {
  with_tags,  ///< So an index that could be asked for later is not worth reading.
  without_tags,
  without_tags_or_ranges,
};

/// Safe on any thread.
class ListedDigests {
 public:
  /// `index` with a body that is read as it passes, if that is worth it.
  Reply read_in_passing(Reply index, std::shared_ptr<const Request> request);

  /// That of the request's file. If the client has read no index, as with a lockfile, one is asked for on its behalf.
  Task<std::optional<Digest>> digest_of(std::shared_ptr<const Request> request, Executor executor, Subrequests& origin);

  std::optional<FileService> service_of(const Request& request);
  void note_service(const Request& request, const Permit& permit);

 private:
  /// `about` is a request for the index or for one of its files.
  void note(const Request& about, const std::string& project, const Head& index, std::string text, Instant asked);

  ExpiringTable<std::string, Digest> digests_{65'536};
  ExpiringTable<std::string, FileService> services_{1024};
  std::atomic<std::size_t> indexes_in_passing_ = 0;
};

}  // namespace translucent::cache
