// Fetching files and images through a cache, so that it stores them.
#pragma once

#include <functional>

#include "cli/pins.h"
#include "cli/proxy_address.h"
#include "common/http/client.h"

namespace translucent::cli {

/// It has one connection to the cache, and pins what it has fetched if there is a `pinner`.
class Filler {
 public:
  Filler(const Endpoint& cache, const std::optional<ProxyLogin>& login, Pinner* pinner,
         std::function<void(std::uint64_t)> count_bytes);

  /// With all that it redirects to.
  Result<> fetch(std::string url);
  /// One request. The body of a manifest is kept.
  Result<HttpReply> get(const std::string& url, bool is_manifest);
  /// For the `reply` to `url`, when all that it lists is pinned.
  Result<> pin(const std::string& url, const HttpReply& reply, bool is_manifest);

 private:
  Result<HttpReply> ask(std::string_view method, const std::string& url, bool is_manifest);

  HttpClient client_;
  std::string login_;
  Pinner* pinner_;
  std::function<void(std::uint64_t)> count_bytes_;
};

/// Of this host, as images name it.
std::string own_platform();

/// `line` is a URL or an image.
Result<> fetch_line(Filler& filler, const std::string& line, std::span<const std::string> platforms);

}  // namespace translucent::cli
