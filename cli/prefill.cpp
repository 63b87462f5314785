#include <sys/utsname.h>

#include <atomic>
#include <deque>
#include <mutex>
#include <set>
#include <thread>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/image_reference.h"
#include "cli/pins.h"
#include "cli/proxy_address.h"
#include "common/daemon/admin_ports.h"
#include "common/formats/manifest.h"
#include "common/http/client.h"
#include "common/secrets.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

/// One connection to the cache, on which each request has the login.
class ProxyClient {
 public:
  ProxyClient(const Endpoint& server, const std::optional<ProxyLogin>& login)
      : client_{HttpUrl::at(server, "/")}, login_{login ? login->field() : ""} {}

  Result<HttpReply> ask(HttpClient::Request request, Duration time_limit) {
    const std::string fields = login_ + std::string{request.fields};
    request.fields = fields;
    auto reply = client_.ask(request, time_limit);
    if (!reply || reply->status != 407) return reply;
    return error("status 407: {}", login_.empty() ? "give --proxy a login" : "the cache refuses the login of --proxy");
  }

 private:
  HttpClient client_;
  std::string login_;
};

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

/// Fetches through the cache, on one thread, and pins what it has fetched if there is a `pinner`.
struct Filler {
  static constexpr unsigned max_redirects = 8;

  /// The body of a manifest is kept.
  Result<HttpReply> get(const std::string& url, bool is_manifest) {
    if (printable(url) != url || url.find(' ') != std::string::npos) return error("it is not a URL");
    if (auto held = pinner != nullptr ? pinner->hold(url) : Result<>{}; !held) return held.error();
    const std::string fields = fields_for(is_manifest);
    const HttpClient::Request request{.target = url, .fields = fields, .discards_body = !is_manifest};
    auto reply = proxy.ask(request, 3min);
    // Its layers could push it out before it is pinned, and so far it may be only in memory.
    if (const auto digest = reply && pinner != nullptr ? digest_named_by(*reply) : std::nullopt) {
      if (auto held = pinner->hold(*digest); !held) return held.error();
      if (is_manifest) reply = proxy.ask(request, 3min);
    }
    if (reply && reply->status == 200) count_bytes(reply->body_size);
    return reply;
  }

  /// For the `reply` to `url`, when all that it lists is pinned.
  Result<> pin(const std::string& url, const HttpReply& reply, bool is_manifest) {
    if (pinner == nullptr) return {};
    const auto digest = digest_named_by(reply);
    if (!digest) return pinner->add(url, reply.body_size);
    if (auto added = pinner->add(*digest, reply.body_size); !added) return added;
    // Asking again stores the name if it has been evicted. And a pinned name moves only to an object that is pinned.
    if (auto held = pinner->hold(url); !held) return held;
    const auto again = proxy.ask({"HEAD", url, fields_for(is_manifest)}, 3min);
    if (!again) return again.error();
    if (digest_named_by(*again) != digest) return error("it has changed meanwhile; try again");
    return pinner->add(url, 0);
  }

  Result<> fetch(std::string url) {
    for (unsigned count = 0; count <= max_redirects; ++count) {
      const auto reply = get(url, false);
      if (!reply) return reply.error();
      const bool is_redirect = reply->status / 100 == 3 && !reply->field("Location").empty();
      if (reply->status != 200 && !is_redirect) return error("status {}", reply->status);
      if (auto pinned = pin(url, *reply, false); !pinned || !is_redirect) return pinned;
      url = target_of(reply->field("Location"), url);
    }
    return error("it redirects more than {} times", max_redirects);
  }

  /// Every client can read the form of an index that these bring.
  static std::string fields_for(bool is_manifest) {
    return fmt::format("Accept: {}\r\nAccept-Encoding: identity\r\n", is_manifest ? formats::manifest_types : "*/*");
  }

  ProxyClient proxy;
  Pinner* pinner = nullptr;
  std::function<void(std::uint64_t)> count_bytes;
};

