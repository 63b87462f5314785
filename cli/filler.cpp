#include "cli/filler.h"

#include <sys/utsname.h>

#include <deque>
#include <set>

#include "cli/image_reference.h"
#include "common/formats/manifest.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

constexpr unsigned max_redirects = 8;

/// Where a Location leads, in the two forms that servers use.
std::string target_of(std::string_view location, std::string_view url) {
  const std::size_t path = url.find('/', url.find("://") + 3);
  return location.starts_with('/') ? fmt::format("{}{}", url.substr(0, path), location) : std::string{location};
}

/// Nothing unless the reply is for a name, such as a tag.
std::optional<std::string> digest_named_by(const HttpReply& reply) {
  const std::string_view digest = reply.field("Docker-Content-Digest");
  return Digest::parse(digest) && reply.field("Cache-Control") == "no-cache" ? std::optional{std::string{digest}}
                                                                             : std::nullopt;
}

Error failure_of(const HttpReply& reply) {
  if (reply.status == 401) return error("status 401: it is not public");
  const std::string_view cache_status = reply.field("Cache-Status");
  constexpr std::string_view detail = "detail=";
  const std::size_t cause = cache_status.rfind(detail);
  if (reply.field("Proxy-Status").empty() || cause == std::string_view::npos) return error("status {}", reply.status);
  return error("status {} from the cache: {:.80}", reply.status, printable(cache_status.substr(cause + detail.size())));
}

/// Fetches the manifests and blobs of one image, each of them once.
class ImageFill {
 public:
  ImageFill(Filler& filler, ImageReference image, std::span<const std::string> platforms)
      : filler_{filler}, image_{std::move(image)}, platforms_{platforms} {}

  Result<> run() {
    const std::string url = image_.url_of("manifests", image_.version);
    const auto first = fetch_manifest(url);
    if (!first) return first.error();
    for (; !waiting_.empty(); waiting_.pop_front()) {
      if (seen_.size() > max_parts) return error("it has more than {} parts", max_parts);
      const std::string child = image_.url_of("manifests", waiting_.front());
      const auto reply = fetch_manifest(child);
      if (auto pinned = reply ? filler_.pin(child, *reply, true) : reply.error(); !pinned) return pinned;
    }
    return filler_.pin(url, *first, true);
  }

 private:
  static constexpr std::size_t max_parts = 10'000;

  bool is_wanted(const std::string& platform) const {
    return platform.empty() || std::ranges::any_of(platforms_, [&](const std::string& wanted) {
             return wanted == "all" || platform == wanted || platform.starts_with(wanted + "/");
           });
  }

  /// With its blobs.
  Result<HttpReply> fetch_manifest(const std::string& url) {
    auto reply = filler_.get(url, true);
    if (!reply) return reply.error();
    if (reply->status == 401 || reply->status == 403)
      return error("status {}: it is not there, or it is not public", reply->status);
    if (reply->status == 404) return error("status 404: there is no such image; a file needs its whole URL");
    if (reply->status != 200) return failure_of(*reply);
    const auto manifest = formats::Manifest::parse(reply->body);
    if (!manifest) return error("the registry has sent no manifest");

    const auto& children = manifest->manifests;
    if (!children.empty() &&
        std::ranges::none_of(children, [&](const auto& child) { return is_wanted(child.platform); })) {
      return error("it is not made for {}; give --platform", fmt::join(platforms_, " or "));
    }
    for (const auto& [digest, platform] : children) {
      if (is_wanted(platform) && seen_.insert(digest.to_string()).second) waiting_.push_back(digest.to_string());
    }
    for (const auto& blob : manifest->blobs) {
      const std::string digest = blob.digest.to_string();
      const auto fetched = seen_.insert(digest).second ? filler_.fetch(image_.url_of("blobs", digest)) : Result<>{};
      if (!fetched) return error("{}: {}", digest, fetched.error().message);
    }
    return reply;
  }

