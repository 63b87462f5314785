#include "cli/admin.h"

#include <boost/json/parse.hpp>

#include "common/http/client.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

/// Enough to name every member of a mesh.
constexpr std::size_t max_reason_size = 4000;

/// The outer error says that the request was not taken, and the inner one that its action failed.
Result<Result<std::string>> exchange(const HostPort& admin, const HttpClient::Request& request, Duration time_limit) {
  const auto servers = resolve(admin, time_limit);
  if (!servers) return servers.error();
  const auto reply = HttpClient{HttpUrl::at(servers->front(), "/")}.ask(request, time_limit);
  if (!reply) return error("nothing answers at {}: {}", admin.to_string(), reply.error().message);
  if (reply->status == 400 || reply->status == 404 || !reply->field("Proxy-Status").empty()) {
    return error("{} is not the admin port of a Translucent daemon", admin.to_string());
  }
  if (reply->status == 403 && request.method == "POST") {
    return error("this needs the token of the daemon's --admin-token-file; {}",
                 request.fields.empty() ? "give it with --token-file" : "the one in --token-file is another");
  }
  if (reply->status == 200) return Result<std::string>{reply->body};
  const Error reason = error("{}", trim(reply->body).substr(0, max_reason_size));
  if (reply->status == 409) return Result<std::string>{reason};
  return reason;
}

Result<json::value> as_json(const Result<std::string>& text, const HostPort& admin) {
  if (!text) return text.error();
  json::error_code failure;
  json::value value = json::parse(*text, failure);
  if (!value.is_object()) return error("{} is not the admin port of a Translucent daemon", admin.to_string());
  return value;
}

Result<std::string> read_token(std::string_view file) {
  const auto lines = read_config(file);
  if (!lines) return lines.error();
  if (lines->empty()) return error("{} holds no token", file);
  return printable(lines->front().text);
}

}  // namespace

Result<json::value> status_at(const HostPort& admin) {
  const auto answer = exchange(admin, {.target = "/status.json"}, 3s);
  if (!answer) return answer.error();
  return as_json(*answer, admin);
}

Admin::Admin(Invocation& call, std::string_view program, std::uint16_t default_port)
    : program_{program}, place_{"127.0.0.1", default_port} {
  const auto parse_place = [this, default_port](std::string_view text) {
    is_given_ = true;
    return HostPort::Parser{default_port}(text);
  };
  call.options().add({"admin", "HOST[:PORT]", "the daemon's admin port (default: this host's)"}, place_, parse_place);
  call.options().add({"token-file", "FILE", "its admin token, which is needed from another host"}, token_, read_token);
}

const Admin& Admin::on_host_of(const HostPort& port) {
  const auto address = IpAddress::parse(port.host);
  const bool is_here = address ? address->is_loopback() : port.host == "localhost";
  is_elsewhere_ = !is_given_ && !is_here;
  if (is_elsewhere_) place_.host = port.host;
  return *this;
}

json::value Admin::status() const {
  const auto status = status_at(place_);
  if (!status && is_elsewhere_) fail("{}; run this on that host, or give --admin", status.error().message);
  if (!status) fail("{}; start {}, or give --admin", status.error().message, program_);
  if (text_of(*status, "program") != program_) fail("{} is not {}; check --admin", place_.to_string(), program_);
  return *status;
}

Result<std::string> Admin::post(std::string_view path, const AdminQuery& query) const {
  std::string target{path};
  for (const auto& [name, value] : query) {
    target += fmt::format("{}{}={}", target.size() == path.size() ? '?' : '&', name, percent_encoded(value));
  }
  const std::string fields = token_.empty() ? "" : fmt::format("Authorization: Bearer {}\r\n", token_);
  const auto answer = exchange(place_, {"POST", target, fields}, 1min);
  if (answer) return *answer;
  status();  // It says more, if this is no such daemon.
  fail("{}", answer.error().message);
}

std::string Admin::act(std::string_view path, const AdminQuery& query) const {
  const auto answer = post(path, query);
  if (!answer) fail("{}", answer.error().message);
  return *answer;
}

Result<json::value> Admin::attempt(std::string_view path, const AdminQuery& query) const {
  return as_json(post(path, query), place_);
}

json::value Admin::ask(std::string_view path, const AdminQuery& query) const {
  const auto answer = attempt(path, query);
  if (!answer) fail("{}", answer.error().message);
  return *answer;
}

}  // namespace translucent::cli
