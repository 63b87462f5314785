// What a mirror changes on the way out: Location, and the links without which a client would leave the mirror. Only
// links to mirrored hosts change, and the store keeps the origin's own bytes. Memory also keeps a
// page as it was rewritten, since that takes far longer than sending it.
#pragma once

#include "cache/client/settings.h"
#include "cache/fetch/source.h"
#include "cache/message/reply.h"
#include "cache/message/request.h"
#include "common/formats/format.h"

namespace translucent::cache {

/// How one client sees the mirror.
struct MirrorView {
  /// Such as "http://cache:3128".
  std::string base;
  const formats::Links* links = formats::Links::none;
  const Protocol* protocol = nullptr;
  /// The client would send its credentials along any link that leads here, so none to another host does.
  bool keeps_to_host = false;
  /// The page's links are not rewritten, and this client follows them as they are.
  bool leaves_mirror = false;
  bool accepts_gzip = false;
};

/// Such as "http://cache:3128". `local` is where the client has connected, for a request whose Host does not say.
std::string mirror_base(const http::Fields& request, bool is_tls, const Endpoint& local);

MirrorView mirror_view(const Request& request, std::string base, const ClientSettings& settings);

/// The Link header of `page`. A client that pages through a list asks for the next link as it stands, so each is a
/// whole URL.
std::string mirrored_link(std::string_view link, const http::Url& page, const MirrorView& view,
                          const ClientSettings& settings);

/// Its body refers to `settings`.
Reply mirrored(Reply reply, const http::Url& url, const MirrorView& view, const ClientSettings& settings,
               const Fetcher& fetcher);

}  // namespace translucent::cache
