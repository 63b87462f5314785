#include "cache/digests/permissions.h"

#include <fmt/format.h>

#include "cache/digests/choices.h"
#include "cache/fetch/objects.h"
#include "cache/fetch/private_copies.h"
#include "cache/policy/privacy.h"
#include "common/random.h"
#include "common/text.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

constexpr std::size_t longest_validator = 256;
constexpr Duration time_for_offer = 24h;

std::string permission_key(const Request& request) {
  const ContentName& content = request.content.value();
  // With no digest, a URL may have a form for each Accept.
  const std::string form = content.digest ? content.digest->to_string() : request.head.fields.joined("Accept");
  return sha256_of(fmt::format("{} {} {}", client_identity(request), request.url.to_string(), form));
}

/// Many servers make an ETag of a file's date and size, which users' own files may have in common.
bool is_same_for_all_users(const Validator& validator, const http::ResponseHead& response, const Request& request) {
  const auto tells_user = [&](std::string_view name) {
    return name == "*" || (!policy::is_anonymous_field(name) && request.head.fields.has(name));
  };
  return validator.kind == Validator::Kind::hash ||
         (validator.kind == Validator::Kind::tag && std::ranges::none_of(response.fields.list("Vary"), tells_user));
}

Proof proof_in(Reply answer, const Request& request) {
  const http::ResponseHead& head = answer.head->head;
  if (!offers_object(head)) return {std::nullopt, std::move(answer)};
  // Some origins label a part 200.
  const auto part = http::ContentRange::parse(head.fields.joined("Content-Range"));
  Permit permit{.size = part ? part->total : answer.length,
                .serves_ranges = part.has_value(),
                .forbids_storing = answer.head->directives.no_store};
  if (const auto validator = validator_of(head); validator && validator->text.size() <= longest_validator) {
    permit.version = version_of(*answer.head);
    permit.has_tag = is_same_for_all_users(*validator, head, request);
  }
  return {std::move(permit), std::move(answer)};
}

}  // namespace

std::string client_identity(const Request& request) {
  static const std::string salt = fmt::format("{} {}", random_id(), random_id());
  std::string text = salt;
  for (const auto& [name, value] : request.head.fields) {
    if (!policy::is_anonymous_field(name)) text += fmt::format("\n{}:{}", to_lower(name), value);
  }
  return sha256_of(text);
}

Task<Proof> Permissions::prove(std::shared_ptr<const Request> request, ProofBy method, Subrequests& origin) {
  const ContentName& content = request->content.value();
  const std::string key_by_byte = permission_key(*request);
  const std::string key = method == ProofBy::head ? key_by_byte + " by HEAD" : key_by_byte;
  const Instant asked = now_();
  std::optional<Permit> known = permits_.find(key_by_byte, asked);
  if (!known) known = permits_.find(key, asked);
  // A file may have been replaced, unlike what a digest names.
  if (!content.digest && request->is_reload()) known.reset();
  if (known || request->directives.only_if_cached) co_return Proof{std::move(known)};

  // The origin's own redirect, under TLS, is what lets the client in. Where a digest vouches for the bytes, its storage
  // may well speak plain http.
  const FetchPlan plan =
      as_client(*request).following(content.is_private_file ? request->plan.redirects() : Redirects::follow_out_of_tls);
  Proof proof;
  if (method == ProofBy::head) {
    Reply answer = co_await ask_by_head(request, plan, origin);
    const bool offers_ranges = answer.head->head.fields.has_token("Accept-Ranges", "bytes");
    proof = proof_in(std::move(answer), *request);
    if (proof.permit && offers_ranges) proof.permit->serves_ranges = true;
  } else {
    proof = co_await ask_for_one_byte(request, plan, origin);
  }
  proof.permit ? permits_.add(key, asked + permission_lifetime, *proof.permit) : permits_.remove(key);
  co_return proof;
}

Task<Proof> Permissions::ask_for_one_byte(std::shared_ptr<const Request> request, FetchPlan plan, Subrequests& origin) {
  const ContentName& content = request->content.value();
  const std::string key_for_all = sha256_of(content.protocol->private_url(request->url, content));
  const std::string own_key = permission_key(*request);
  std::optional<Offer> last = offers_.find(key_for_all, now_());
  if (!last) last = offers_.find(own_key, now_());
  Request probe = probe_for(*request, plan, "GET");
  if (last) probe.head.fields.add(last->condition.name, last->condition.value);
  Reply answer = co_await origin.send(std::move(probe));
  if (last && answer.head->head.status == 304) {
    if (answer.head->provenance.link_id == last->link_id) co_return Proof{std::move(last->permit)};
    answer = co_await origin.send(probe_for(*request, plan, "GET"));
  }

  Proof proof = proof_in(std::move(answer), *request);
  if (const auto& permit = proof.permit;
      permit && !permit->serves_ranges && !permit->version.empty() && content.is_private_file) {
    const Head& head = *proof.answer->head;
    const Validator validator = validator_of(head.head).value();
    const http::Field condition{validator.kind == Validator::Kind::date ? "If-Modified-Since" : "If-None-Match",
                                std::string{validator.text}};
    offers_.add(permit->has_tag ? key_for_all : own_key, now_() + time_for_offer,
                {*permit, condition, head.provenance.link_id});
  }
  co_return proof;
}

Task<Reply> ask_by_head(std::shared_ptr<const Request> request, FetchPlan plan, Subrequests& origin) {
  Reply reply = co_await origin.send(probe_for(*request, plan, "HEAD"));
  if (refuses_head(reply.head->head.status)) reply = co_await origin.send(probe_for(*request, plan, "GET"));
  co_return reply;
}

}  // namespace translucent::cache
