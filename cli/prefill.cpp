#include <atomic>
#include <mutex>
#include <thread>

#include "cli/admin.h"
#include "cli/commands.h"
#include "common/http/client.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

Result<std::uint64_t> fetch(HttpClient& proxy, const std::string& url) {
  if (url.find("://") == std::string::npos || printable(url) != url || url.find(' ') != std::string::npos) {
    return error("it is not a URL");
  }
  const auto reply = proxy.ask({.target = url, .discards_body = true}, 3min);
  if (!reply) return reply.error();
  if (reply->status != 200) return error("status {}", reply->status);
  return reply->body_size;
}

}  // namespace

int prefill(Invocation& call) {
  HostPort proxy;
  unsigned jobs = 0;
  call.options().add({"proxy", "HOST[:PORT]", "the cache", "127.0.0.1:3128"}, proxy, [](std::string_view text) {
    return HostPort::Parser{3128}(text.substr(text.starts_with("http://") ? 7 : 0));  // As find-proxy prints it.
  });
  call.options().add({"jobs", "N", "how many to fetch at once", "4"}, jobs, CountParser{1, 64});
  call.offer_json();
  const auto words = call.read(0, 1);
  const std::vector<ConfigLine> urls =
      valid(read_config(words.empty() || words.front() == "-" ? "/dev/stdin" : words.front()));
  const auto servers = resolve(proxy, 5s);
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
      HttpClient client{HttpUrl::at(server, "/")};
      for (std::size_t index = next++; index < urls.size(); index = next++) {
        const auto size = fetch(client, urls[index].text);
        const std::scoped_lock lock{mutex};
        if (!size) {
          failures.push_back(json::object{{"place", printable(urls[index].place)},
                                          {"url", printable(urls[index].text)},
                                          {"problem", size.error().message}});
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