  Filler& filler_;
  ImageReference image_;
  std::span<const std::string> platforms_;
  std::deque<std::string> waiting_;
  std::set<std::string> seen_;
};

}  // namespace

Filler::Filler(const Endpoint& cache, const std::optional<ProxyLogin>& login, Pinner* pinner,
               std::function<void(std::uint64_t)> count_bytes)
    : client_{HttpUrl::at(cache, "/")},
      login_{login ? login->field() : ""},
      pinner_{pinner},
      count_bytes_{std::move(count_bytes)} {}

Result<HttpReply> Filler::ask(std::string_view method, const std::string& url, bool is_manifest) {
  // Every client can read the form of an index that these bring.
  const std::string fields = fmt::format("{}Accept: {}\r\nAccept-Encoding: identity\r\n", login_,
                                         is_manifest ? formats::manifest_types : "*/*");
  auto reply = client_.ask({.method = method, .target = url, .fields = fields, .discards_body = !is_manifest}, 3min);
  if (!reply || reply->status != 407) return reply;
  return error("status 407: {}", login_.empty() ? "give --proxy a login" : "the cache refuses the login of --proxy");
}

Result<HttpReply> Filler::get(const std::string& url, bool is_manifest) {
  if (printable(url) != url || url.find(' ') != std::string::npos) return error("it is not a URL");
  if (auto held = pinner_ != nullptr ? pinner_->hold(url) : Result<>{}; !held) return held.error();
  auto reply = ask("GET", url, is_manifest);
  // Its layers could push it out before it is pinned, and so far it may be only in memory.
  if (const auto digest = reply && pinner_ != nullptr ? digest_named_by(*reply) : std::nullopt) {
    if (auto held = pinner_->hold(*digest); !held) return held.error();
    if (is_manifest) reply = ask("GET", url, is_manifest);
  }
  if (reply && reply->status == 200) count_bytes_(reply->body_size);
  return reply;
}

Result<> Filler::pin(const std::string& url, const HttpReply& reply, bool is_manifest) {
  if (pinner_ == nullptr) return {};
  const auto digest = digest_named_by(reply);
  if (!digest) return pinner_->add(url, reply.body_size);
  if (auto added = pinner_->add(*digest, reply.body_size); !added) return added;
  // Asking again stores the name if it has been evicted. And a pinned name moves only to an object that is pinned.
  if (auto held = pinner_->hold(url); !held) return held;
  const auto again = ask("HEAD", url, is_manifest);
  if (!again) return again.error();
  if (digest_named_by(*again) != digest) return error("it has changed meanwhile; try again");
  return pinner_->add(url, 0);
}

Result<> Filler::fetch(std::string url) {
  for (unsigned count = 0; count <= max_redirects; ++count) {
    const auto reply = get(url, false);
    if (!reply) return reply.error();
    const bool is_redirect = reply->status / 100 == 3 && !reply->field("Location").empty();
    if (reply->status != 200 && !is_redirect) return failure_of(*reply);
    if (auto pinned = pin(url, *reply, false); !pinned || !is_redirect) return pinned;
    url = target_of(reply->field("Location"), url);
  }
  return error("it redirects more than {} times", max_redirects);
}

std::string own_platform() {
  utsname system{};
  uname(&system);
  const std::map<std::string_view, std::string_view> names{
      {"x86_64", "amd64"}, {"aarch64", "arm64"}, {"armv7l", "arm"}, {"i686", "386"}};
  const auto known = names.find(system.machine);
  return fmt::format("linux/{}", known != names.end() ? known->second : system.machine);
}

Result<> fetch_line(Filler& filler, const std::string& line, std::span<const std::string> platforms) {
  if (line.find("://") != std::string::npos && !line.starts_with("docker://")) return filler.fetch(line);
  auto image = ImageReference::parse(line);
  return image ? ImageFill{filler, std::move(*image), platforms}.run() : image.error();
}

}  // namespace translucent::cli
