#include "cache/client/request_record.h"

namespace translucent::cache {

void RequestRecord::begin(std::string_view method, bool is_logged) {
  is_logged_ = is_logged && log_.is_on();
  if (!is_logged_) return;
  began_ = Clock::now();
  method_ = method.empty() ? "NONE" : method;
  url_ = "error:invalid-request";
}

void RequestRecord::note(Dispatch& dispatch) {
  if (dispatch.action == Dispatch::Action::serve || dispatch.action == Dispatch::Action::tunnel)
    request_ = dispatch.request;
  if (dispatch.action == Dispatch::Action::health_page) is_logged_ = false;
  if (is_logged_) url_ = std::move(dispatch.logged_url);
}

void RequestRecord::end(const Reply& reply, std::uint64_t bytes_sent, bool is_aborted, WallTime began_sending) {
  (reply.cache_status.is_saved() ? counters_.bytes_from_store : counters_.bytes_from_upstream)
      .Increment(static_cast<double>(bytes_sent));
  count(reply, bytes_sent);
  if (!is_logged_) return;
  log({.cache_status = reply.cache_status,
       .status = reply.head->head.status,
       .content_type = reply.head->head.fields.get("Content-Type").value_or(""),
       .bytes_sent = bytes_sent,
       .is_stale = reply.head->freshness.remaining(began_sending) <= 0s,
       .is_aborted = is_aborted});
}

void RequestRecord::end_tunnel(const Reply& reply, std::uint64_t bytes_sent) {
  count(reply, bytes_sent);
  if (is_logged_)
    log({.cache_status = reply.cache_status, .status = reply.head->head.status, .bytes_sent = bytes_sent});
}

void RequestRecord::count(const Reply& reply, std::uint64_t bytes_sent) {
  const std::shared_ptr<const Request> request = std::move(request_);
  if (request) counters_.traffic.count(request->url.host, request->format, bytes_sent, reply.cache_status.is_saved());
}

void RequestRecord::log(AccessEntry entry) const {
  entry.ended = WallClock::now();
  entry.elapsed = Clock::now() - began_;
  entry.client = client_;
  entry.method = method_;
  entry.url = url_;
  log_.add(entry.to_line());
}

}  // namespace translucent::cache
