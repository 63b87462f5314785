#include "cache/digests/permissions.h"

#include <fmt/format.h>

#include "cache/digests/choices.h"
#include "cache/fetch/objects.h"
#include "cache/fetch/private_copies.h"
#include "cache/policy/privacy.h"
#include "cache/policy/validation.h"
#include "common/random.h"
#include "common/text.h"
#include "common/tls/certificate.h"

namespace translucent::cache {
namespace {

constexpr std::size_t longest_version = 256;
constexpr Duration time_for_offer = 24h;

std::string permission_key(const Request& request) {
  const ContentName& content = request.content.value();
  // With no digest, a URL may have a form for each Accept.
  const std::string form = content.digest ? content.digest->to_string() : request.head.fields.joined("Accept");
  return sha256_of(fmt::format("{} {} {}", client_identity(request), request.url.to_string(), form));
}

Proof proof_in(Reply answer) {
  const http::ResponseHead& head = answer.head->head;
  if (!offers_object(head)) return {std::nullopt, std::move(answer)};
  std::string version = version_of(*answer.head);
  if (version.size() > longest_version) version.clear();
  const bool has_tag = version.starts_with('"');
  const bool serves_ranges = head.status == 206;
  return {Permit{size_in(head, answer.length), std::move(version), has_tag, serves_ranges,
                 answer.head->directives.no_store},
          std::move(answer)};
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
    proof = proof_in(std::move(answer));
  } else {
    proof = co_await ask_for_one_byte(request, plan, origin);
  }
  proof.permit ? permits_.add(key, asked + permission_lifetime, *proof.permit) : permits_.remove(key);
  co_return proof;
}

Task<Proof> Permissions::ask_for_one_byte(std::shared_ptr<const Request> request, FetchPlan plan, Subrequests& origin) {
  const ContentName& content = request->content.value();
  const std::string key_of_tag = sha256_of(content.protocol->private_url(request->url, content));
  const std::string key_of_date = permission_key(*request);
  std::optional<Offer> last = offers_.find(key_of_tag, now_());
  if (!last) last = offers_.find(key_of_date, now_());
  Request probe = probe_for(*request, plan, "GET");
  if (last) probe.head.fields.add(last->condition.name, last->condition.value);
  Reply answer = co_await origin.send(std::move(probe));
  if (last && answer.head->head.status == 304) {
    if (answer.head->provenance.link_id == last->link_id) co_return Proof{std::move(last->permit)};
    answer = co_await origin.send(probe_for(*request, plan, "GET"));
  }

  Proof proof = proof_in(std::move(answer));
  if (const auto& permit = proof.permit;
      permit && !permit->serves_ranges && !permit->version.empty() && content.is_private_file) {
    const Head& head = *proof.answer->head;
    const http::Field condition{permit->has_tag ? "If-None-Match" : "If-Modified-Since",
                                std::string{policy::strong_validator(head.head).value()}};
    offers_.add(permit->has_tag ? key_of_tag : key_of_date, now_() + time_for_offer,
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
