#include "tests/interop/bucket_site.h"

#include <sys/mount.h>

#include "common/random.h"

namespace translucent::testbed {
namespace {

std::string with_fields(std::string first_line, const HttpMessage& message) {
  for (const auto& [name, value] : message.fields) {
    if (name != "Content-Length" && name != "Transfer-Encoding") first_line += fmt::format("\r\n{}: {}", name, value);
  }
  return fmt::format("{}\r\nContent-Length: {}\r\n\r\n{}", first_line, message.body.size(), message.body);
}

/// A file system of its own, which a test can fill.
std::filesystem::path small_disk(const std::filesystem::path& directory) {
  create_directory(directory);
  checked(mount("disk", directory.c_str(), "tmpfs", 0, "size=512m"), "mount a small disk");
  return directory;
}

}  // namespace

std::string text_of(const HttpMessage& answer) {
  return with_fields(fmt::format("HTTP/1.1 {} Whatever", answer.status), answer);
}

BucketSite::BucketSite()
    : net{topology(R"(
          host client
          cache a
          cache b
          host s3
          origin origin
          origin index --https
          origin store --https
          origin front --port 8333 --https
          link client a b s3 origin index store front)")},
      server{net, "s3", GetParam(), small_disk(net.file("data")) / "objects"} {
  make_keys(net);
  for (const char* host : {"index", "store"}) net.origin(host).handle_others(registry.handler());
  net.origin("front").handle_others([this](ServedRequest request, HttpStream& stream) {
    std::erase_if(request.fields, [](const auto& field) { return field.first == "Expect"; });
    HttpStream onward = net.connect("front", "s3", S3Server::port);
    onward.send(with_fields(fmt::format("{} {} HTTP/1.1", request.method, request.target), request));
    HttpMessage answer = onward.read_response();
    std::unique_lock lock{mutex};
    const Meddler meddler = current_meddler;
    lock.unlock();
    if (!meddler || meddler(request, answer, stream)) stream.send(text_of(answer));
  });
  for (const char* cache : {"a", "b"}) start_anew(cache);
}

void BucketSite::start_anew(std::string_view cache, std::string_view options, std::string_view host) {
  restart(
      net, cache,
      fmt::format("{}{}--cache-dir {{files}}/disk-{} {}", serving_https, server.options(host), random_id(), options));
  EXPECT_TRUE(eventually([&] { return count(cache, "bucket_up") == 1; })) << net.log(cache);
}

void BucketSite::meddle(Meddler meddler) {
  const std::scoped_lock lock{mutex};
  current_meddler = std::move(meddler);
}

HttpMessage BucketSite::fetch(std::string_view cache, std::string_view path, std::string_view fields) const {
  HttpStream stream = net.connect("client", cache);
  stream.send(get(path, fields));
  return stream.read_response();
}

void BucketSite::store(std::string_view cache, const Words& paths) const {
  for (const std::string& path : paths) EXPECT_TRUE(fetch(cache, path).complete) << path;
  wait_for_uploads(cache);
}

void BucketSite::wait_for_uploads(std::string_view cache) const {
  EXPECT_TRUE(eventually([&] { return count(cache, "bucket_waiting_changes") == 0; }, 3 * patience));
}

double BucketSite::count(std::string_view cache, std::string_view name) const {
  return net.metric(cache, fmt::format("translucent_cache_{}", name));
}

std::string BucketSite::all_in_bucket() const {
  std::string all;
  for (const std::string& name : server.names("shared/")) all.append(name).append(server.ask("/" + name).body);
  return all;
}

}  // namespace translucent::testbed
