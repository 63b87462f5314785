#include "tests/e2e/git_host.h"

#include <fmt/format.h>

#include "common/text.h"
#include "common/tls/base64.h"
#include "netns-testbed/isolation.h"

namespace translucent::testbed {
namespace {

constexpr std::string_view own_settings =
    "export GIT_CONFIG_NOSYSTEM=1 GIT_TERMINAL_PROMPT=0 GIT_AUTHOR_NAME=tests GIT_AUTHOR_EMAIL=tests@example.org "
    "GIT_COMMITTER_NAME=tests GIT_COMMITTER_EMAIL=tests@example.org; unset XDG_CONFIG_HOME GIT_SSL_CAINFO; set -e; ";

}  // namespace

void GitHost::serve(Testbed& net) {
  net_ = &net;
  create_directories(net.file("git/work"));
  in_working_copy(R"(
      git init -q -b main
      echo 1 >file && git add . && git commit -qm first
      head -c 2000000 /dev/urandom >payload && git add . && git commit -qm second && git tag -am v1 v1
      for name in open closed; do
        git clone -q --bare . ../$name.git
        git -C ../$name.git config http.receivepack true
        git -C ../$name.git config uploadpack.allowfilter true
      done)");
  net.origin("index").handle_others(std::bind_front(&GitHost::respond, this));
}

std::string GitHost::in_working_copy(std::string_view script) const {
  return net_->shell(
      "index", fmt::format("{}cd {}; export HOME=$PWD/..; {}", own_settings, net_->file("git/work").string(), script));
}

Outcome GitHost::run_client(std::string_view way, std::string_view user, std::string_view script,
                            Duration limit) const {
  const std::string login = user.empty() ? "" : fmt::format("{}:SECRET@", user);
  const std::string setup =
      way == "mirror"
          ? fmt::format("host=http://{}{}:3128/index.test", login, cache)
          : fmt::format("host=https://{}index.test; eval \"$(translucent env --proxy {}:3128 --ca-file {})\"", login,
                        cache, net_->file("authority/root.pem").string());
  return net_->run("client",
                   {"bash", "-c",
                    fmt::format("{}export HOME=$(mktemp -d {}XXXX); cd; {}; {}", own_settings,
                                net_->file("home.").string(), setup, script)},
                   limit);
}

void GitHost::admit_only(std::set<std::string> users) {
  const std::scoped_lock lock{mutex_};
  users_ = std::move(users);
}

void GitHost::hide_branch_from(std::string user) {
  const std::scoped_lock lock{mutex_};
  user_without_branch_ = std::move(user);
}

void GitHost::meddle(Meddler meddler) {
  const std::scoped_lock lock{mutex_};
  meddler_ = std::move(meddler);
}

void GitHost::respond(const ServedRequest& request, HttpStream& stream) {
  const auto is_from = [&](const std::string& user) {
    return request.field("Authorization") == "Basic " + base64_of(user + ":SECRET");
  };
  std::unique_lock lock{mutex_};
  const bool is_admitted = request.target.starts_with("/open") || std::ranges::any_of(users_, is_from);
  const bool hides_branch = is_from(user_without_branch_);
  const Meddler meddler = meddler_;
  lock.unlock();
  if (!is_admitted) {
    stream.send(response_text("401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"git\"", ""));
    return;
  }

  const std::string body_file = net_->file(fmt::format("git/request-{}", ++requests_));
  write_file(body_file, request.body);
  const auto [path, query] = cut(request.target, '?');
  const std::string output =
      net_->run("index",
                {"env", "-i", "PATH=/usr/bin:/bin", "GIT_CONFIG_NOSYSTEM=1", "GIT_HTTP_EXPORT_ALL=1",
                 "GIT_PROJECT_ROOT=" + net_->file("git").string(), "REQUEST_METHOD=" + request.method,
                 fmt::format("PATH_INFO={}", path), fmt::format("QUERY_STRING={}", query),
                 "CONTENT_TYPE=" + request.field("Content-Type"), "GIT_PROTOCOL=" + request.field("Git-Protocol"),
                 "HTTP_CONTENT_ENCODING=" + request.field("Content-Encoding"), "sh", "-c",
                 R"(exec git -c uploadpack.hiderefs="$1" http-backend <"$0")", body_file,
                 hides_branch ? "refs/heads/hidden" : "refs/none"},
                60s)
          .out;
  const std::size_t end_of_head = output.find("\r\n\r\n");
  std::string body = output.substr(end_of_head + 4);
  // git itself gives any object to whoever names it, and a server with rights by branch does not.
  if (hides_branch && body.find("hidden commit") != std::string::npos) body = "0014ERR not our ref\n";
  if (body.find("packfile\n") != std::string::npos) {
    ++packs_;
    if (meddler) meddler(body);
  }
  const std::string_view status =
      output.starts_with("Status: ") ? cut(std::string_view{output}.substr(8), '\r').first : "200 OK";
  stream.send(
      fmt::format("HTTP/1.1 {}\r\n{}\r\nTransfer-Encoding: chunked\r\n\r\n", status, output.substr(0, end_of_head)));
  if (!body.empty()) stream.send(fmt::format("{:x}\r\n{}\r\n", body.size(), body));
  stream.send("0\r\n\r\n");
}

}  // namespace translucent::testbed
