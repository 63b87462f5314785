#pragma once

#include <memory>
#include <span>
#include <string>

#include "common/result.h"

struct ssl_ctx_st;

namespace translucent::cache {

/// Whom the cache trusts to vouch for an origin. Safe on any thread.
using TlsContext = std::shared_ptr<ssl_ctx_st>;

/// Trusts the system's authorities, and those in `ca_files`.
Result<TlsContext> make_tls_context(std::span<const std::string> ca_files);

}  // namespace translucent::cache
