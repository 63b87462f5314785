#pragma once

#include <fmt/format.h>

#include "tests/e2e/https_site.h"
#include "tests/registry/mock_registry.h"

namespace translucent::testbed {

/// Two clients, a cache that mirrors ".test", and a second cache, on one link with three origins. index.test is a
/// registry that redirects to store.test, and other.test is for the test to script.
struct ScriptedHosts : testing::Test {
  ScriptedHosts() {
    for (const char* host : {"index", "store"}) net.origin(host).handle_others(registry.handler());
  }

  void start_with(std::string_view options) { restart(net, "cache", fmt::format("{} {}", mirroring, options)); }

  /// `target` is a URL or a mirror path, and is sent byte for byte. Each of `fields` ends with "\r\n".
  HttpStream begin(std::string_view target, std::string_view fields = "", std::string_view client = "client") const {
    HttpStream stream = net.connect(client, "cache");
    stream.send(fmt::format("GET {} HTTP/1.1\r\n{}{}\r\n", target, host_for(target), fields));
    return stream;
  }

  HttpMessage fetch(std::string_view target, std::string_view fields = "", std::string_view client = "client") const {
    return begin(target, fields, client).read_response();
  }

  HttpMessage send(std::string_view method, std::string_view target, std::string_view fields = "",
                   std::string_view body = "") const {
    const std::string length = body.empty() ? "" : fmt::format("Content-Length: {}\r\n", body.size());
    HttpStream stream =
        ask(net, fmt::format("{} {} HTTP/1.1\r\n{}{}{}\r\n{}", method, target, host_for(target), fields, length, body));
    return method == "HEAD" ? stream.read_response_head() : stream.read_response();
  }

  /// Whether the client has got all of `bytes`, as a success.
  static testing::AssertionResult carries(const HttpMessage& response, std::string_view bytes) {
    return testing::AssertionResult{response.status / 100 == 2 && response.complete && response.body == bytes}
           << "status " << response.status << (response.complete ? ", " : ", cut short, ") << response.body.size()
           << " bytes, " << cache_status(response);
  }

  /// A handler that honours HEAD and Range.
  static Handler giving(const std::string& bytes, const std::string& fields = "") {
    return [=](const ServedRequest& request, HttpStream& stream) { send_bytes(request, stream, bytes, fields); };
  }

  /// Answers with no body, so that it suits a HEAD too.
  static void refuse(HttpStream& stream, std::string_view status) { stream.send(response_text(status, "")); }

  static std::string blob_path(std::string_view bytes) { return "/v2/app/blobs/" + digest_of(bytes); }
  static std::string by_hash_path(std::string_view bytes) {
    return "/dists/a/by-hash/SHA256/" + digest_of(bytes).substr(7);
  }
  static std::string manifest_with(std::string_view note) {
    return fmt::format(
        R"({{"schemaVersion": 2, "config": {{"digest": "{}", "size": 2}}, "layers": [], "annotations": {{"a": "{}"}}}})",
        digest_of("{}"), note);
  }
  static std::string fields_of_manifest(std::string_view manifest) {
    return fmt::format("Content-Type: {}\r\nDocker-Content-Digest: {}\r\n", MockRegistry::manifest_type,
                       digest_of(manifest));
  }

  static std::string_view host_for(std::string_view target) { return target.starts_with('/') ? "Host: cache\r\n" : ""; }
  double count(std::string_view name) const { return net.metric("cache", fmt::format("translucent_cache_{}", name)); }
  Origin& other() { return net.origin("other"); }

  static constexpr std::string_view mirroring = "--mirror .test --ca-file {files}/origins/root.pem";
  MockRegistry registry{"https://index.test", "https://store.test"};
  const std::string layer = noise(1, 3 << 20);
  Testbed net{topology(fmt::format(R"(
      host client
      host insider
      cache cache {}
      cache parent
      origin index --https
      origin store --https
      origin other --https
      link client insider cache parent index store other)",
                                   mirroring))};
};

}  // namespace translucent::testbed
