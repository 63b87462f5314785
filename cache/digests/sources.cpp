#include "cache/digests/sources.h"

namespace translucent::cache {
namespace {

constexpr Duration time_without_caches = 10min;

Request request_from(std::uint64_t offset, const Request& request, Audience audience) {
  Request made = upstream_request(request, audience);
  made.head.method = "GET";
  if (offset > 0) made.head.fields.set("Range", fmt::format("bytes={}-", offset));
  return made;
}

}  // namespace

Task<Reply> ObjectSources::ask_origin(const Request& request, Audience audience, std::uint64_t offset) {
  return origin_.send(request_from(offset, request, audience), audience);
}

Task<Reply> ObjectSources::ask(const Request& request, CheckedFetch::Sources sources, std::uint64_t offset) {
  Request made = request_from(offset, request, Audience::anyone);
  made.is_private = made.skips_other_caches = false;
  made.redirects = Redirects::pass_on;
  made.checked = {sources, request.key};
  return subrequests_.answer(std::make_shared<const Request>(std::move(made)));
}

Task<std::optional<Reply>> ObjectSources::ask_caches(std::shared_ptr<const Request> request, std::uint64_t offset,
                                                     std::optional<std::uint64_t>& size) {
  using Sources = CheckedFetch::Sources;
  if (!settings_.uses_other_caches || request->has_looped || hints_.corrupt_elsewhere.has(request->key, Clock::now()))
    co_return std::nullopt;

  // The name of a file may go where that of any other response may. Beyond that, the origin has to show it public.
  const formats::ContentName& content = request->content.value();
  const bool is_file = content.kind == formats::ContentName::Kind::file;
  bool is_public = content.offer == formats::ContentName::Offer::anyone || (is_file && !request->url.secure);
  std::optional<Reply> reply;
  if (!is_public && is_file && settings_.shares_https) reply = co_await ask(*request, Sources::keyed_caches, offset);
  if (!reply || (reply->problem && reply->problem->kind == Problem::Kind::no_peer_key)) {
    if (!is_public) {
      OriginClient::Word word = co_await origin_.ask_about(request, Audience::anyone);
      if (word.offer) size = word.offer->size;
      const bool has_outage = is_outage(word.reply);
      is_public = word.offer || (has_outage && origin_.is_in_public_repository(*request) == true);
      // A GET would only wait as long again.
      if (!is_public) co_return has_outage&& word.reply.problem ? std::optional{std::move(word.reply)} : std::nullopt;
    }
    reply = co_await ask(*request, Sources::any_cache, offset);
  }

  if (reply->problem) co_return std::nullopt;
  if (is_plausible(*reply, offset, size)) co_return reply;
  if (size && bytes_in(*reply)) report_wrong_bytes(*request, reply->cache_status.server);
  const bool passes_error_on =
      is_file && reply->head->head.status >= 400 && reply->head->provenance.source != Source::clear;
  co_return passes_error_on ? std::move(reply) : std::nullopt;
}

void ObjectSources::report_wrong_bytes(const Request& request, std::optional<IpAddress> cache) {
  const std::string digest = request.content.value().digest.value().to_string();
  if (!cache) {
    counters_.wrong_digests_from_origins.Increment();
    counters_.wrong_digest_log.warning("{} has sent bytes that are not {}, so they are not stored", request.url.host,
                                       digest);
    return;
  }
  counters_.wrong_digests_from_caches.Increment();
  hints_.corrupt_elsewhere.add(request.key, Clock::now() + time_without_caches);
  if (!corrupt_caches_.has({*cache}, Clock::now())) {
    log::warning("the cache at {} has sent bytes that are not {}, so it is avoided for a while", *cache, digest);
  }
  corrupt_caches_.add({*cache}, Clock::now());
}

}  // namespace translucent::cache
