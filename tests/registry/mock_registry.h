// A container registry with a token server and a store behind signed links, as the large public ones have. One object
// serves all three, and tells them apart by the path.
#pragma once

#include <map>
#include <mutex>
#include <set>

#include "netns-testbed/origin.h"

namespace translucent::testbed {

/// "sha256:HEX"
std::string digest_of(std::string_view bytes);

/// Bytes that differ for each seed, all along.
std::string noise(std::uint64_t seed, std::size_t size);

struct BytesResponse {
  std::string head;
  std::string_view body;
};

/// A 200 with `bytes`, or a 206 with the part of them that the value of a Range header asks for.
BytesResponse respond_with(std::string_view bytes, std::string_view range, std::string_view fields);

/// Whether it asks for the first byte alone, as a cache does to learn whether a client may have the rest.
bool is_one_byte_get(const ServedRequest& request);

/// Sends `bytes`, or the one range of them that is asked for, and stops after `most`. Returns how many it has sent.
std::size_t send_bytes(const ServedRequest& request, HttpStream& stream, std::string_view bytes,
                       std::string_view fields = "", std::size_t most = SIZE_MAX);

/// Safe on any thread. A user's token is the user's name, and every password is "secret".
class MockRegistry {
 public:
  static constexpr std::string_view manifest_type = "application/vnd.oci.image.manifest.v1+json";

  /// Sends a whole response with these bytes, and returns how many of them it has sent.
  using Sender = std::function<std::size_t(const ServedRequest&, HttpStream&, std::string_view)>;

  /// The header lines of a response with this manifest.
  static std::string fields_of_manifest(std::string_view manifest);

  /// Where clients find it, and where its links lead, as in "https://store.test".
  MockRegistry(std::string own_url, std::string store_url)
      : own_url_{std::move(own_url)}, store_url_{std::move(store_url)} {}

  /// These return the path of what they add, by its digest.
  std::string add_blob(const std::string& repository, std::string bytes);
  std::string add_manifest(const std::string& repository, const std::string& tag, std::string bytes);
  std::string add_image(const std::string& repository, const std::string& tag, const std::vector<std::string>& layers);

  /// Makes the repository private.
  void admit_only(const std::string& repository, std::set<std::string> users);
  /// These users may push to a private repository but not pull from it: a HEAD succeeds, and a GET gets 403.
  void let_only_push(const std::string& repository, std::set<std::string> users);
  /// From now on the registry answers all requests with this status, unless it is 0.
  void answer_with(unsigned status);
  /// Sends each body from the store, in place of `send_bytes`.
  void send_bodies_with(Sender send);
  /// Answers each GET of a manifest that the client may have.
  void send_manifests_with(Sender send);

  /// By the store, apart from the byte of each one-byte GET.
  std::uint64_t bytes_sent() const { return bytes_sent_; }
  unsigned one_byte_gets() const { return one_byte_gets_; }
  unsigned manifest_gets() const { return manifest_gets_; }
  /// Requests at the store that had credentials.
  unsigned leaks() const { return leaks_; }

  void serve(const ServedRequest& request, HttpStream& stream);
  Handler handler() { return std::bind_front(&MockRegistry::serve, this); }

 private:
  /// Sets `manifest` if that is the body of the response.
  std::string response_to(const ServedRequest& request, std::shared_ptr<const std::string>& manifest);
  void serve_link(const ServedRequest& request, HttpStream& stream);

  const std::string own_url_;
  const std::string store_url_;
  std::mutex mutex_;
  /// By path.
  std::map<std::string, std::shared_ptr<const std::string>> objects_;
  std::map<std::string, std::set<std::string>> members_;
  std::map<std::string, std::set<std::string>> pushers_;
  /// A link is good for one GET.
  std::map<std::string, std::shared_ptr<const std::string>> links_;
  unsigned status_ = 0;
  unsigned link_count_ = 0;
  Sender send_;
  Sender send_manifest_;
  std::atomic<std::uint64_t> bytes_sent_ = 0;
  std::atomic<unsigned> one_byte_gets_ = 0;
  std::atomic<unsigned> manifest_gets_ = 0;
  std::atomic<unsigned> leaks_ = 0;
};

/// What a corrupt cache does with the right bytes.
enum class Lie { wrong_start, wrong_end, short_body, short_length, long_length, endless, wrong_then_cut };
inline constexpr unsigned lie_count = 7;

void tell_lie(Lie lie, std::string bytes, HttpStream& stream);

}  // namespace translucent::testbed
