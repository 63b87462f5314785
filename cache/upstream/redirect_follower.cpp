#include "cache/upstream/redirect_follower.h"

#include "cache/upstream/redirects.h"
#include "cache/upstream/token_login.h"

namespace translucent::cache {

Task<Forwarder::Answer> RedirectFollower::send(const http::Fields& fields) {
  const auto send_as_is = [this](const http::Fields& sent) { return follow(first_.send(sent), sent); };
  return needs_token(request_) ? send_with_token(client_, request_, control_, fields, send_as_is) : send_as_is(fields);
}

Task<bool> RedirectFollower::report_broken_body(Route route) {
  if (way_.last_link) co_return true;
  co_return co_await first_.report_broken_body(std::move(route));
}

Task<Forwarder::Answer> RedirectFollower::follow(Task<Forwarder::Answer> sending, const http::Fields& fields) {
  way_ = {};
  Forwarder::Answer first = co_await std::move(sending);
  const std::optional<Request> link = first ? follow_up(request_, (*first)->head()) : std::nullopt;
  if (!link) co_return first;

  Forwarder::Answer last = co_await ask_links(*link, fields_after_redirect(fields, request_, *link));
  if (last) {
    client_.counters.followed_redirects.add();
    (*first)->take_body();  // That frees its connection.
    co_return last;
  }
  way_ = {};
  client_.counters.unfollowed_redirects.add();
  // Such a client would fetch the link with no proxy, and nobody would learn why that is slow or fails.
  if (last.error().kind == Problem::Kind::destination_denied && request_.content &&
      request_.content->protocol->traits.stores_only_objects)
    co_return last;
  if (last.error().kind != Problem::Kind::bad_response && !control_.is_cancelled()) {
    client_.counters.redirect_log.warning("clients have to follow a redirect of {} themselves: {}", request_.url.host,
                                          last.error().detail);
  }
  co_return first;
}

Task<Forwarder::Answer> RedirectFollower::ask_links(Request link, http::Fields fields) {
  for (unsigned count = 0; count < max_redirects; ++count) {
    way_.last_link = link.url;
    http::Fields sent = fields;
    fit_conditions(sent, link);
    std::optional<Forwarder> forwarder{std::in_place, client_, link, control_};
    Forwarder::Answer answer = co_await forwarder->send(sent);
    if (!answer) co_return answer;
    way_.has_loopback = way_.has_loopback || forwarder->is_for_this_host();
    way_.has_http = way_.has_http || !link.url.secure;
    forwarder.reset();

    if (auto head = as_response_to_origin((*answer)->head(), link)) {
      (*answer)->replace_head(std::move(*head));
      co_return answer;
    }
    (*answer)->take_body();
    std::optional<Request> next = follow_up(link, (*answer)->head());
    if (!next) break;
    fields = fields_after_redirect(std::move(fields), link, *next);
    link = std::move(*next);
  }
  co_return Problem{Problem::Kind::bad_response, "It leads to no file."};
}

}  // namespace translucent::cache
