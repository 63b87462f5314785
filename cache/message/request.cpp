#include "cache/message/request.h"

#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"
#include "cache/store/key.h"
#include "common/text.h"

namespace translucent::cache {

std::optional<http::RangeRequest> Request::ranges() const {
  const auto text = head.fields.get("Range");
  return text && head.has_method("GET") ? http::RangeRequest::parse(*text) : std::nullopt;
}

bool Request::has_credentials() const {
  return policy::identification_in(head.fields) == policy::Identification::credentials;
}

bool Request::is_identified() const {
  return policy::identification_in(head.fields) != policy::Identification::none;
}

std::string Request::store_key() const {
  return part ? slice_key(key(), part->range.start / slice_size) : key();
}

Request Request::under(const FetchPlan& other_plan) const {
  Request other = *this;
  other.plan = other_plan.within(plan);
  // A digest's bytes are never stale.
  if (other_plan.is_by_digest()) other.directives = {.no_store = directives.no_store};
  if (other_plan.is_proved())
    other.directives = {.no_store = directives.no_store, .only_if_cached = directives.only_if_cached};
  if (!other_plan.is_anonymous()) return other;
  other.head.fields.extract_if(std::not_fn(policy::is_anonymous_field));
  other.mirror_login = MirrorLogin::none;
  return other;
}

Request Request::with_upstream_login() const {
  Request other = *this;
  const auto& [name, value] = upstream_login->credential;
  other.head.fields.set(name, value);
  // As for a mirror's client, the cache takes a password to the registry's token server.
  other.mirror_login =
      name == "Authorization" && value.starts_with("Basic ") ? MirrorLogin::password : MirrorLogin::none;
  return other;
}

Request Request::for_part(WantedPart wanted) const {
  Request other = *this;
  policy::make_unconditional(other.head.fields);
  other.head.fields.erase("If-Range");
  other.head.fields.erase("Range");
  other.part = std::move(wanted);
  return other;
}

void Request::note_redirect(const http::Url& link) {
  if (link.host != url.host) storage = std::make_shared<const http::Url>(http::Url{link.secure, link.host, link.port});
}

Request Request::as_reload() const {
  Request other = *this;
  other.head.fields.append_member("Cache-Control", "no-cache");
  other.directives.no_cache = true;
  return other;
}

std::optional<unsigned> forwards_left(const http::RequestHead& head) {
  if (!head.has_method("TRACE") && !head.has_method("OPTIONS")) return std::nullopt;
  return parse_number<unsigned>(head.fields.get("Max-Forwards").value_or(""));
}

}  // namespace translucent::cache
