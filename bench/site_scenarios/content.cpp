#include "bench/site_scenarios/content.h"

#include <sodium.h>

#include "common/error.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

constexpr const char* repository = "library/app";

std::string blake2b_of(std::string_view bytes) {
  std::array<std::uint8_t, 32> hash{};
  crypto_generichash(hash.data(), hash.size(), as_bytes(bytes).data(), bytes.size(), nullptr, 0);
  return fmt::format("{:02x}", fmt::join(hash, ""));
}

std::string descriptor_of(const Download& blob, std::string_view type) {
  return fmt::format(R"({{"mediaType": "application/vnd.oci.image.{}", "digest": "{}", "size": {}}})", type,
                     testbed::digest_of(*blob.body), blob.body->size());
}

}  // namespace

double bytes_of(const Downloads& downloads) {
  std::size_t bytes = 0;
  for (const Download& download : downloads) bytes += download.body->size();
  return static_cast<double>(bytes);
}

HeldBody::HeldBody(testbed::MockRegistry& registry, std::size_t sent_first) {
  registry.send_bodies_with([state = state_, sent_first](auto& request, auto& stream, std::string_view bytes) {
    if (is_one_byte_get(request) || state->is_asked.exchange(true)) return send_bytes(request, stream, bytes);
    const auto [head, body] = testbed::respond_with(bytes, request.field("Range"), "");
    const std::string response = head + std::string{body};
    const std::size_t pause = sent_first == 0 ? 0 : std::min(head.size() + sent_first, response.size());
    stream.send(std::string_view{response}.substr(0, pause));
    state->is_released.wait(false);
    stream.send(std::string_view{response}.substr(pause));
    return body.size();
  });
}

void HeldBody::wait_until_asked() const {
  if (!testbed::eventually([this] { return state_->is_asked.load(); })) fail("no cache asks the storage host");
}

void HeldBody::release() const {
  state_->is_released = true;
  state_->is_released.notify_all();
}

Content::Content(testbed::Testbed& net) : net_{net} {
  if (sodium_init() < 0) fail("cannot start libsodium");
  for (const char* origin : {"index", "npm", "store"}) net_.origin(origin).serve_files(root() / origin);
  open_registry("store");
}

void Content::open_registry(std::string_view storage) {
  registry_ = std::make_shared<testbed::MockRegistry>("https://registry.test", fmt::format("https://{}.test", storage));
  const testbed::Handler handler = std::bind_front(&testbed::MockRegistry::serve, registry_);
  net_.origin("registry").handle_others(handler);
  net_.origin(storage).handle("/signed/blob", handler);
}

Download Content::add_blob(std::string bytes) {
  const std::string path = registry_->add_blob(repository, bytes);
  return {"/v2/registry.test" + path.substr(path.find('/', 1)), std::make_shared<const std::string>(std::move(bytes))};
}

Downloads Content::add_layers(const Sizes& sizes) {
  Downloads layers;
  for (const std::size_t size : sizes) layers.push_back(add_blob(new_bytes(size)));
  return layers;
}

Downloads Content::add_image(const Sizes& sizes) {
  Downloads parts = add_layers(sizes);
  testbed::Words layers;
  for (const Download& layer : parts) layers.push_back(descriptor_of(layer, "layer.v1.tar"));
  const Download config = add_blob(R"({"os": "linux", "rootfs": {"type": "layers"}})");
  const auto manifest = std::make_shared<const std::string>(fmt::format(
      R"({{"schemaVersion": 2, "mediaType": "{}", "config": {}, "layers": [{}]}})",
      testbed::MockRegistry::manifest_type, descriptor_of(config, "config.v1+json"), fmt::join(layers, ", ")));
  registry_->add_manifest(repository, "1", *manifest);
  parts.insert(parts.begin(), {{fmt::format("/v2/registry.test/{}/manifests/1", repository), manifest}, config});
  return parts;
}

Download Content::add_file(std::string_view origin, std::string_view path, std::string bytes) const {
  const std::filesystem::path file = root() / origin / path;
  create_directories(file.parent_path());
  testbed::write_file(file, bytes);
  last_write_time(file, last_write_time(file) - std::chrono::days{30});
  return {fmt::format("/{}.test/{}", origin, path), std::make_shared<const std::string>(std::move(bytes))};
}

Downloads Content::add_wheels(const Sizes& sizes) {
  Downloads wheels;
  for (const std::size_t size : sizes) {
    std::string bytes = new_bytes(size);
    const std::string hash = blake2b_of(bytes);
    const std::string path = fmt::format("packages/{}/{}/{}/part{}-1.0-py3-none-any.whl", hash.substr(0, 2),
                                         hash.substr(2, 2), hash.substr(4), serial_);
    wheels.push_back(add_file("store", path, std::move(bytes)));
  }
  return wheels;
}

Downloads Content::add_npm_packages(const Sizes& sizes) {
  Downloads packages;
  for (const std::size_t size : sizes) {
    std::string bytes = new_bytes(size);
    packages.push_back(add_file("npm", fmt::format("part{0}/-/part{0}-1.0.0.tgz", serial_), std::move(bytes)));
  }
  return packages;
}

Download Content::add_plain_file(std::size_t size) {
  std::string bytes = new_bytes(size);
  Download file = add_file("store", fmt::format("file{}.bin", serial_), std::move(bytes));
  file.target.insert(0, "http:/");
  return file;
}

}  // namespace translucent::bench
