#include "cache/fetch/listings.h"

#include "cache/body/filters.h"
#include "cache/fetch/look_up.h"
#include "cache/net/deferred_stream.h"
#include "common/formats/projects.h"

namespace translucent::cache {
namespace {

constexpr Duration time_as_listed = 1h;
/// A worker reads all of a page at once.
constexpr std::uint64_t most_to_search = 8 << 20;

}  // namespace

void Listings::note_manifest(const Digest& digest, const formats::Manifest& manifest, Instant now) {
  const Instant until = now + time_as_listed;
  manifests_.add(digest.to_string(), now + time_as_listed / 2);
  for (const auto& child : manifest.manifests) objects_.add(child.digest.to_string(), until);
  for (const auto& blob : manifest.blobs) objects_.add(blob.digest.to_string(), until, {blob.size});
}

void Listings::note_page(const Request& request, const Head& page, Instant now) {
  // A query may be a credential.
  if (request.shape->shape.links == formats::Links::none || page.head.status != 200 || page.provenance.is_local ||
      request.is_identified() || request.url.path() != request.url.target)
    return;
  if (const auto project = formats::project_of_index(request.shape->format, request.key()))
    pages_.add(*project, now + time_as_listed, {request.key(), request.head.fields});
}

Task<bool> Listings::has_link_to(Executor executor, Store& store, const Request& request) {
  const auto project = request.shape != nullptr
                           ? formats::project_of_file(request.shape->format, request.url.to_string())
                           : std::nullopt;
  const std::optional<Page> page = project ? pages_.find(*project, Clock::now()) : std::nullopt;
  if (!page) co_return false;
  const LookUpOptions here{.is_use = false, .reach = Reach::this_cache};
  const LookUp found = co_await look_up(store, page->key, page->request, Waiter::make(executor), here);
  if (!found.object || found.object.head->directives.is_per_client) co_return false;

  auto body = found.object.body->open({0, found.object.body->size()});
  if (found.object.head->head.fields.has_token("Content-Encoding", "gzip")) body = gunzipped(std::move(body));
  const std::optional<std::string> text = co_await read_all(executor, std::move(body), most_to_search);
  // A relative link shows as much, if it leads to the page's own origin.
  const bool is_beside = page->key.starts_with(request.url.origin());
  co_return text && text->find(is_beside ? request.url.target : request.url.to_string()) != std::string::npos;
}

}  // namespace translucent::cache
