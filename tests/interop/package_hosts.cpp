#include "tests/interop/package_hosts.h"

#include <boost/algorithm/string/replace.hpp>
#include <boost/url/parse.hpp>
#include <fmt/format.h>

#include <fstream>
#include <sstream>

#include "common/text.h"
#include "common/tls/base64.h"

namespace translucent::testbed {
namespace {

constexpr std::string_view scripts = TRANSLUCENT_SOURCE "/tests/e2e/registries";
/// Only a file with the payload is larger.
constexpr std::size_t most_metadata = 1'000'000;

std::string content_of(const std::filesystem::path& file) {
  std::ostringstream text;
  text << std::ifstream{file}.rdbuf();
  return text.str();
}

/// A file for this very query comes before the one for its path. Empty if there is neither.
std::filesystem::path file_for(const std::filesystem::path& directory, std::string_view target) {
  const auto url = boost::urls::parse_origin_form(target);
  if (!url) return {};
  const std::string path = directory.string() + url->path();
  for (const std::string& file : {path + "?" + url->query(), path, path + "/index.html"}) {
    if (std::filesystem::is_regular_file(file)) return file;
  }
  return {};
}

/// cargo sends a token as it is given.
bool has_login(const ServedRequest& request) {
  return std::ranges::any_of(std::array{"alice:SECRET", "bob:SECRET"}, [&](const char* login) {
    return request.field("Authorization") == "Basic " + base64_of(login) || request.field("Authorization") == login;
  });
}

void send_without_body(HttpStream& stream, std::string_view head) {
  stream.send(response_text(head, ""));
}

}  // namespace

void PackageHosts::serve(Testbed& net, std::string_view format, bool is_private) {
  is_private_ = is_private;
  net.shell("index",
            fmt::format("/usr/bin/python3 {}/make.py {} {} {}", scripts, format, net.file("").string(),
                        is_private ? "private" : ""),
            60s);
  for (const std::string& host : all)
    net.origin(host).handle_others(std::bind_front(&PackageHosts::respond, this, net.file(host)));
}

void PackageHosts::add_image(const Testbed& net, const std::set<std::string>& users) {
  net.shell("index", fmt::format("/usr/bin/python3 {}/oci.py image {}", scripts, net.file("image").string()));
  for (const auto& file : std::filesystem::directory_iterator{net.file("image/blobs/sha256")}) {
    const std::string blob = content_of(file);
    registry_.add_blob("library/open", blob);
    if (blob.starts_with(R"({"schemaVersion": 2, "config")")) registry_.add_manifest("library/open", "1", blob);
  }
  if (!users.empty()) registry_.admit_only("library/open", users);
  has_image_ = true;
}

void PackageHosts::get_into(Trouble trouble, Testbed& net) {
  trouble_ = trouble;
  troubled_requests_ = 0;
  if (trouble != Trouble::refusing) return;
  for (const std::string& host : all) net.kill(host);
}

void PackageHosts::respond(const std::filesystem::path& directory, const ServedRequest& request, HttpStream& stream) {
  fmt::print("  {} {}.test{}\n", request.method, directory.filename().string(), request.target);
  const Trouble trouble = trouble_;
  if (trouble != Trouble::none) ++troubled_requests_;
  if (trouble == Trouble::unavailable) return send_without_body(stream, "503 Service Unavailable");
  if (trouble == Trouble::limiting) return send_without_body(stream, "429 Too Many Requests\r\nRetry-After: 600");
  if (trouble == Trouble::silent) {
    stream.is_closed_by_peer();
    return;
  }

  if (is_private_ && directory.filename() == "index" && !has_login(request))
    return send_without_body(stream, "401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"index\"");
  if (const auto file = file_for(directory, request.target); !file.empty()) return send_file(file, request, stream);
  if (has_image_ && directory.filename() != "index") return registry_.serve(request, stream);
  send_without_body(stream, "404 Not Found");
}

void PackageHosts::send_file(const std::filesystem::path& file, const ServedRequest& request, HttpStream& stream) {
  const std::string body = content_of(file);
  std::string head = request.method == "HEAD" ? content_of(file.string() + ".HEAD") : "";
  if (head.empty()) head = content_of(file.string() + ".head");
  boost::replace_all(head, "SIGNATURE", std::to_string(++signatures_));
  if (head.starts_with("HTTP/")) {
    stream.send(head + "\r\n");
    return;
  }

  const bool is_package = body.size() > most_metadata;
  if (head.find("ETag: ") == std::string::npos) head += fmt::format("ETag: \"{:.32}\"\r\n", digest_of(body).substr(7));
  const std::string tag{cut(std::string_view{head}.substr(head.find("ETag: ") + 6), '\r').first};
  // Metadata is stale at once, so that an outage meets no fresh copy.
  head += is_package ? "Accept-Ranges: bytes\r\n" : "Cache-Control: max-age=0\r\n";
  if (request.field("If-None-Match") == tag) {
    stream.send(fmt::format("HTTP/1.1 304 Not Modified\r\n{}\r\n", head));
    return;
  }

  // Xet asks for a file's parts until it gets this.
  const std::string range = request.field("Range");
  if (parse_number<std::size_t>(cut(cut(range, '=').second, '-').first) > body.size())
    return send_without_body(stream, "416 Range Not Satisfiable");

  const auto response = respond_with(body, is_package ? range : "", head);
  const std::string_view sent = request.method == "HEAD" ? "" : response.body;
  if (is_package && !is_one_byte_get(request)) package_bytes_ += sent.size();
  stream.send(response.head + std::string{sent});
}

}  // namespace translucent::testbed
