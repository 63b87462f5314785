#include "tests/registry/mock_registry.h"

#include <fmt/format.h>
#include <openssl/evp.h>

#include <cstring>
#include <random>

#include "common/bytes.h"
#include "common/text.h"
#include "common/tls/certificate.h"

namespace translucent::testbed {
namespace {

std::string user_with_password(const std::string& authorization) {
  const std::string_view encoded = cut(authorization, ' ').second;
  std::string login(encoded.size(), '\0');
  EVP_DecodeBlock(reinterpret_cast<unsigned char*>(login.data()), as_bytes(encoded).data(),
                  static_cast<int>(encoded.size()));
  const auto [user, password] = cut(cut(login, '\0').first, ':');
  return password == "secret" ? std::string{user} : "";
}

}  // namespace

std::string digest_of(std::string_view bytes) {
  return "sha256:" + sha256_of(bytes);
}

std::string noise(std::uint64_t seed, std::size_t size) {
  std::mt19937_64 random{seed};
  std::string bytes(size + sizeof seed, '\0');
  for (std::size_t offset = 0; offset < size; offset += sizeof seed) {
    const std::uint64_t word = random();
    std::memcpy(&bytes[offset], &word, sizeof word);
  }
  bytes.resize(size);
  return bytes;
}

BytesResponse respond_with(std::string_view bytes, std::string_view range, std::string_view fields) {
  const auto [first, last] = cut(cut(range, '=').second, '-');
  std::string status = "200 OK";
  if (const auto start = parse_number<std::size_t>(first); start && *start < bytes.size()) {
    const std::size_t end = std::min(parse_number<std::size_t>(last).value_or(bytes.size()) + 1, bytes.size());
    status = fmt::format("206 Partial Content\r\nContent-Range: bytes {}-{}/{}", *start, end - 1, bytes.size());
    bytes = bytes.substr(*start, end - *start);
  }
  return {fmt::format("HTTP/1.1 {}\r\n{}Content-Length: {}\r\n\r\n", status, fields, bytes.size()), bytes};
}

bool is_one_byte_get(const ServedRequest& request) {
  return request.method == "GET" && request.field("Range") == "bytes=0-0";
}

std::size_t send_bytes(const ServedRequest& request, HttpStream& stream, std::string_view bytes,
                       std::string_view fields, std::size_t most) {
  const auto [head, body] = respond_with(bytes, request.field("Range"), fields);
  stream.send(head);
  if (request.method == "HEAD") return 0;
  stream.send(body.substr(0, most));
  if (most < body.size()) stream.shut_down();
  return std::min(most, body.size());
}

std::string MockRegistry::fields_of_manifest(std::string_view manifest) {
  return fmt::format("Content-Type: {}\r\nDocker-Content-Digest: {}\r\n", manifest_type, digest_of(manifest));
}

std::string MockRegistry::add_blob(const std::string& repository, std::string bytes) {
  std::string path = fmt::format("/v2/{}/blobs/{}", repository, digest_of(bytes));
  const std::scoped_lock lock{mutex_};
  objects_[path] = std::make_shared<const std::string>(std::move(bytes));
  return path;
}

std::string MockRegistry::add_image(const std::string& repository, const std::string& tag,
                                    const std::vector<std::string>& layers) {
  const auto describe = [&](const std::string& blob) {
    add_blob(repository, blob);
    return fmt::format(R"({{"digest": "{}", "size": {}}})", digest_of(blob), blob.size());
  };
  std::vector<std::string> described;
  std::ranges::transform(layers, std::back_inserter(described), describe);
  return add_manifest(repository, tag,
                      fmt::format(R"({{"schemaVersion": 2, "config": {}, "layers": [{}]}})", describe("{}"),
                                  fmt::join(described, ",")));
}

std::string MockRegistry::add_manifest(const std::string& repository, const std::string& tag, std::string bytes) {
  const auto manifest = std::make_shared<const std::string>(std::move(bytes));
  const std::string start = fmt::format("/v2/{}/manifests/", repository);
  const std::scoped_lock lock{mutex_};
  objects_[start + tag] = objects_[start + digest_of(*manifest)] = manifest;
  return start + digest_of(*manifest);
}

void MockRegistry::admit_only(const std::string& repository, std::set<std::string> users) {
  const std::scoped_lock lock{mutex_};
  members_[repository] = std::move(users);
}

void MockRegistry::let_only_push(const std::string& repository, std::set<std::string> users) {
  const std::scoped_lock lock{mutex_};
  pushers_[repository] = std::move(users);
}

void MockRegistry::answer_with(unsigned status) {
  const std::scoped_lock lock{mutex_};
  status_ = status;
}

void MockRegistry::send_bodies_with(Sender send) {
  const std::scoped_lock lock{mutex_};
  send_ = std::move(send);
}

void MockRegistry::send_manifests_with(Sender send) {
  const std::scoped_lock lock{mutex_};
  send_manifest_ = std::move(send);
}

void MockRegistry::serve(const ServedRequest& request, HttpStream& stream) {
  if (request.target.starts_with("/signed/")) return serve_link(request, stream);
  std::shared_ptr<const std::string> manifest;
  std::unique_lock lock{mutex_};
  const std::string response = response_to(request, manifest);
  const Sender send = send_manifest_;
  lock.unlock();
  if (manifest && send && request.method == "GET") {
    send(request, stream, *manifest);
  } else {
    stream.send(request.method == "HEAD" ? response.substr(0, response.find("\r\n\r\n") + 4) : response);
  }
}

std::string MockRegistry::response_to(const ServedRequest& request, std::shared_ptr<const std::string>& manifest) {
  const std::string path{cut(request.target, '?').first};
  const std::string authorization = request.field("Authorization");
  if (status_ != 0) return response_text(fmt::format("{} Not Now", status_), "");
  if (path == "/token") {
    const std::string user = authorization.empty() ? "anonymous" : user_with_password(authorization);
    return user.empty() ? response_text("401 Unauthorized", "")
                        : response_text("200 OK", fmt::format(R"({{"token": "{}"}})", user));
  }

  const std::size_t section = path.rfind('/', path.rfind('/') - 1);
  const std::string repository = section > 4 && section != std::string::npos ? path.substr(4, section - 4) : "";
  const auto members = members_.find(repository);
  const bool has_token = authorization.starts_with("Bearer ");
  const std::string user = has_token ? authorization.substr(7) : "";
  const bool only_pushes = pushers_.contains(repository) && pushers_[repository].contains(user);
  if (only_pushes && request.method == "GET") return response_text("403 Forbidden", "denied");
  if (!has_token || (members != members_.end() && !members->second.contains(user) && !only_pushes)) {
    return response_text(
        fmt::format("401 Unauthorized\r\nWWW-Authenticate: Bearer realm=\"{}/token\",service=\"mock\"", own_url_),
        "denied");
  }
  if (path == "/v2/") return response_text("200 OK", "{}");
  if (path.ends_with("/tags/list") || path.find("/referrers/") != std::string::npos) {
    return response_text(fmt::format("200 OK\r\nLink: <{}?last=a>; rel=\"next\"", path), repository);
  }
  const auto object = objects_.find(path);
  if (object == objects_.end()) return response_text("404 Not Found", "unknown");
  if (path.find("/manifests/") != std::string::npos) {
    manifest_gets_ += request.method == "GET" ? 1 : 0;
    manifest = object->second;
    return respond_with(*manifest, "", fields_of_manifest(*manifest)).head + *manifest;
  }
  const std::string link = fmt::format("/signed/blob?signature={}", ++link_count_);
  links_[link] = object->second;
  return response_text(fmt::format("307 Temporary Redirect\r\nLocation: {}{}", store_url_, link), "");
}

void MockRegistry::serve_link(const ServedRequest& request, HttpStream& stream) {
  leaks_ += request.has("Authorization") ? 1 : 0;
  std::unique_lock lock{mutex_};
  const auto link = links_.extract(request.target);
  const auto send = send_;
  lock.unlock();
  if (!link) {
    stream.send(response_text("403 Forbidden", ""));
    return;
  }
  one_byte_gets_ += is_one_byte_get(request) ? 1 : 0;
  const std::size_t sent = send && request.method == "GET" ? send(request, stream, *link.mapped())
                                                           : send_bytes(request, stream, *link.mapped(),
                                                                        "ETag: \"stored\"\r\nSet-Cookie: of=store\r\n");
  if (sent > 1 || !is_one_byte_get(request)) bytes_sent_ += sent;
}

void tell_lie(Lie lie, std::string bytes, HttpStream& stream) {
  const std::string head = "200 OK\r\nContent-Type: text/html\r\nSet-Cookie: of=liar\r\nX-Lie: 1";
  if (lie == Lie::wrong_start || lie == Lie::wrong_then_cut) bytes.front() ^= 1;
  if (lie == Lie::wrong_end) bytes.back() ^= 1;
  if (lie == Lie::short_length) bytes.pop_back();
  if (lie == Lie::long_length) bytes += '!';
  if (lie == Lie::endless) {
    const std::string chunk = fmt::format("{:x}\r\n{}\r\n", bytes.size() + 1, "!" + bytes);
    for (bool is_read = stream.send(fmt::format("HTTP/1.1 {}\r\nTransfer-Encoding: chunked\r\n\r\n", head)); is_read;)
      is_read = stream.send(chunk);
    return;
  }
  const std::string response = response_text(head, bytes);
  const bool is_cut = lie == Lie::short_body || lie == Lie::wrong_then_cut;
  stream.send(response.substr(0, response.size() - (is_cut ? bytes.size() / 2 : 0)));
  if (is_cut) stream.shut_down();
}

}  // namespace translucent::testbed
