#include "cache/fetch/signed_indexes.h"

namespace translucent::cache {
namespace {

constexpr Duration longest_update = 10min;

std::size_t version_of(const Head& head) {
  const std::string validators = head.head.fields.joined("ETag") + head.head.fields.joined("Last-Modified");
  return validators.empty() ? head.provenance.body_id : std::hash<std::string>{}(validators);
}

bool is_signed_part(const Request& request) {
  return request.shape->shape.kind == formats::FileKind::signed_part;
}

}  // namespace

bool SignedIndexes::covers(const Request& request) {
  return request.shape != nullptr &&
         (request.shape->shape.kind == formats::FileKind::signed_index || is_signed_part(request));
}

std::optional<SignedIndexes::Signer> SignedIndexes::signer_of(const http::Url& part, Instant now) {
  constexpr int deepest = 4;
  std::string_view directory = part.path();
  for (int depth = 0; depth < deepest && !directory.empty(); ++depth) {
    directory = directory.substr(0, directory.rfind('/'));
    if (auto signer = signers_.find(part.origin().append(directory), now)) return signer;
  }
  return std::nullopt;
}

SignedIndexes::Advice SignedIndexes::advise(const Request& request, Instant now) {
  const auto signer = is_signed_part(request) ? signer_of(request.url, now) : std::nullopt;
  if (!signer) return Advice::as_any_other;
  if (parts_.find(request.key(), now).value_or(signer->version) != signer->version) return Advice::await_origin;
  return now < signer->stands_in_until ? Advice::use_copy : Advice::as_any_other;
}

void SignedIndexes::note_reply(const Request& request, const Reply& reply, Instant now) {
  const unsigned status = reply.head->head.status;
  const bool is_stand_in = reply.cache_status.is_stale_fallback();
  if (!policy::is_content(status) && status != 304) return;
  if (!is_signed_part(request)) {
    const std::string_view path = request.url.path();
    signers_.add(request.url.origin().append(path.substr(0, path.rfind('/'))), Instant::max(),
                 {version_of(*reply.head), is_stand_in ? now + longest_update : now});
  } else if (const auto signer = is_stand_in ? std::nullopt : signer_of(request.url, now)) {
    parts_.add(request.key(), Instant::max(), signer->version);
  }
}

}  // namespace translucent::cache
