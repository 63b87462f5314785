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
/// Some 100,000 refs.
constexpr std::size_t largest_ref_list = 8 * mebibyte;

/// Nothing for a coding that is not understood.
std::optional<std::string> decoded(std::string body, const http::Fields& fields, std::size_t most) {
  const std::string coding = fields.joined("Content-Encoding");
  if (http::is_one_of(coding, "gzip", "x-gzip")) return gunzip(std::move(body), most);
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

Task<std::optional<git::ShownRefs>> refs_in(Executor executor, Reply reply, const git::Fetch& fetch) {
  if (reply.head->head.status != 200) co_return std::nullopt;
  std::optional<std::string> list = co_await read_all(executor, std::move(reply.body), largest_ref_list);
  if (list) list = decoded(std::move(*list), reply.head->head.fields, largest_ref_list);
  co_return list ? git::ShownRefs::parse(*list, fetch) : std::nullopt;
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
  const std::optional<std::string> command = decoded(body, posted->head.fields, git::max_command_size);
  std::optional<git::Fetch> fetch = command ? git::Fetch::parse(*command) : std::nullopt;
  Request request = with_body(*posted, std::move(body));
  if (!fetch) co_return co_await responder_.send(std::move(request));

  constexpr std::array<std::string_view, 3> usual_refs{"HEAD", "refs/heads/", "refs/tags/"};
  const Request listing = ls_refs_as(request, *fetch, usual_refs);
  Reply list = co_await responder_.send(listing);
  if (list.problem) co_return list;
  std::optional<git::ShownRefs> shown = co_await refs_in(fetcher_.executor, std::move(list), *fetch);
  if (!shown) co_return co_await responder_.send(std::move(request));
  // The jobs for a pull request each have a token of their own, and want a commit on no branch.
  if (!shown->has_all && request.has_credentials()) {
    list = co_await responder_.send(ls_refs_as(request, *fetch, {}));
    const std::optional<git::ShownRefs> all = co_await refs_in(fetcher_.executor, std::move(list), *fetch);
    shown->has_all = all && all->has_all;
  }

  std::string repository = request.url.to_string();
  repository.resize(repository.size() - command_path.size());
  const std::string version = fmt::format("{}\n{}\n{}", fetch->meaning(), fetch->has("include-tag") ? shown->tags : "",
                                          shown->has_all              ? "shown"
                                          : request.has_credentials() ? client_identity(listing)
                                                                      : "anyone");
  Request proved = request.under(FetchPlan::proved(private_key(repository, sha256_of(version).substr(0, 32))));
  proved.head.fields.set("Accept-Encoding", "identity");
  proved.git_fetch = std::make_shared<const git::Fetch>(std::move(*fetch));
  co_return co_await responder_.send(std::move(proved));
}

}  // namespace translucent::cache
