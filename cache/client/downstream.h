#pragma once

#include "cache/client/ways/way_in.h"
#include "cache/fetch/transaction.h"

namespace translucent::cache {

/// The client's side of one request, as the `RequestHandler` sees it, whatever protocol carries it.
class Downstream {
 public:
  virtual const ConnectionInfo& connection_info() const = 0;
  /// Where the client found this cache.
  virtual Endpoint local() const = 0;
  /// Where the request's task sleeps.
  virtual const std::shared_ptr<Waiter>& waiter() const = 0;

  /// Starts to read the request's body.
  virtual std::shared_ptr<BodyStream> start_upload() = 0;
  /// Why that broke off, if it did.
  virtual const std::optional<Problem>& upload_problem() const = 0;
  virtual Task<> send_interim(http::ResponseHead head) = 0;

 protected:
  ~Downstream() = default;
};

}  // namespace translucent::cache
