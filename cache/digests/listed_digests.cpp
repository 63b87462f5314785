#include "cache/digests/listed_digests.h"

#include <fmt/format.h>

#include "cache/body/filters.h"
#include "cache/digests/choices.h"
#include "cache/fetch/objects.h"
#include "cache/net/deferred_stream.h"
#include "cache/sync/scoped_count.h"
#include "common/formats/projects.h"
#include "common/text.h"
#include "common/tls/certificate.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// A worker reads all of an index at once.
constexpr std::size_t largest_index = 8 * mebibyte;
/// These lie outside the memory budget until their clients have taken them.
constexpr std::size_t largest_index_in_passing = mebibyte;
constexpr std::size_t max_indexes_in_passing = 64;
constexpr Duration time_for_service = 24h;

std::string listing_scope(const Request& request, const std::string& project) {
  return fmt::format("{} {} {} ", client_identity(request), request.url.origin(), project);
}

std::string service_key(const Request& request) {
  return fmt::format("{} {}", request.url.origin(), request.shape != nullptr ? request.shape->format.name : "");
}

/// A link's host does not count, since an origin behind a proxy may not know its own.
std::string place_of(std::string_view link, const http::Url& index, const formats::DigestsInIndex& digests) {
  if (digests.name_of != nullptr) return percent_decoded(digests.name_of(link));
  const auto url = index.resolve(link);
  return url ? percent_decoded(url->path()) : "";
}

}  // namespace

Reply ListedDigests::read_in_passing(Reply index, std::shared_ptr<const Request> request) {
  const auto project = formats::project_of_index(request->shape->format, request->url.to_string());
  if (!project || index.head->head.status != 200 || !request->head.has_method("GET") ||
      index.length > largest_index_in_passing || indexes_in_passing_ >= max_indexes_in_passing ||
      (request->shape->format.digests.indexes_of != nullptr && service_of(*request) == FileService::with_tags))
    return index;
  auto read = [=, this, head = index.head, count = std::make_shared<ScopedCount>(indexes_in_passing_),
               asked = Clock::now(),
               text = std::string{}](std::string_view bytes, bool is_last, std::string& out) mutable {
    out += bytes;
    if (text.size() > largest_index_in_passing) return;
    text += bytes;
    if (is_last) note(*request, *project, *head, std::exchange(text, {}), asked);
  };
  index.body = filtered(std::move(index.body), std::move(read));
  return index;
}

Task<std::optional<Digest>> ListedDigests::digest_of(std::shared_ptr<const Request> request, Executor executor,
                                                     Subrequests& origin) {
  const std::string url = request->url.to_string();
  const formats::Format* const format = request->shape != nullptr ? &request->shape->format : nullptr;
  const auto project =
      format != nullptr && format->digests.read != nullptr ? formats::project_of_file(*format, url) : std::nullopt;
  if (!project) co_return std::nullopt;
  const std::string key =
      sha256_of(listing_scope(*request, *project) + place_of(request->url.path(), request->url, format->digests));
  std::optional<Digest> digest = digests_.find(key, Clock::now());
  if (digest || request->directives.only_if_cached || format->digests.indexes_of == nullptr) co_return digest;

  const std::vector<std::string> indexes = format->digests.indexes_of(request->url.path());
  for (const std::string& path : indexes) {
    Request asking = own_request(*request, as_client(*request).following(Redirects::pass_on));
    asking.url.target = path;
    asking.head.fields.set("Accept", "application/json");
    asking.head.fields.set("Accept-Encoding", "gzip");
    const Instant asked = Clock::now();
    Reply index = co_await origin.send(std::move(asking));
    const unsigned status = index.head->head.status;
    if (is_outage(index) || status == 401) break;
    if (status != 200) continue;
    std::optional<std::string> text = co_await read_all(executor, std::move(index.body), largest_index);
    if (text) note(*request, *project, *index.head, std::move(*text), asked);
    digest = digests_.find(key, Clock::now());
    if (digest) break;
  }
  co_return digest;
}

void ListedDigests::note(const Request& about, const std::string& project, const Head& index, std::string text,
                         Instant asked) {
  if (index.head.fields.has_token("Content-Encoding", "gzip"))
    text = gunzip(std::move(text), largest_index).value_or("");
  const std::string scope = listing_scope(about, project);
  const formats::DigestsInIndex& in_index = about.shape->format.digests;
  for (auto& [link, digest] : in_index.read(text))
    digests_.add(sha256_of(scope + place_of(link, about.url, in_index)), asked + permission_lifetime,
                 std::move(digest));
}

std::optional<FileService> ListedDigests::service_of(const Request& request) {
  return services_.find(service_key(request), Clock::now());
}

// One host may have several servers behind it. The poorest counts, since a proof finds out if a file's is better.
void ListedDigests::note_service(const Request& request, const Permit& permit) {
  using enum FileService;
  const FileService seen = permit.has_tag ? with_tags : permit.serves_ranges ? without_tags : without_tags_or_ranges;
  if (request.shape != nullptr && service_of(request) <= seen)
    services_.add(service_key(request), Clock::now() + time_for_service, seen);
}

}  // namespace translucent::cache
