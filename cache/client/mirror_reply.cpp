#include "cache/client/mirror_reply.h"

#include "cache/body/filters.h"
#include "cache/formats/links.h"

namespace translucent::cache {
namespace {

/// "/HOST", if a link from `page` to `target` should lead to the mirror.
std::optional<std::string> prefix_for(const http::Url& target, const http::Url& page, bool keeps_to_host,
                                      const ClientSettings& settings) {
  if (!settings.mirrors(target) || (keeps_to_host && !target.has_origin_of(page))) return std::nullopt;
  return "/" + target.authority();
}

std::optional<std::string> mirrored_location(std::string_view location, const http::Url& page, const MirrorView& view,
                                             const ClientSettings& settings) {
  const auto [reference, fragment] = cut(location, '#');
  // A path may have characters that a strict resolver refuses.
  const bool is_path = reference.starts_with('/') && !reference.starts_with("//");
  const auto target = page.resolve(is_path ? fmt::format("https://{}{}", page.authority(), reference) : reference);
  if (!target) return std::nullopt;
  const auto prefix = prefix_for(*target, page, view.keeps_to_host, settings);
  // With no scheme, it would take that of the mirror.
  if (!prefix && !reference.starts_with("//")) return std::nullopt;
  // Behind a host's prefix, ".." could lead to another host.
  const std::string path = prefix ? *prefix + http::without_dot_segments(target->target) : target->to_string();
  return fragment.empty() ? path : fmt::format("{}#{}", path, fragment);
}

formats::LinkRewriter::Replace link_replacer(const http::Url& page, const MirrorView& view,
                                             const ClientSettings& settings) {
  const std::string base = view.links->needs_whole_url ? view.base : "";
  return [=, &settings](std::string_view authority) -> std::optional<std::string> {
    const auto target = authority.empty() ? page : http::Url::parse(fmt::format("https://{}", authority));
    const auto prefix = target ? prefix_for(*target, page, view.keeps_to_host, settings) : std::nullopt;
    return prefix ? std::optional{base + *prefix} : std::nullopt;
  };
}

/// The bytes are no longer the origin's.
void mark_as_changed(http::Fields& fields) {
  for (const char* name :
       {"Accept-Ranges", "Content-Digest", "Content-Encoding", "Content-MD5", "Digest", "Repr-Digest"})
    fields.erase(name);
  const std::string tag = fields.joined("ETag");
  if (!tag.empty() && !tag.starts_with("W/")) fields.set("ETag", "W/" + tag);
}

/// Null if its body stays as it is. A 304 need not say its type, and stands for a page that was rewritten.
const formats::LinkSyntax* syntax_to_rewrite(const http::ResponseHead& head, const formats::Links* links) {
  if (links == formats::Links::none || (head.status != 200 && head.status != 304)) return nullptr;
  const std::string coding = to_lower(head.fields.joined("Content-Encoding"));
  if (!coding.empty() && coding != "gzip" && coding != "identity") return nullptr;
  return head.status == 304 ? &links->syntaxes.front() : syntax_for(*links, head.fields.joined("Content-Type"));
}

}  // namespace

std::string mirror_base(const http::Fields& request, bool is_tls, const Endpoint& local) {
  const std::string_view scheme = is_tls ? "https" : "http";
  const auto named = http::Url::parse(fmt::format("{}://{}", scheme, request.joined("Host")));
  return fmt::format("{}://{}", scheme, named ? named->authority() : local.to_string());
}

MirrorView mirror_view(const Request& request, std::string base) {
  return {.base = std::move(base),
          .links = request.shape != nullptr ? request.shape->shape.links : formats::Links::none,
          .protocol = request.content ? request.content->protocol : nullptr,
          .keeps_to_host = request.has_credentials()};
}

Reply mirrored(Reply reply, const http::Url& url, const MirrorView& view, const ClientSettings& settings,
               const http::Identity& identity) {
  reply.own_fields.erase("Set-Cookie");
  const http::ResponseHead& head = reply.head->head;
  const auto given = head.fields.get("Location");
  const auto location = given ? mirrored_location(*given, url, view, settings) : std::nullopt;
  const formats::LinkSyntax* const syntax = syntax_to_rewrite(head, view.links);
  const bool rewrites_body = syntax != nullptr;
  const auto link = view.protocol != nullptr ? head.fields.get("Link") : std::nullopt;
  if (!location && !link && !rewrites_body && !head.fields.has("Set-Cookie")) return reply;

  policy::Response changed = *reply.head;
  changed.head.fields.erase("Set-Cookie");
  if (location) changed.head.fields.set("Location", *location);
  if (link) changed.head.fields.set("Link", view.protocol->mirrored_link(*link, url));
  if (rewrites_body) mark_as_changed(changed.head.fields);
  if (rewrites_body && reply.body) {
    if (head.fields.has_token("Content-Encoding", "gzip")) reply.body = gunzipped(std::move(reply.body));
    formats::LinkRewriter rewriter{*syntax, link_replacer(url, view, settings)};
    reply.body = filtered(std::move(reply.body), std::bind_front(&formats::LinkRewriter::pass, std::move(rewriter)));
    reply.length.reset();
  }
  reply.head = Head::make(std::move(changed), identity);
  return reply;
}

}  // namespace translucent::cache
