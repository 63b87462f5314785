// GnuTLS and rustls refuse every certificate under an authority that has constraints on subjects
// (common/tls/authority.h). The ClientHello tells them from other libraries, while a tunnel can still be left closed.
// To take another library for one of them costs only the caching.
#pragma once

#include <optional>
#include <string_view>

namespace translucent::cache {

/// `bytes` are the first that a client has sent. Nothing while more have to come. False if they are no ClientHello.
std::optional<bool> refuses_subject_constraints(std::string_view bytes);

}  // namespace translucent::cache
