#include "tests/s3/s3_server.h"

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"

namespace translucent::testbed {

std::string_view name_of(S3Kind kind) {
  return kind == S3Kind::seaweedfs ? "seaweedfs" : "minio";
}

S3Server::S3Server(const Testbed& net, std::string node, S3Kind kind, std::filesystem::path data)
    : net_{net}, node_{std::move(node)}, kind_{kind}, data_{std::move(data)} {
  create_directories(data_);
  write_file(net.file("s3-keys"),
             fmt::format("[default]\naws_access_key_id = {}\naws_secret_access_key = {}\n", key_id, secret));
  write_file(net.file("s3.json"),
             fmt::format(R"({{"identities": [{{"name": "cache", "actions": ["Admin", "Read", "Write", "List"],
      "credentials": [{{"accessKey": "{}", "secretKey": "{}"}}]}}]}})",
                         key_id, secret));
  start();
}

Words S3Server::command() const {
  const std::filesystem::path programs = TRANSLUCENT_CONDA "/bin";
  const std::string address = net_.address(node_).to_string();
  if (kind_ == S3Kind::minio) {
    return {"env",
            "HOME=" + net_.site().files().string(),
            "MINIO_UPDATE=off",
            "MINIO_BROWSER=off",
            fmt::format("MINIO_SITE_REGION={}", region),
            fmt::format("MINIO_ROOT_USER={}", key_id),
            fmt::format("MINIO_ROOT_PASSWORD={}", secret),
            programs / "minio",
            "server",
            "--address",
            fmt::format("{}:{}", address, port),
            data_};
  }
  // It has sockets with fixed names in /tmp, so each server needs its own. The checkout may lie there too.
  constexpr const char* with_own_tmp =
      R"(exec 3<"$0"; cd "$1"; shift; mount -t tmpfs own /tmp; exec /proc/self/fd/3 "$@")";
  return {"sh",
          "-c",
          with_own_tmp,
          programs / "weed",
          data_,
          "server",
          "-dir=/proc/self/cwd",
          "-ip=" + address,
          "-master.telemetry=false",
          "-master.volumeSizeLimitMB=8192",
          "-volume.max=64",
          "-s3",
          "-s3.config=" + net_.file("s3.json").string()};
}

void S3Server::start() {
  process_.emplace(net_.site().spawn(node_, command(), net_.site().log_file(node_)));
  const auto takes_objects = [this] {
    if (process_->exit_code()) fail("{} has ended: {}", name_of(kind_), net_.log(node_));
    ask("", {"--request", "PUT", "--max-time", "2"});
    // SeaweedFS may take the first, and then none for 15 s.
    const Words put{"--request", "PUT", "--data-binary", "object", "--max-time", "2"};
    return std::ranges::all_of(std::array{"/1", "/2", "/3"},
                               [&](const char* name) { return ask(name, put).status == 200; });
  };
  if (!eventually(takes_objects, 4 * patience)) fail("{} did not start: {}", name_of(kind_), net_.log(node_));
}

std::string S3Server::url(std::string_view host) const {
  return fmt::format("http://{}:{}/{}", host.empty() ? node_ : host, port, bucket);
}

std::string S3Server::options(std::string_view host) const {
  return fmt::format("--s3 {}/shared --s3-region {} --s3-credentials-file {} ", url(host), region,
                     net_.file("s3-keys").string());
}

Words S3Server::signing() {
  return {"--aws-sigv4", fmt::format("aws:amz:{}:s3", region),    "--user", fmt::format("{}:{}", key_id, secret),
          "--header",    "x-amz-content-sha256: UNSIGNED-PAYLOAD"};
}

HttpMessage S3Server::ask(std::string_view path, const Words& curl_arguments) const {
  Words arguments = signing();
  arguments.insert(arguments.end(), curl_arguments.begin(), curl_arguments.end());
  arguments.push_back(url() + std::string{path});
  return net_.curl(node_, arguments);
}

Words S3Server::names(std::string_view start) const {
  const HttpMessage listing = ask("?list-type=2");
  if (listing.status != 200) fail("cannot list the bucket: {} {}", listing.status, listing.body);
  Words found;
  for (const auto element : split(listing.body, "<")) {
    if (const auto [tag, text] = cut(element, '>'); tag == "Key" && text.starts_with(start)) found.emplace_back(text);
  }
  return found;
}

}  // namespace translucent::testbed
