// Carries out a `Dispatch`, and comes up with the reply. It knows nothing of how that is sent.
#pragma once

#include <variant>

#include "cache/client/admission.h"
#include "cache/client/dispatch.h"
#include "cache/client/downstream.h"
#include "cache/client/mirror_credentials.h"
#include "cache/client/url_purger.h"
#include "cache/digests/content_responder.h"
#include "cache/upstream/tunnel_dialer.h"

namespace translucent::cache {

/// One for each worker.
class RequestHandler {
 public:
  /// A reply that is at hand, as a hit is, or the task that gets it. A task would cost every hit a coroutine frame.
  using Answer = std::variant<Reply, Task<Reply>>;

  RequestHandler(const ClientSettings& settings, const http::Identity& identity, Admission& admission,
                 Responder& responder, ContentResponder& contents, UrlPurger& purger, TunnelDialer& tunnels,
                 Resolver& resolver, MirrorCredentials& credentials, Counters& counters)
      : settings_{settings},
        identity_{identity},
        admission_{admission},
        responder_{responder},
        contents_{contents},
        purger_{purger},
        tunnels_{tunnels},
        resolver_{resolver},
        credentials_{credentials},
        counters_{counters} {}

  const http::Identity& identity() const { return identity_; }

  /// `downstream` has to outlive the task. For a tunnel, the reply has the connection to the server in
  /// `tunnel_connection`.
  Answer answer(Dispatch&& dispatch, Downstream& downstream);
  /// For a CONNECT whose tunnel stays closed, for that reason.
  Task<Reply> tunnel(std::shared_ptr<const Request> request, NotStored reason);
  Reply refuse(const Problem& problem) const;

 private:
  Task<Reply> admit_and_answer(Dispatch dispatch, Downstream& downstream);
  Answer serve(std::shared_ptr<const Request> request, Downstream& downstream);
  Task<Reply> serve_miss(Transaction transaction, bool has_upload, Downstream& downstream);
  Task<Reply> serve_command(std::shared_ptr<const Request> request, Downstream& downstream);
  Task<Reply> serve_as_member(std::shared_ptr<Request> request, Downstream& downstream);
  Task<Reply> answer_uncounted(const std::shared_ptr<const Request>& request);
  Task<Reply> take_copy(std::shared_ptr<Request> request);
  Task<Reply> serve_intercepted(std::shared_ptr<Request> request, Downstream& downstream);
  Task<Reply> serve_by_mirror(std::shared_ptr<Request> request, http::Fields reply_fields, Downstream& downstream);
  Task<Reply> reply_for_mirror(std::shared_ptr<Request> request, Downstream& downstream);
  Task<Reply> reply_to(std::shared_ptr<const Request> request, Downstream& downstream);

  Reply connection_established() const;
  Reply health_page() const;
  Task<Reply> purge(http::Url url);
  Task<Reply> purge_for_mesh(std::string sealed_order);
  Reply page(unsigned status, std::string text) const;
  Task<Reply> counted(Task<Reply> answering) const;
  Reply&& counted(Reply&& reply) const;

  const ClientSettings& settings_;
  const http::Identity& identity_;
  Admission& admission_;
  Responder& responder_;
  ContentResponder& contents_;
  UrlPurger& purger_;
  TunnelDialer& tunnels_;
  Resolver& resolver_;
  MirrorCredentials& credentials_;
  Counters& counters_;
};

}  // namespace translucent::cache
