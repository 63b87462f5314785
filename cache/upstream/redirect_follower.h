// A `Forwarder` that follows redirects, for a request that allows it. Each link is a request of its own, which the
// destination rules judge. If the way ends in anything but the file, the answer is the first redirect, as it came.
#pragma once

#include "cache/upstream/forwarder.h"

namespace translucent::cache {

class RedirectFollower {
 public:
  RedirectFollower(
      UpstreamClient& client, const Request& request, FetchControl& control,
      std::shared_ptr<BodyStream> upload = nullptr, Forwarder::OnInterim on_interim = [](const http::ResponseHead&) {})
      : client_{client},
        request_{request},
        control_{control},
        first_{client, request, control, std::move(upload), std::move(on_interim)} {}

  /// With a token, if the request's protocol has them and the plan or a mirror's client leaves that to the cache.
  Task<Forwarder::Answer> send(const http::Fields& fields);
  Task<Forwarder::Answer> send_to_origin(const http::Fields& fields) {
    return follow(first_.send_to_origin(fields), fields);
  }
  /// As the `Forwarder`'s.
  Task<bool> report_broken_body(Route route);

  /// These three tell of the last answer, and of every link on the way to it.
  bool is_for_this_host() const { return first_.is_for_this_host() || way_.has_loopback; }
  bool has_left_tls() const { return request_.url.secure && way_.has_http; }

  const std::optional<http::Url>& last_link() const { return way_.last_link; }

 private:
  struct Way {
    std::optional<http::Url> last_link;
    bool has_loopback = false;
    bool has_http = false;
  };

  Task<Forwarder::Answer> follow(Task<Forwarder::Answer> sending, const http::Fields& fields);
  /// The problem is `bad_response` if the links lead to something else than a file.
  Task<Forwarder::Answer> ask_links(Request link, http::Fields fields);

  UpstreamClient& client_;
  const Request& request_;
  FetchControl& control_;
  Forwarder first_;
  Way way_;
};

}  // namespace translucent::cache
