#pragma once

#include "cache/policy/not_stored.h"
#include "cache/policy/response.h"

namespace translucent::policy {

/// Why a shared cache may not keep this response to a GET (RFC 9111 section 3), or could never use it again. Of a 206,
/// it says whether the part may be kept as a part.
NotStored why_not_store(const http::Fields& request, const http::CacheControl& request_directives,
                        const Response& response, const UrlPolicy& url_policy = {});

/// For a redirect or an error that is stored: whether it is of no use while its origin answers.
bool is_only_for_outages(const Response& response);

/// Whether this response makes what is stored for its URL out of date (section 4.4).
bool invalidates(const http::RequestHead& request, const http::ResponseHead& response);

/// Whether a web page has come in place of a package, as from a filter or a captive portal.
bool is_block_page(const http::ResponseHead& response, const LifetimeRule& rule);
/// The same by the first bytes of the body, for a page that is not labelled as one.
bool begins_block_page(std::string_view body, const http::ResponseHead& response, const LifetimeRule& rule);

/// A response's head, and the length of its body if that is known.
struct SizedHead {
  const http::ResponseHead& head;
  std::optional<std::uint64_t> length;
};

/// Whether a 200 holds only some of the body, as from a server that heeds Range and forgets to say 206.
bool is_mislabelled_part(const http::Fields& request, const SizedHead& response);

/// Whether this response to a GET or HEAD shows that the stored one is obsolete, even if it cannot take its place.
bool outdates_stored(const http::RequestHead& request, const SizedHead& response, const SizedHead& stored);

}  // namespace translucent::policy
