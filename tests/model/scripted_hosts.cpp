#include "tests/model/scripted_hosts.h"

#include <fmt/format.h>

#include <algorithm>

#include "common/text.h"
#include "tests/soak/judge.h"

namespace translucent::model {
namespace {

using testbed::HttpStream;
using testbed::MockRegistry;
using testbed::ServedRequest;

constexpr std::string_view hub_commit = "cccccccccccccccccccccccccccccccccccccccc";
constexpr std::string_view hub_storage = "/storage/";
constexpr std::string_view fields_of_storage = "ETag: \"stored\"\r\nSet-Cookie: of=store\r\n";

void send_status(HttpStream& stream, std::string_view head) {
  stream.send(testbed::response_text(head, ""));
}

}  // namespace

ScriptedHosts::ScriptedHosts(PullHistory history) : history_{std::move(history)} {
  for (const Name& name : history_.held) {
    const std::string& bytes = history_.objects[name.object].bytes;
    if (name.kind == Kind::blob) registries_.at(name.host).add_blob(name.repository, bytes);
    if (name.kind == Kind::manifest) registries_.at(name.host).add_manifest(name.repository, "other", bytes);
  }
  const auto number_of = [this](std::string_view bytes) {
    return std::ranges::find(history_.objects, bytes, &Object::bytes) - history_.objects.begin();
  };
  for (const unsigned host : {0, 1}) {
    registries_.at(host).send_bodies_with([=, this](const ServedRequest& request, HttpStream& stream, auto bytes) {
      return send(host, number_of(bytes), fields_of_storage, request, stream);
    });
    registries_.at(host).send_manifests_with([=, this](const ServedRequest& request, HttpStream& stream, auto bytes) {
      return send(host, number_of(bytes), MockRegistry::fields_of_manifest(bytes), request, stream);
    });
  }
}

void ScriptedHosts::begin_step(std::size_t number) {
  step_ = number;
  for (const unsigned host : {0, 1}) {
    MockRegistry& registry = registries_.at(host);
    registry.answer_with(step().conduct == Conduct::down ? 429 : 0);
    for (const char* repository : {"of-alice", "of-bob"}) {
      const Members& members = step().members_of({host, repository});
      registry.admit_only(repository, {members.puller});
      registry.let_only_push(repository, {members.pusher});
    }
  }
  for (const Name& name : history_.held) {
    if (name.kind == Kind::tag)
      registries_.at(name.host).add_manifest(name.repository, "latest", history_.objects[step().tagged].bytes);
  }
  const std::scoped_lock lock{mutex_};
  is_holding_ = true;
  is_once_over_ = false;
}

void ScriptedHosts::release() {
  const std::scoped_lock lock{mutex_};
  is_holding_ = false;
  changed_.notify_all();
}

bool ScriptedHosts::is_stalled() const {
  const std::scoped_lock lock{mutex_};
  return is_stalled_;
}

void ScriptedHosts::calm_down() {
  const std::scoped_lock lock{mutex_};
  is_holding_ = is_stalled_ = false;
  is_once_over_ = true;
  changed_.notify_all();
}

void ScriptedHosts::serve(unsigned host, const ServedRequest& request, HttpStream& stream) {
  if (soak::has_looped(request)) note_stray("loop", request);
  const std::string_view path = cut(request.target, '?').first;
  if (path.starts_with("/v2/") || path.starts_with("/signed/") || path == "/token") {
    registries_.at(host).serve(request, stream);
  } else if (path.starts_with(hub_storage)) {
    send(host, parse_number<unsigned>(path.substr(hub_storage.size())).value(), fields_of_storage, request, stream);
  } else {
    serve_file(host, request, stream);
  }
}

void ScriptedHosts::serve_file(unsigned host, const ServedRequest& request, HttpStream& stream) {
  if (step().conduct == Conduct::down) return send_status(stream, "429 Not Now");
  std::string path = request.target;
  if (const std::size_t commit = path.find(hub_commit); commit != std::string::npos)
    path.replace(commit, hub_commit.size(), "main");

  if (const Name place{host, std::string{cut(std::string_view{path}.substr(1), '/').first}}; !place.is_public()) {
    const std::string login = request.field("Authorization");
    const bool only_pushes = login == "Bearer " + step().members_of(place).pusher;
    if (only_pushes && request.method == "GET") return send_status(stream, "403 Forbidden");
    if (!only_pushes && login != "Bearer " + step().members_of(place).puller)
      return send_status(stream, "401 Unauthorized");
  }
  const auto name = std::ranges::find_if(
      history_.held, [&](const Name& held) { return held.host == host && history_.path_of(held) == path; });
  if (name == history_.held.end()) return send_status(stream, "404 Not Found");

  const Object& object = history_.objects[name->object];
  if (name->kind == Kind::model_file) {
    return send_status(stream,
                       fmt::format("302 Found\r\nLocation: https://{}.test{}{}?signature=1\r\nX-Repo-Commit: {}\r\n"
                                   "X-Linked-Etag: \"{}\"\r\nX-Linked-Size: {}",
                                   host_names.at(host), hub_storage, name->object, hub_commit, object.digest.substr(7),
                                   object.bytes.size()));
  }
  // With "public", a cache may store what it has fetched with a login.
  send(host, name->object,
       fmt::format("ETag: \"file\"\r\nCache-Control: {}max-age=3600\r\n", name->is_public() ? "public, " : ""), request,
       stream);
}

std::size_t ScriptedHosts::send(unsigned host, unsigned object, std::string_view fields, const ServedRequest& request,
                                HttpStream& stream) {
  const PullStep& now = step();
  const bool is_scripted = now.is_about(host, object) && request.method == "GET" && !is_one_byte_get(request);
  const Conduct conduct = is_scripted ? take_conduct() : Conduct::honest;
  std::string wrong;
  if (conduct == Conduct::lies || conduct == Conduct::lies_once) wrong = history_.objects[object].spoilt();
  if (history_.forgeries.contains({host, object})) wrong = history_.objects[object].forged();
  const auto [head, body] = testbed::respond_with(wrong.empty() ? history_.objects[object].bytes : wrong,
                                                  now.ignores_ranges ? "" : request.field("Range"), fields);
  stream.send(head);
  if (request.method == "HEAD") return 0;

  const std::size_t beginning = std::min<std::size_t>(body.size() / 2, 1000);
  const std::size_t middle = now.breaks_early ? beginning : body.size() / 2;
  stream.send(body.substr(0, beginning));
  if (is_scripted) wait_for_release();
  stream.send(body.substr(beginning, middle - beginning));
  if (conduct == Conduct::stalls_once || conduct == Conduct::stalls_and_cuts_once) stall();
  if (conduct == Conduct::cuts_once || conduct == Conduct::stalls_and_cuts_once) {
    stream.shut_down();
    return middle;
  }
  stream.send(body.substr(middle));
  return body.size();
}

Conduct ScriptedHosts::take_conduct() {
  const std::scoped_lock lock{mutex_};
  if (std::exchange(is_once_over_, true) && step().conduct != Conduct::lies) return Conduct::honest;
  is_stalled_ = step().has_stall();
  return step().conduct;
}

void ScriptedHosts::wait_for_release() {
  std::unique_lock lock{mutex_};
  changed_.wait(lock, [this] { return !is_holding_; });
}

void ScriptedHosts::stall() {
  std::unique_lock lock{mutex_};
  changed_.wait(lock, [this] { return !is_stalled_; });
}

void ScriptedHosts::note_from_hub(const ServedRequest& request) {
  // A member gets anonymous tokens of its own.
  const auto is_login = [](std::string_view user) { return user == "alice" || user == "bob"; };
  // The keyed link may carry any request that has no login. That includes a mirror's first try, which withholds
  // it: at a package, or at anything while no host says what is private.
  const auto has_no_login = [&](const Pull& pull) { return !pull.name.is_public() && !is_login(pull.user); };
  const bool is_package = !request.target.starts_with("/v2/") && !request.target.starts_with("/token");
  const bool may_be_first_try = is_package || step().conduct == Conduct::down;
  const bool may_know_name =
      history_.has_peer_key && (may_be_first_try || std::ranges::any_of(step().pulls, has_no_login));
  const bool has_private_name = request.target.find("/of-") != std::string::npos;
  if (is_login(cut(request.field("Authorization"), ' ').second) || (has_private_name && !may_know_name))
    note_stray("leak", request);
}

void ScriptedHosts::note_stray(std::string_view kind, const ServedRequest& request) {
  const std::scoped_lock lock{mutex_};
  if (!stray_request_)
    stray_request_ = fmt::format("{}: {} {}, by way of {}", kind, request.method, request.target, request.field("Via"));
}

std::optional<std::string> ScriptedHosts::stray_request() {
  const std::scoped_lock lock{mutex_};
  return stray_request_;
}

void ScriptedHosts::serve_as_parent(const ServedRequest& request, HttpStream& stream) {
  if (request.has("Authorization") || request.target.find("/of-") != std::string::npos) note_stray("leak", request);
  const auto known = std::ranges::find_if(history_.held, [&](const Name& name) {
    return name.is_public() && name.kind != Kind::tag &&
           (request.target.ends_with(history_.objects[name.object].digest.substr(7)) ||
            request.target.ends_with(fmt::format("/{}.bin", name.object)));
  });
  tell_lie(history_.lie_of_parent.value_or(testbed::Lie::wrong_start),
           known != history_.held.end() ? history_.objects[known->object].bytes : testbed::noise(0, 300'000), stream);
}

}  // namespace translucent::model
