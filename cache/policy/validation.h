// Conditional requests, both those that this cache sends and those that it answers (RFC 9111 section 4.3).
#pragma once

#include "cache/http/message.h"
#include "cache/http/range.h"

namespace translucent::policy {

/// Only a 2xx has one. A 304 is about the file that the URL has now, never about an error or a redirect (RFC 9110
/// section 13.2.1).
bool has_validator(const http::ResponseHead& response);

/// By the best validator that both have. Nothing if they have none in common.
std::optional<bool> have_same_validator(const http::ResponseHead& one, const http::ResponseHead& other);

/// A validator that vouches for every byte, as joining two parts of a body needs (RFC 9110 section 8.8.1).
std::optional<std::string_view> strong_validator(const http::ResponseHead& response);

/// Whether a request has conditions on what the client holds.
bool is_conditional(const http::Fields& request);
/// Whether it has conditions that only the origin may judge.
bool has_origin_conditions(const http::Fields& request);

/// Replaces the client's conditions with ones that ask whether `stored` still holds.
void make_conditional(http::Fields& request, const http::ResponseHead& stored);
void make_unconditional(http::Fields& request);

/// Whether a 304 speaks of `stored` (section 4.3.4).
bool confirms(const http::ResponseHead& not_modified, const http::ResponseHead& stored);

/// `stored` with the fields of the 304 that confirmed it (section 3.2).
http::ResponseHead updated(http::ResponseHead stored, http::ResponseHead not_modified);

/// Whether the client's own conditions show that it holds `response` already (section 4.3.2).
bool client_has(const http::Fields& request, const http::ResponseHead& response);

/// The 304 that tells it so (RFC 9110 section 15.4.5).
http::ResponseHead not_modified_for(const http::ResponseHead& response);

/// Whether two responses, whole or partial, are certain to hold bytes of the same body (RFC 9111 section 3.4).
bool is_same_content(const http::ResponseHead& one, const http::ResponseHead& other);

/// The range of a 206 that has exactly one.
std::optional<http::ContentRange> part_in(const http::ResponseHead& response);

/// Whether the request's If-Range, if it has one, holds (RFC 9110 section 13.1.5).
bool range_applies(const http::Fields& request, const http::ResponseHead& response);

/// Whether a validator vouches for this response's body, so that the rest alone could be asked for. Any other has to be
/// asked for whole, and its bytes compared.
bool can_be_resumed(const http::ResponseHead& begun);
/// Makes `request` ask for that body again, from `offset` on if it can be resumed.
void ask_for_rest(http::Fields& request, const http::ResponseHead& begun, std::uint64_t offset);
/// If the answer holds all that was asked for, and `begun` would do as its head: how many bytes it has before `offset`.
std::optional<std::uint64_t> overlap_of_rest(const http::ResponseHead& answer, const http::ResponseHead& begun,
                                             std::uint64_t offset);

}  // namespace translucent::policy
