#include <sys/utsname.h>

#include <atomic>
#include <deque>
#include <mutex>
#include <set>
#include <thread>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/image_reference.h"
#include "cli/proxy_address.h"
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

Result<std::uint64_t> fetch(ProxyClient& proxy, const std::string& url) {
  if (printable(url) != url || url.find(' ') != std::string::npos) return error("it is not a URL");
  const auto reply = proxy.ask({.target = url, .discards_body = true}, 3min);
  if (!reply) return reply.error();
  if (reply->status != 200) return error("status {}", reply->status);
  return reply->body_size;
}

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
  ImageFill(ProxyClient& proxy, ImageReference image, std::span<const std::string> platforms)
      : proxy_{proxy}, image_{std::move(image)}, platforms_{platforms} {}

  Result<std::uint64_t> run() {
    for (waiting_ = {image_.version}; !waiting_.empty(); waiting_.pop_front()) {
      if (const auto fetched = fetch_manifest(waiting_.front()); !fetched) return fetched.error();
      if (seen_.size() > max_parts) return error("it has more than {} parts", max_parts);
    }
    return bytes_;
  }

 private:
  static constexpr std::size_t max_parts = 10'000;

  bool is_wanted(const std::string& platform) const {
    return platform.empty() || std::ranges::any_of(platforms_, [&](const std::string& wanted) {
             return wanted == "all" || platform == wanted || platform.starts_with(wanted + "/");
           });
  }

  Result<> fetch_manifest(const std::string& version) {
    const std::string accept = fmt::format("Accept: {}\r\n", formats::manifest_types);
    const auto reply = proxy_.ask({.target = image_.url_of("manifests", version), .fields = accept}, 3min);
    if (!reply) return reply.error();
    if (reply->status == 401 || reply->status == 403)
      return error("status {}: it is not there, or it is not public", reply->status);
    if (reply->status != 200) return error("status {}", reply->status);
    const auto manifest = formats::Manifest::parse(reply->body);
    if (!manifest) return error("the registry has sent no manifest");
    bytes_ += reply->body.size();

    const auto& children = manifest->manifests;
    if (!children.empty() &&
        std::ranges::none_of(children, [&](const auto& child) { return is_wanted(child.platform); })) {
      return error("it is not made for {}; give --platform", fmt::join(platforms_, " or "));
    }
    for (const auto& [digest, platform] : children) {
      if (is_wanted(platform) && seen_.insert(digest.to_string()).second) waiting_.push_back(digest.to_string());
    }
    for (const auto& [blob, stated_size] : manifest->blobs) {
      const auto size =
          seen_.insert(blob.to_string()).second ? fetch(proxy_, image_.url_of("blobs", blob.to_string())) : 0;
      if (!size) return error("{}: {}", blob.to_string(), size.error().message);
      bytes_ += *size;
    }
    return {};
  }

  ProxyClient& proxy_;
  ImageReference image_;
  std::span<const std::string> platforms_;
  std::deque<std::string> waiting_;
  std::set<std::string> seen_;
  std::uint64_t bytes_ = 0;
};

/// A URL or an image may stand in place of a file.
std::vector<ConfigLine> lines_in(const std::string& word) {
  std::error_code unknown;
  const bool is_item =
      !std::filesystem::exists(word, unknown) && (word.find(':') != std::string::npos || ImageReference::parse(word));
  return is_item ? std::vector<ConfigLine>{{"argument", word}} : valid(read_config(word));
}

Result<std::uint64_t> fetch_line(ProxyClient& proxy, const std::string& line, std::span<const std::string> platforms) {
  if (line.find("://") != std::string::npos && !line.starts_with("docker://")) return fetch(proxy, line);
  auto image = ImageReference::parse(line);
  return image ? ImageFill{proxy, std::move(*image), platforms}.run() : image.error();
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

  std::mutex mutex;
  std::size_t fetched = 0;
  std::uint64_t bytes = 0;
  json::array failures;
  {
    Progress progress;
    std::atomic<std::size_t> next = 0;
    const auto work = [&] {
      ProxyClient client{server, proxy.login};
      for (std::size_t index = next++; index < urls.size(); index = next++) {
        const auto size = fetch_line(client, urls[index].text, platforms);
        const std::scoped_lock lock{mutex};
        if (!size) {
          failures.push_back(json::object{{"place", printable(urls[index].place)},
                                          {"url", printable(without_passwords(urls[index].text))},
                                          {"problem", without_passwords(size.error().message)}});
        }
        fetched += size ? 1 : 0;
        bytes += size ? *size : 0;
        progress.show(fmt::format("Fetched {} of {}, {}", fetched, urls.size(), human_size(bytes)));
      }
    };
    std::vector<std::jthread> workers;
    while (workers.size() < jobs) workers.emplace_back(work);
  }

  if (call.wants_json()) {
    print_json(json::object{{"fetched", fetched}, {"bytes", bytes}, {"failures", failures}});
  } else {
    for (const json::value& failure : failures) {
      fmt::print(stderr, "{}: {}: {}\n", text_of(failure, "place"), text_of(failure, "url"),
                 text_of(failure, "problem"));
    }
    fmt::print("Fetched {} of {}, {}.\n", fetched, counted(urls.size(), "URL"), human_size(bytes));
  }
  return failures.empty() ? 0 : 1;
}

}  // namespace translucent::cli
