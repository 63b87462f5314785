#include "cache/client/mirror_reply.h"

#include "cache/client/rewritten_pages.h"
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

void note_way_past_mirror(const http::Url& url, const Reply& reply, Counters& counters) {
  counters.recent.note(url.origin(), NotStored::links_past_mirror);
  counters.traffic.count_uncached(url.host, NotStored::links_past_mirror, reply.length.value_or(0));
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

MirrorView mirror_view(const Request& request, std::string base, const ClientSettings& settings) {
  MirrorView view{.base = std::move(base),
                  .protocol = request.content ? request.content->protocol : nullptr,
                  .keeps_to_host = request.has_credentials(),
                  .accepts_gzip = request.head.fields.has_token("Accept-Encoding", "gzip")};
  if (request.shape != nullptr) {
    const formats::UrlShape& shape = request.shape->shape;
    view.links = shape.links;
    view.leaves_mirror = !request.head.fields.get("User-Agent").value_or("").starts_with(shape.only_client_on_mirror);
  } else if (settings.knows_formats && request.head.is_get_or_head()) {
    view.links = formats::match(request.url.to_string()).links;
  }
  return view;
}

std::string mirrored_link(std::string_view link, const http::Url& page, const MirrorView& view,
                          const ClientSettings& settings) {
  if (auto own = view.protocol != nullptr ? view.protocol->mirrored_link(link, page) : std::nullopt) return *own;
  std::string text;
  for (std::string_view rest = link; !rest.empty();) {
    const auto [before, from_target] = cut(rest, '<');
    const auto [target, after] = cut(from_target, '>');
    if (target.size() == from_target.size()) return text.append(rest);
    const auto location = mirrored_location(target, page, view, settings);
    text += fmt::format("{}<{}{}>", before, location && location->starts_with('/') ? view.base : "",
                        location.value_or(std::string{target}));
    rest = after;
  }
  return text;
}

Reply mirrored(Reply reply, const http::Url& url, const MirrorView& view, const ClientSettings& settings,
               const Fetcher& fetcher) {
  reply.own_fields.erase("Set-Cookie");
  const http::ResponseHead& head = reply.head->head;
  if (view.leaves_mirror && head.status < 400) note_way_past_mirror(url, reply, fetcher.counters);
  const auto given = head.fields.get("Location");
  const auto location = given ? mirrored_location(*given, url, view, settings) : std::nullopt;
  const formats::LinkSyntax* const syntax = syntax_to_rewrite(head, view.links);
  const bool rewrites_body = syntax != nullptr;
  if (!location && !head.fields.has("Link") && !rewrites_body && !head.fields.has("Set-Cookie")) return reply;

  policy::Response changed = *reply.head;
  changed.head.fields.erase("Set-Cookie");
  if (location) changed.head.fields.set("Location", *location);
  if (head.fields.has("Link"))
    changed.head.fields.set("Link", mirrored_link(head.fields.joined("Link"), url, view, settings));
  if (rewrites_body) mark_as_changed(changed.head.fields);
  if (rewrites_body && reply.body) {
    const std::string form = fmt::format("{} {} {} {}", settings.id, fmt::ptr(syntax),
                                         view.links->needs_whole_url ? view.base : "", view.keeps_to_host);
    const auto make_filter = [&]() -> TextFilter {
      return std::bind_front(&formats::LinkRewriter::pass,
                             formats::LinkRewriter{*syntax, link_replacer(url, view, settings)});
    };
    const bool is_gzip = rewrite_page(reply, url, form, view.accepts_gzip, make_filter, fetcher.state);
    if (is_gzip) changed.head.fields.set("Content-Encoding", "gzip");
  }
  reply.head = Head::make(std::move(changed), fetcher.identity);
  return reply;
}

}  // namespace translucent::cache