/// As images name it.
std::string own_platform() {
  utsname system{};
  uname(&system);
  const std::map<std::string_view, std::string_view> names{
      {"x86_64", "amd64"}, {"aarch64", "arm64"}, {"armv7l", "arm"}, {"i686", "386"}};
  const auto known = names.find(system.machine);
  return fmt::format("linux/{}", known != names.end() ? known->second : system.machine);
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
    if (reply->status != 200) return error("status {}", reply->status);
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

/// A URL or an image may stand in place of a file.
std::vector<ConfigLine> lines_in(const std::string& word) {
  std::error_code unknown;
  const bool is_item =
      !std::filesystem::exists(word, unknown) && (word.find(':') != std::string::npos || ImageReference::parse(word));
  return is_item ? std::vector<ConfigLine>{{"argument", word}} : valid(read_config(word));
}

Result<> fetch_line(Filler& filler, const std::string& line, std::span<const std::string> platforms) {
  if (line.find("://") != std::string::npos && !line.starts_with("docker://")) return filler.fetch(line);
  auto image = ImageReference::parse(line);
  return image ? ImageFill{filler, std::move(*image), platforms}.run() : image.error();
}

}  // namespace

int prefill(Invocation& call) {
  ProxyAddress proxy;
  unsigned jobs = 0;
  call.options().add({"proxy", "[USER:PASSWORD@]HOST[:PORT]", "the cache", "127.0.0.1:3128"}, proxy,
                     ProxyAddress::parse);
  call.options().add({"jobs", "N", "how many to fetch at once", "4"}, jobs, CountParser{1, 64});
  std::vector<std::string> platforms;
  call.options().add_list(
      {"platform", "OS/ARCH[/VARIANT]|all", "which builds of an image to fetch (default: this host's)"}, platforms,
      parse_text);
  std::string pin_name;
  call.options().add({"pin", "NAME", "keep it all, and the stored indexes that lead to it, until 'unpin NAME'"},
                     pin_name, parse_text);
  Admin cache{call, "translucent-cache", cache_admin_port};
  call.offer_json();
  const auto words = call.read(0, 1);
  if (platforms.empty()) platforms.push_back(own_platform());
  const std::vector<ConfigLine> urls = lines_in(words.empty() || words.front() == "-" ? "/dev/stdin" : words.front());
  const auto servers = resolve(proxy.place, 5s);
  if (!servers) fail("{}", servers.error().message);
  const Endpoint server = servers->front();
  if (const auto health = HttpClient{HttpUrl::at(server, "/.translucent/health")}.ask("GET", 5s); !health) {
    fail("no cache answers at {}: {}; give --proxy", server, health.error().message);
  }

  std::optional<Pinner> pinner;
  if (!pin_name.empty()) pinner.emplace(cache.on_host_of(proxy.place), pin_name);

  std::mutex mutex;
  std::size_t fetched = 0;
  std::uint64_t bytes = 0;
  json::array failures;
  {
    Progress progress;
    std::atomic<std::size_t> next = 0;
    const auto count_bytes = [&](std::uint64_t size) {
      const std::scoped_lock lock{mutex};
      progress.show(fmt::format("Fetched {} of {}, {}", fetched, urls.size(), human_size(bytes += size)));
    };
    const auto work = [&] {
      Filler filler{{server, proxy.login}, pinner ? &*pinner : nullptr, count_bytes};
      for (std::size_t index = next++; index < urls.size(); index = next++) {
        const auto done = fetch_line(filler, urls[index].text, platforms);
        const std::scoped_lock lock{mutex};
        if (!done) {
          failures.push_back(json::object{{"place", printable(urls[index].place)},
                                          {"url", printable(without_passwords(urls[index].text))},
                                          {"problem", without_passwords(done.error().message)}});
        }
        fetched += done ? 1 : 0;
        if (done && pinner && !call.wants_json())
          progress.print(fmt::format("Pinned {} of {}: {}", fetched, urls.size(), without_passwords(urls[index].text)));
      }
    };
    std::vector<std::jthread> workers;
    while (workers.size() < jobs) workers.emplace_back(work);
  }

  const std::size_t indexes = pinner ? pinner->finish() : 0;
  if (call.wants_json()) {
    json::object summary{{"fetched", fetched}, {"bytes", bytes}, {"failures", failures}};
    if (pinner) summary["indexes"] = indexes;
    print_json(summary);
  } else {
    for (const json::value& failure : failures) {
      fmt::print(stderr, "{}: {}: {}\n", text_of(failure, "place"), text_of(failure, "url"),
                 text_of(failure, "problem"));
    }
    fmt::print("Fetched {} of {}, {}.\n", fetched, counted(urls.size(), "URL"), human_size(bytes));
    if (pinner && fetched > 0)
      fmt::print("Pinned as {}, with {}.\n", pin_name, counted(indexes, "stored index", "stored indexes"));
  }
  return failures.empty() ? 0 : 1;
}

}  // namespace translucent::cli
