#include "tests/model/login_model.h"

namespace translucent::model {

std::string LoginModel::user_of(const Download& download) const {
  if (history_.files[download.file].has_link()) return download.has_altered_link ? "" : download.user;
  const bool has_upstream_login = history_.has_upstream_login && !download.is_guest && !download.asks_other_cache;
  return download.user.empty() && has_upstream_login ? std::string{operator_user} : download.user;
}

bool LoginModel::admits(std::size_t step, const std::string& user) const {
  return !history_.steps[step].is_down && history_.steps[step].admitted.contains(user);
}

std::set<unsigned> LoginModel::generations_for(const std::string& user) const {
  std::set<unsigned> generations;
  for (std::size_t step = 0; step <= ends_.size(); ++step) {
    if (admits(step, user) && (step == ends_.size() || began_ < ends_[step] + 30s))
      generations.insert(history_.steps[step].generation);
  }
  return generations;
}

bool LoginModel::has_run_out(const Download& download) const {
  const std::string user = user_of(download);
  for (std::size_t step = 0; step < ends_.size(); ++step) {
    if (admits(step, user)) return generations_for(user).empty();
  }
  return false;
}

std::optional<std::string> LoginModel::judge(const Download& download, const testbed::HttpMessage& reply) const {
  const std::string user = user_of(download);
  const bool has_succeeded = download.method == "HEAD" ? reply.status < 400 : reply.status / 100 == 2 && reply.complete;
  if (!has_succeeded && admits(ends_.size(), user) && !download.is_only_if_cached)
    return "failure: the origin admits this client";
  if (user == operator_user && reply.has("Set-Cookie")) return "leak: it has the session of the upstream login";
  if (reply.status / 100 != 2) return std::nullopt;

  const std::set<unsigned> generations = generations_for(user);
  if (generations.empty()) return "leak: the origin has not admitted this client in the last 30 s";
  if (user == operator_user && reply.field("Cache-Control").find("private") == std::string::npos)
    return "leak: a cache further down may share it";
  if (reply.has("X-User") && reply.field("X-User") != user) return "leak: it has another user's header";
  if (download.method == "HEAD") return std::nullopt;

  const PrivateFile& file = history_.files[download.file];
  const std::size_t start = reply.status == 206 ? download.first.value_or(0) : 0;
  const std::size_t end = reply.status == 206 && download.last ? *download.last + 1 : file.size;
  const auto is_from = [&](const std::string& owner, unsigned generation) {
    const std::string right = history_.bytes_of(download.file, owner, generation).substr(start, end - start);
    return reply.complete ? reply.body == right : right.starts_with(reply.body);
  };
  // The bytes that a URL's digest names are right for all who may have that URL.
  const bool is_right =
      std::ranges::any_of(generations, std::bind_front(is_from, user)) || (file.spells_digest() && is_from("alice", 0));
  return is_right ? std::nullopt : std::optional{"wrong body: the origin has not lately given it to this user"};
}

}  // namespace translucent::model
