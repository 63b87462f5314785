#include "cache/proxy/presentation.h"

#include "cache/policy/validation.h"

namespace translucent::cache {

Reply present(Reply whole, const Request& request, const Identity& identity) {
  if (!policy::client_has(request.head.fields, whole.head->head)) return whole;
  const policy::Response response{policy::not_modified_for(whole.head->head), {}, whole.head->freshness};
  return {.head = Head::make(response, identity), .handling = whole.handling};
}

}  // namespace translucent::cache
