#include "cache/client/request_record.h"

namespace translucent::cache {

void RequestRecord::begin(std::string_view method, bool is_logged) {
  site_.clear();
  user_.clear();
  is_logged_ = (is_logged && log_.is_on()) || counters_.live.is_watched();
  if (!is_logged_) return;
  began_ = Clock::now();
  method_ = method.empty() ? "NONE" : method;
  url_ = "error:invalid-request";
  is_among_members_ = false;
}

void RequestRecord::note(Dispatch& dispatch) {
  request_ = dispatch.request;
  if (dispatch.action == Dispatch::Action::health_page) is_logged_ = false;
  if (!is_logged_) return;
  url_ = std::move(dispatch.logged_url);
  is_among_members_ = request_ && request_->mesh_role != MeshRole::none &&
                      (request_->directives.only_if_cached || request_->mesh_role == MeshRole::copy);
}

void RequestRecord::release_request() {
  if (!request_) return;
  site_ = request_->url.host;
  format_ = request_->shape != nullptr             ? request_->shape->format.name
            : request_->head.has_method("CONNECT") ? formats::tunnel_format
                                                   : formats::other_format;
  if (is_logged_) user_ = request_->user;
  request_.reset();
}

void RequestRecord::end(const Reply& reply, std::uint64_t bytes_sent, bool is_aborted, WallTime began_sending) {
  release_request();
  if (is_among_members_ && reply.cache_status.outcome == CacheStatus::Outcome::own_reply) is_logged_ = false;
  (reply.cache_status.is_saved() ? counters_.bytes_from_store : counters_.bytes_from_upstream).add(bytes_sent);
  count(reply, bytes_sent);
  if (is_logged_)
    log({.cache_status = reply.cache_status,
         .status = reply.head->head.status,
         .content_type = reply.head->head.fields.get("Content-Type").value_or(""),
         .bytes_sent = bytes_sent,
         .is_stale = !reply.cache_status.is_name_confirmed && reply.head->freshness.remaining(began_sending) <= 0s,
         .is_aborted = is_aborted});
}

void RequestRecord::end_tunnel(const Reply& reply, std::uint64_t bytes_sent) {
  release_request();
  count(reply, bytes_sent);
  if (is_logged_)
    log({.cache_status = reply.cache_status, .status = reply.head->head.status, .bytes_sent = bytes_sent});
  if (reply.tunnel_connection) counters_.tunnelled_bytes.add(bytes_sent);
}

void RequestRecord::count(const Reply& reply, std::uint64_t bytes_sent) const {
  const CacheStatus& status = reply.cache_status;
  if (site_.empty() || status.outcome == CacheStatus::Outcome::own_reply) return;
  counters_.traffic.count(site_, format_, bytes_sent, status.is_saved());
  if (!status.is_saved() && status.not_stored != NotStored::none)
    counters_.traffic.count_uncached(site_, status.not_stored, bytes_sent);
}

void RequestRecord::log(AccessEntry entry) const {
  entry.ended = WallClock::now();
  entry.elapsed = Clock::now() - began_;
  entry.client = client_;
  entry.method = method_;
  entry.url = url_;
  entry.user = user_;
  std::string line = entry.to_line();
  if (counters_.live.is_watched()) counters_.live.add({line, entry.cache_status.not_stored});
  if (log_.is_on()) log_.add(std::move(line));
}

}  // namespace translucent::cache
