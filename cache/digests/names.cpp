#include "cache/digests/names.h"

#include "cache/fetch/entitlement.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/stand_ins.h"
#include "cache/policy/validation.h"
#include "common/random.h"

namespace translucent::cache {
namespace {

/// An unchanged name is written again only this often, so its age may be too high by as much.
constexpr std::chrono::minutes time_between_name_writes{10};

bool is_recent(const Fetcher& fetcher, const Head& name, WallTime now) {
  return name.freshness.age(now) <
         std::min<Duration>(time_between_name_writes, fetcher.settings.stale_if_offline / 100);
}

}  // namespace

Request request_by_digest(const Request& request, const NamedObject& named) {
  Request made = request;
  made.head.method = "GET";
  made.url = request.content.value().protocol->url_of(named, request.url);
  made.shape = formats::shape_of(made.url.to_string());
  made.content = ContentName::of(made.url).value_or(*request.content);
  made.content->kind = ContentName::Kind::object;
  made.content->digest = named.digest;
  made.plan = FetchPlan::confidential(made.url.to_string()).following(request.plan.redirects()).within(request.plan);
  if (!policy::range_applies(request.head.fields, http::response_with(200, named.fields)))
    made.head.fields.erase("Range");
  made.head.fields.erase("If-Range");
  policy::make_unconditional(made.head.fields);
  return made;
}

http::ResponseHead labelled(http::ResponseHead head, const NamedObject& named) {
  for (const auto& [name, value] : named.fields) {
    if (name != "Content-Type" || !head.fields.has(name)) head.fields.set(name, value);
  }
  const bool is_private = http::CacheControl::of_response(head.fields).is_private;
  head.fields.set("Cache-Control", is_private ? "private, no-cache" : "no-cache");
  return head;
}

void store_name(const Fetcher& fetcher, const Request& request, const http::Fields& fields, const Provenance& answer) {
  if (request.directives.no_store || request.plan.is_never_stored()) return;
  Store& store = fetcher.state.store;
  const std::string key = name_key(request.url.to_string());
  const WallTime now = WallClock::now();
  const auto is_up_to_date = [&](const Head& known) {
    return is_recent(fetcher, known, now) && std::ranges::all_of(fields, [&](const http::Field& line) {
             return known.head.fields.get(line.name) == line.value;
           });
  };
  if (const Found known = store.find(key, request.head.fields); known.object && is_up_to_date(*known.object.head))
    return;

  auto response = policy::Response::assess(http::response_with(200, fields), request.head.fields, {now, now},
                                           {.shares_strictly = false});
  const auto head = Head::make(std::move(response), fetcher.identity,
                               {random_id(), answer.is_local, Source::origin, "", answer.stays_in_this_cache});
  if (const auto write = store.begin(key, head, 0, nobody())) write->commit();
}

void forget_name(const Fetcher& fetcher, const http::Url& url) {
  const std::string key = name_key(url.to_string());
  if (fetcher.state.store.pins().has(key)) {
    fetcher.counters.pin_log.warning("{}{} is pinned, but no longer public, so it will not stand in until it is again",
                                     url.authority(), printable(url.path()));
  }
  fetcher.state.store.forget(key);
}

Task<std::optional<StoredName>> stored_name(const Fetcher& fetcher, std::shared_ptr<const Request> request) {
  const std::string key = name_key(request->url.to_string());
  const http::Fields& fields = request->head.fields;
  const auto waiter = Waiter::make(fetcher.executor);
  LookUpOptions options{LookUpDepth::head};
  LookUp found = co_await look_up(fetcher.state.store, key, fields, waiter, options);
  if (!found.object) {
    // What another client was told will do, if this one can read it.
    options.need = LookUpDepth::any_head;
    found = co_await look_up(fetcher.state.store, key, fields, waiter, options);
    if (found.object && !policy::accepts_type(fields, found.object.head->head.fields.joined("Content-Type")))
      co_return std::nullopt;
  }
  const std::shared_ptr<const Head> name = found.object.head;
  auto named = name && may_see(*request, *name) ? request->content.value().protocol->named_by(name->head, std::nullopt)
                                                : std::nullopt;
  if (!named) co_return std::nullopt;
  const WallTime now = WallClock::now();
  co_return StoredName{std::move(*named), is_recent(fetcher, *name, now),
                       name->freshness.age(now) < stand_in_terms(fetcher, key, {}).limit};
}

Task<std::optional<Digest>> known_digest_of(Executor executor, Store& store, http::Url url) {
  const auto content = ContentName::of(url);
  if (!content || content->digest) co_return content ? content->digest : std::nullopt;
  const LookUpOptions any_variant{.need = LookUpDepth::any_head, .is_use = false};
  const LookUp found = co_await look_up(store, name_key(url.to_string()), Waiter::make(executor), any_variant);
  const auto named = found.object ? content->protocol->named_by(found.object.head->head, std::nullopt) : std::nullopt;
  co_return named ? std::optional{named->digest} : std::nullopt;
}

}  // namespace translucent::cache
