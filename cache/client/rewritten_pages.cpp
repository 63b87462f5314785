#include "cache/client/rewritten_pages.h"

#include <fmt/format.h>

#include "cache/policy/validation.h"

namespace translucent::cache {
namespace {

/// If its client stalls, another may try after this.
constexpr Duration time_for_rewriting = 10s;

/// Whether a later request can get this very body.
bool may_come_again(const Reply& reply) {
  const CacheStatus& status = reply.cache_status;
  return reply.head->head.status == 200 && (status.is_saved() || status.stored) &&
         !reply.head->directives.is_per_client &&
         (status.is_saved() || reply.head->freshness.lifetime > 0s || policy::has_validator(reply.head->head));
}

/// Passes the bytes on, and gives them to `write` in chunks that are worth their overhead.
TextFilter keeping_in(std::shared_ptr<StoreWrite> write, std::function<void()> on_end) {
  return [write = std::move(write), on_end = std::move(on_end), pending = std::string{}](
             std::string_view bytes, bool is_last, std::string& out) mutable {
    out += bytes;
    if (!write || write->has_failed()) return;
    pending += bytes;
    if (!pending.empty() && (is_last || pending.size() >= 64 << 10))
      write->append(Chunk::copy_of(std::exchange(pending, {})));
    if (!is_last) return;
    if (!write->has_failed()) write->commit();
    write.reset();
    on_end();
  };
}

}  // namespace

bool rewrite_page(Reply& reply, const http::Url& url, std::string_view form, bool accepts_gzip,
                  const std::function<TextFilter()>& make_filter, CacheState& state) {
  const bool was_gzip = reply.head->head.fields.has_token("Content-Encoding", "gzip");
  const bool is_gzip = was_gzip && accepts_gzip;
  MemoryStore& memory = state.store.memory();
  std::shared_ptr<StoreWrite> write;
  const std::string key =
      rewritten_key(url.to_string(), hash_of(fmt::format("{} {} {}", reply.head->provenance.body_id, is_gzip, form)));
  auto& busy = state.hints.being_rewritten;
  reply.source.reset();
  if (may_come_again(reply)) {
    if (const Found kept = memory.find(key, {}); kept.object) {
      reply.length = kept.object.body->size();
      reply.body = kept.object.body->open({0, *reply.length});
      return is_gzip;
    }
    // A compressor takes memory outside the budget, so a page has one at a time.
    if (!busy.has(key, Clock::now())) {
      busy.add(key, Clock::now() + time_for_rewriting);
      const auto head =
          std::make_shared<const Head>(Head{{.head = http::response_with(200)}, "", "", reply.head->provenance});
      write = memory.begin_up_to(memory.capacity() / 16, key, head, std::nullopt);
    }
  }

  if (was_gzip) reply.body = gunzipped(std::move(reply.body));
  reply.body = filtered(std::move(reply.body), make_filter());
  reply.length.reset();
  if (!write) return false;
  if (is_gzip) reply.body = filtered(std::move(reply.body), gzip_filter());
  reply.body = filtered(std::move(reply.body), keeping_in(std::move(write), [&busy, key] { busy.remove(key); }));
  return is_gzip;
}

}  // namespace translucent::cache
