#include "tests/e2e/registry_site.h"

namespace translucent::testbed {

RegistrySites::RegistrySites()
    : net{topology(R"(
      cache site1
      cache site2
      agent r --cache {path} --probe-interval 0
      cache path
      origin liar
      origin index --https
      origin store --https
      origin other --https
      link site1 site2 r
      link r path liar
      link r index store other 198.51.100.0/24)")} {
  make_keys(net);
  restart(net, "path", "--ca-file {files}/origins/root.pem");
  for (const char* site : {"site1", "site2"}) start_site(site);
  for (const char* host : {"index", "store"}) net.origin(host).handle_others(registry.handler());
  net.origin("other").handle_others(other.handler());
}

void RegistrySites::start_site(std::string_view site, std::string_view options) {
  restart(net, site,
          fmt::format("--mirror index.test,other.test --decrypt index.test --authority {{files}}/authority --ca-file "
                      "{{files}}/origins/root.pem "
                      "--translucent --discovery-timeout 5s {}",
                      options));
}

HttpStream RegistrySites::begin_pull(std::string_view site, std::string_view path, std::string_view user,
                                     std::string_view fields, std::string_view method) const {
  const std::string token = user.empty() ? "" : fmt::format("Authorization: Bearer {}\r\n", user);
  const std::string target = path.starts_with("/v2/") && path.find("ns=") == std::string_view::npos
                                 ? fmt::format("/v2/index.test/{}", path.substr(4))
                                 : std::string{path};
  return ask(net, fmt::format("{} {} HTTP/1.1\r\nHost: cache\r\n{}{}\r\n", method, target, token, fields), site);
}

void RegistrySites::hold_bodies_at(const Gate& gate) {
  registry.send_bodies_with([gate](const ServedRequest&, HttpStream& stream, std::string_view bytes) {
    stream.send(fmt::format("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{}", bytes.size(), bytes.substr(0, 1000)));
    gate.pass();
    stream.send(bytes.substr(1000));
    return bytes.size();
  });
}

HttpMessage RegistrySites::pull(std::string_view site, std::string_view path, std::string_view user,
                                std::string_view fields, std::string_view method) const {
  HttpStream stream = begin_pull(site, path, user, fields, method);
  return method == "HEAD" ? stream.read_response_head() : stream.read_response();
}

testing::AssertionResult RegistrySites::has_sent(std::uint64_t bytes) const {
  const bool has = eventually([&] { return registry.bytes_sent() >= bytes; }) && registry.bytes_sent() == bytes;
  return testing::AssertionResult{has} << "the store has sent " << registry.bytes_sent();
}

}  // namespace translucent::testbed
