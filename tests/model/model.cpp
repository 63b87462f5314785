#include "tests/model/model.h"

#include <fmt/format.h>

#include <algorithm>

namespace translucent::model {

bool Model::says(std::string_view directive) const {
  return history_.resource.cache_control.find(directive) != std::string::npos;
}

bool Model::is_offered_to_all() const {
  return says("max-age=3600") && !says("private");
}

bool Model::had_credentials(const Sent& earlier) const {
  return !earlier.audience.empty() && history_.resource.personal != Personal::language;
}

bool Model::may_be_kept(const Sent& earlier, std::size_t step) const {
  if (says("no-store") || says("private")) return false;
  const bool had_authorization = had_credentials(earlier) && history_.resource.personal == Personal::authorization;
  if (had_authorization && !says("public") && !says("must-revalidate")) return false;
  for (std::size_t later = earlier.step + 1; later < step && has_one_cache_; ++later) {
    if (history_.steps[later].asks.front().method == "DELETE") return false;
  }
  return true;
}

bool Model::may_be_reused(const Sent& earlier, std::size_t step, const Ask& ask) const {
  const Resource& resource = history_.resource;
  const OriginState& origin = history_.steps[step].origin;
  if (!may_be_kept(earlier, step) || ask.cache_control == "no-cache") return false;
  if (earlier.audience != ask.audience()) {
    if (resource.has_vary || (had_credentials(earlier) && !is_offered_to_all())) return false;
    // The origin itself confirms it, since it has one date for everyone.
    const bool is_current = earlier.version == origin.version && earlier.status != 404 && !origin.is_missing;
    if (resource.validator == Validator::date && is_current) return true;
  }
  if (says("no-cache")) return false;

  const bool is_index = resource.path.ends_with("InRelease");
  const bool has_guessed_lifetime =
      !says("max-age") && resource.validator == Validator::date && !had_credentials(earlier);
  const bool is_fresh = earlier.status != 404 && !is_index && (says("max-age=3600") || has_guessed_lifetime);
  if (is_fresh && ask.cache_control != "max-age=0") return true;

  const bool is_offline = origin.health == Health::hangs_up || (origin.health == Health::says_503 && is_index);
  return (is_offline || ask.cache_control == "max-stale") && !says("must-revalidate");
}

std::vector<Model::Page> Model::pages_for(std::size_t step, const Ask& ask, const std::vector<Sent>& sent) const {
  const OriginState& origin = history_.steps[step].origin;
  std::vector<Page> pages;
  const bool answers = origin.health == Health::well || origin.health == Health::cuts_bodies;
  if (answers && !origin.is_missing) pages.push_back({origin.version, ask.audience()});
  for (const Sent& earlier : sent) {
    if (earlier.status == 404 || !may_be_reused(earlier, step, ask)) continue;
    pages.push_back({earlier.version, earlier.audience});
    // By that page's date, a parent confirms this client's own page of the same version.
    const bool may_confirm = !has_one_cache_ && history_.resource.validator == Validator::date;
    if (may_confirm) pages.push_back({earlier.version, ask.audience()});
  }
  return pages;
}

std::optional<std::string> Model::judge_cookie(std::size_t step, const Ask& ask, const std::string& cookie,
                                               const std::vector<Sent>& sent) {
  const auto setter = std::ranges::find(sent, cookie, &Sent::cookie);
  const bool is_own = setter != sent.end() && setter->step == step && setter->audience == ask.audience();
  if (is_own && cookies_given_.insert(cookie).second) return std::nullopt;
  return fmt::format("replayed cookie: {}", cookie);
}

std::optional<std::string> Model::judge_body(std::size_t step, const Ask& ask, const testbed::HttpMessage& reply,
                                             const std::vector<Page>& pages) const {
  const Resource& resource = history_.resource;
  // An origin that mislabels its parts does so to this client's own request too.
  const bool is_part = reply.status == 206 || (reply.has("Content-Range") && resource.ranges == Ranges::mislabelled);
  const auto [start, end] = is_part && ask.range ? *ask.range : std::pair{std::uint64_t{0}, resource.size};
  if (is_part && reply.field("Content-Range") != fmt::format("bytes {}-{}/{}", start, end - 1, resource.size)) {
    return fmt::format("wrong range: {}", reply.field("Content-Range"));
  }
  const bool may_be_cut = !reply.complete && history_.steps[step].origin.health != Health::well;
  if (reply.body.size() > end - start || (reply.body.size() < end - start && !may_be_cut)) {
    return fmt::format("wrong length: {} bytes in place of {}", reply.body.size(), end - start);
  }

  const auto is_the_body = [&, start = start](const Page& page) {
    return reply.body == resource.body(page.version, page.audience, start, reply.body.size());
  };
  if (std::ranges::any_of(pages, is_the_body)) return std::nullopt;
  const bool is_for_another = reply.body.find(fmt::format("for '{}'", ask.audience())) == std::string::npos;
  const char* kind = !is_for_another                           ? "wrong version"
                     : resource.personal == Personal::language ? "mislabelled variant"
                                                               : "shared body";
  return fmt::format("{}: {}", kind, reply.body.substr(0, 100));
}

std::optional<std::string> Model::judge(std::size_t step, const Ask& ask, const testbed::HttpMessage& reply,
                                        const std::vector<Sent>& sent) {
  const OriginState& origin = history_.steps[step].origin;
  for (const auto& [name, value] : reply.fields) {
    if (auto fault = name == "Set-Cookie" ? judge_cookie(step, ask, value, sent) : std::nullopt) return fault;
  }
  const bool is_origins_own = origin.health == Health::well &&
                              reply.field("Cache-Status").find("; hit") == std::string::npos &&
                              reply.field("Cache-Status").find("; collapsed") == std::string::npos;
  if (history_.resource.sets_cookie && is_origins_own && !reply.has("Set-Cookie")) return "lost cookie";
  if (ask.method == "DELETE") return reply.status == 204 ? std::nullopt : std::optional{"a DELETE failed"};
  if (reply.status >= 500 && origin.health != Health::well) return std::nullopt;

  if (reply.status == 404) {
    const auto is_reusable = [&](const Sent& earlier) {
      return earlier.status == 404 && may_be_reused(earlier, step, ask);
    };
    if (origin.is_missing || std::ranges::any_of(sent, is_reusable)) return std::nullopt;
    return "a 404 for a page that is there";
  }
  const std::vector<Page> pages = pages_for(step, ask, sent);
  if (reply.status == 304) {
    const auto is_held = [&](const Page& page) {
      return history_.resource.tag(page.version, page.audience) == ask.held_tag;
    };
    return std::ranges::any_of(pages, is_held) ? std::nullopt : std::optional{"a 304 for a page that the client lacks"};
  }
  if ((reply.status != 200 && reply.status != 206) || pages.empty()) return fmt::format("status {}", reply.status);
  return ask.method == "HEAD" ? std::nullopt : judge_body(step, ask, reply, pages);
}

}  // namespace translucent::model
