#include "cache/fetch/private_copies.h"

#include <fmt/format.h>

#include "cache/fetch/objects.h"
#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

bool holds_hash(std::string_view tag) {
  std::size_t run = 0;
  return std::ranges::any_of(tag, [&](char c) {
    run = is_digit(c) || (to_lower(c) >= 'a' && to_lower(c) <= 'f') ? run + 1 : 0;
    return run == 32;
  });
}

bool is_proved_version(const FetchedHead& fetched, const FetchPlan& plan) {
  const auto size = size_in(fetched.head->head, fetched.length);
  return (plan.version().empty() || version_of(*fetched.head) == plan.version()) &&
         (!size || !plan.size() || size == plan.size());
}

NotStored why_not_keep_privately(const FetchedHead& fetched, const Request& request) {
  const http::ResponseHead& head = fetched.head->head;
  if (request.directives.no_store) return NotStored::client_says_no_store;
  if (head.status != 200 && head.status != 206) return NotStored::status;
  if (head.status == 206 ? !fetched.part || !may_store_parts(request) : head.fields.has("Content-Range"))
    return NotStored::range;
  if (!offers_object(head)) return NotStored::block_page;
  if (!is_proved_version(fetched, request.plan)) return NotStored::no_version;
  return size_in(head, fetched.length) > fetched.url_policy.max_object_size ? NotStored::over_size_limit
                                                                            : NotStored::none;
}

}  // namespace

std::optional<Validator> validator_of(const http::ResponseHead& response) {
  const std::string_view tag = response.fields.get("ETag").value_or("");
  // Artifactory leaves the quotes out.
  if (!tag.starts_with("W/") && holds_hash(tag)) return Validator{Validator::Kind::hash, tag};
  const auto strong = policy::strong_validator(response);
  if (!strong) return std::nullopt;
  return Validator{*strong == tag ? Validator::Kind::tag : Validator::Kind::date, *strong};
}

std::string version_of(const Head& response) {
  const auto validator = validator_of(response.head);
  if (!validator) return "";
  // Any other counts only at its own URL, and a redirect may lead each user to another.
  return fmt::format("{} {}", validator->text,
                     validator->kind == Validator::Kind::hash ? 0 : response.provenance.link_id);
}

bool may_store_parts(const Request& request) {
  return !request.plan.version().empty() && !request.content.value().digest;
}

FetchedHead as_private_copy(FetchedHead fetched, const Request& request, const http::Identity& identity) {
  fetched.not_stored = why_not_keep_privately(fetched, request);
  fetched.is_stored = fetched.not_stored == NotStored::none;
  if (!fetched.is_stored) return fetched;
  http::ResponseHead head = fetched.head->head;
  // Or a body that ends with its connection could be stored short.
  if (!fetched.length) fetched.length = request.plan.size();
  head.fields.erase("Vary");
  // A pack's rest cannot be asked for.
  if (request.git_fetch)
    head.fields.extract_if([](auto name) { return http::is_one_of(name, "ETag", "Last-Modified"); });
  for (const auto& [name, value] : head.fields.extract_if(std::not_fn(policy::describes_file)))
    fetched.personal_fields.add(name, value);
  policy::make_private(head.fields);
  const auto directives = http::CacheControl::of_response(head.fields);
  // Its key names its version, so it is never stale.
  const policy::Freshness freshness{std::chrono::days{365}, WallClock::now()};
  fetched.head = Head::make({std::move(head), directives, freshness}, identity, fetched.head->provenance);
  return fetched;
}

}  // namespace translucent::cache
