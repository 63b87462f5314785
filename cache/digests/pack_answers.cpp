// The commands that git posts to a repository:
//
//   a fetch with no `have` ──> ls-refs as the client ──> the pack for all who were shown its objects, or for this login
//
// That list is the origin's yes. It is asked for each time, since a new tag changes the pack. Any other command, and
// any fetch that gets no list, goes to the origin as the client sent it.
#include <fmt/format.h>

#include "cache/body/filters.h"
#include "cache/body/memory_body.h"
#include "cache/digests/choices.h"
#include "cache/digests/content_responder.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

constexpr std::string_view command_path = "/git-upload-pack";
/// Some 200,000 refs.
constexpr std::size_t largest_ref_list = 16 * mebibyte;

/// Nothing for a coding that is not understood.
std::optional<std::string> decoded(std::string body, const http::Fields& fields) {
  const std::string coding = fields.joined("Content-Encoding");
  if (http::is_one_of(coding, "gzip", "x-gzip")) return gunzip(std::move(body), git::max_command_size);
  return coding.empty() ? std::optional{std::move(body)} : std::nullopt;
}

Request with_body(Request request, std::string body) {
  request.framing = {http::Framing::Kind::length, body.size()};
  request.held_body = MemoryBody::of(std::move(body));
  return request;
}

Request ls_refs_as(const Request& client, const git::Fetch& fetch, std::span<const std::string_view> prefixes) {
  Request asking = with_body(client, git::ls_refs(fetch, prefixes));
  asking.head.fields.erase("Content-Encoding");
  asking.head.fields.set("Accept-Encoding", "gzip");
  return asking;
}

/// Whether `reply` is a whole list.
Task<bool> read_refs(Executor executor, Reply reply, git::RefList& refs) {
  using State = git::RefList::State;
  if (reply.head->head.status != 200) co_return false;
  if (reply.head->head.fields.has_token("Content-Encoding", "gzip")) reply.body = gunzipped(std::move(reply.body));
  State state = State::unfinished;
  std::size_t size = 0;
  const auto take = [&](std::string_view bytes) {
    size += bytes.size();
    state = refs.add(bytes);
    return state != State::malformed && size <= largest_ref_list;
  };
  const Flow flow = co_await read_while(executor, *reply.body, take);
  co_return flow == Flow::end&& state == State::whole;
}

/// `request` with only the headers that could tell the origin who has sent it.
Request without_git_fields(Request request) {
  for (const char* name : {"Content-Encoding", "Content-Type", "Git-Protocol"}) request.head.fields.erase(name);
  return request;
}

}  // namespace

bool ContentResponder::reads_command(const Request& request) const {
  if (!request.is_git_command()) return false;
  const http::Fields& fields = request.head.fields;
  const bool may_store = !request.has_credentials() || fetcher_.settings.stores_private == StoresPrivate::all;
  return may_store && fields.get("Git-Protocol") == "version=2" &&
         fields.get("Content-Type") == "application/x-git-upload-pack-request" &&
         request.framing.kind == http::Framing::Kind::length && request.framing.has_body() &&
         request.framing.length <= git::max_command_size && can_be_proved(request) && !fields.has("Expect") &&
         !fields.has("Range") && !policy::is_conditional(fields) && !request.directives.only_if_cached;
}

Task<Reply> ContentResponder::answer_command(SharedRequest posted, std::string body) {
  const std::optional<std::string> command = decoded(body, posted->head.fields);
  std::optional<git::Fetch> fetch = command ? git::Fetch::parse(*command) : std::nullopt;
  Request request = with_body(*posted, std::move(body));
  if (!fetch) co_return co_await responder_.send(std::move(request));

  constexpr std::array<std::string_view, 3> usual_refs{"HEAD", "refs/heads/", "refs/tags/"};
  Reply list = co_await responder_.send(ls_refs_as(request, *fetch, usual_refs));
  if (list.problem) co_return list;
  git::RefList refs{*fetch};
  const bool is_yes = co_await read_refs(fetcher_.executor, std::move(list), refs);
  if (!is_yes) co_return co_await responder_.send(std::move(request));
  bool is_shown = refs.has_all();
  const Request client = without_git_fields(request);
  // The jobs for a pull request each have a token of their own, and want a commit on no branch. A partial clone that
  // fetches the files that it lacks wants no commit at all.
  const bool may_want_files = fetch->has_any("filter") && !fetch->has_any("deepen");
  if (!is_shown && client.is_identified() && !may_want_files) {
    list = co_await responder_.send(ls_refs_as(request, *fetch, {}));
    git::RefList all_refs{*fetch};
    co_await read_refs(fetcher_.executor, std::move(list), all_refs);
    is_shown = all_refs.has_all();
  }

  std::string repository = request.url.to_string();
  repository.resize(repository.size() - command_path.size());
  const std::string audience = is_shown ? "shown" : client.is_identified() ? client_identity(client) : "anyone";
  const std::string version =
      fmt::format("{}\n{}\n{}", fetch->meaning(), fetch->has("include-tag") ? refs.tags() : "", audience);
  Request proved = request.under(FetchPlan::proved(private_key(repository, sha256_of(version).substr(0, 32))));
  proved.head.fields.set("Accept-Encoding", "identity");
  proved.git_fetch = std::make_shared<const git::Fetch>(std::move(*fetch));
  co_return co_await responder_.send(std::move(proved));
}

}  // namespace translucent::cache
