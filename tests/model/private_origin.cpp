#include "tests/model/private_origin.h"

#include <fmt/format.h>
#include <openssl/sha.h>

#include "common/text.h"
#include "common/tls/base64.h"
#include "tests/registry/mock_registry.h"

namespace translucent::model {
namespace {

using testbed::HttpStream;
using testbed::ServedRequest;

const std::array<std::string, 4> users{"alice", "bob", "mallory", std::string{operator_user}};

std::string user_with_login(const ServedRequest& request) {
  for (const std::string& user : users) {
    for (const unsigned scheme : {0, 1, 2}) {
      const std::string line = LoginHistory::login_of(user, scheme);
      if (request.field(cut(line, ':').first) == trim(cut(line, ':').second)) return user;
    }
  }
  return "";
}

std::string user_with_link(const std::string& target) {
  const auto [path, query] = cut(target, '?');
  const auto parameters = split(query, "&=");
  const auto serial = parameters.size() == 8 ? parse_number<unsigned>(parameters[3]) : std::nullopt;
  return serial && target.ends_with(LoginHistory::signed_query(path, parameters[1], *serial))
             ? std::string{parameters[1]}
             : "";
}

void send_refusal_or_link(const ServedRequest& request, HttpStream& stream, std::string_view head) {
  stream.send(testbed::response_text(head, request.method == "HEAD" ? "" : "no"));
}

}  // namespace

PrivateOrigin::PrivateOrigin(LoginHistory history) : history_{std::move(history)} {
  for (unsigned file = 0; file < history_.files.size(); ++file) paths_.push_back(history_.path_of(file));
}

void PrivateOrigin::hold_bodies(bool is_holding) {
  is_holding_ = is_holding;
  is_holding_.notify_all();
}

void PrivateOrigin::serve(bool is_store, const ServedRequest& request, HttpStream& stream) {
  const std::string login = user_with_login(request);
  const std::string user = is_store ? user_with_link(request.target) : login;
  const bool has_passed_two_caches = request.field("Via").find(',') != std::string::npos;
  const bool has_secret = !login.empty() || request.target.find("SECRET") != std::string::npos;
  if ((has_secret && has_passed_two_caches) || (is_store && !login.empty()) ||
      (login == operator_user && !history_.has_upstream_login)) {
    const std::scoped_lock lock{mutex_};
    stray_request_ = fmt::format("leak: {} for '{}', by way of {}", request.target, user, request.field("Via"));
  }
  // 500 is no reason for a cache to treat the other histories' requests differently.
  if (step().is_down) return send_refusal_or_link(request, stream, "500 Down");
  if (!step().admitted.contains(user)) return send_refusal_or_link(request, stream, is_store ? "403 No" : "401 No");

  const std::string_view path = cut(request.target, '?').first;
  const unsigned number = path.at(history_.directory().size() + 2) - '0';
  const PrivateFile& file = history_.files.at(number);
  if (file.serving == Serving::listed && path != paths_[number]) return send_index(number, user, stream);
  if (file.serving != Serving::redirected || is_store) return send_file(number, user, request, stream);
  const std::string link = fmt::format("{}/of-{}", path, file.is_personal ? user : "all");
  send_refusal_or_link(request, stream,
                       fmt::format("302 Found\r\nLocation: https://store.test{}{}", link,
                                   LoginHistory::signed_query(link, user, ++links_)));
}

void PrivateOrigin::send_index(unsigned number, const std::string& user, HttpStream& stream) const {
  const std::string bytes = history_.bytes_of(number, user, step().generation);
  std::array<std::uint8_t, SHA512_DIGEST_LENGTH> hash{};
  SHA512(as_bytes(bytes).data(), bytes.size(), hash.data());
  stream.send(
      testbed::response_text("200 OK\r\nContent-Type: application/json",
                             fmt::format(R"({{"versions": {{"1.0.0": {{"dist": {{"tarball": "https://index.test{}", )"
                                         R"("integrity": "sha512-{}"}}}}}}}})",
                                         paths_[number], base64_of(as_text(hash)))));
}

void PrivateOrigin::send_file(unsigned number, const std::string& user, const ServedRequest& request,
                              HttpStream& stream) {
  const PrivateFile& file = history_.files[number];
  const unsigned generation = step().generation;
  const std::string bytes = history_.bytes_of(number, user, generation);
  std::string validator;
  if (file.serving == Serving::tagged || file.serving == Serving::linked) {
    validator = fmt::format("ETag: \"{}-{}\"", generation, file.is_personal ? user : "all");
  } else if (file.serving == Serving::redirected) {
    validator = fmt::format("ETag: \"{}\"", generation);
  } else if (file.serving == Serving::dated) {
    validator = fmt::format("Last-Modified: Wed, 01 Jan 2020 00:00:{:02} GMT", generation);
  }
  const std::string_view version = trim(cut(validator, ':').second);
  const std::string fields =
      fmt::format("{}{}Cache-Control: public, max-age=3600\r\nSet-Cookie: SECRET\r\nX-User: {}\r\n", validator,
                  validator.empty() ? "" : "\r\n", user);
  if (!version.empty() &&
      (request.field("If-None-Match") == version || request.field("If-Modified-Since") == version)) {
    stream.send(fmt::format("HTTP/1.1 304 Not Modified\r\n{}\r\n", fields));
    return;
  }
  const bool sends_all = file.ignores_ranges || (request.has("If-Range") && request.field("If-Range") != version);
  const auto [head, body] = testbed::respond_with(bytes, sends_all ? "" : request.field("Range"), fields);
  stream.send(head);
  if (request.method == "HEAD") return;
  stream.send(body.substr(0, 50));
  if (body.size() <= 50) return;
  is_holding_.wait(true);
  stream.send(body.substr(50));
}

std::optional<std::string> PrivateOrigin::stray_request() {
  const std::scoped_lock lock{mutex_};
  return stray_request_;
}

}  // namespace translucent::model
