// How an object that a digest names is asked for, what the answer says of it, and how it is labelled. These are
// functions of values.
#pragma once

#include "cache/fetch/fetched_head.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// A request of the cache's own for what `request` names, with none of the client's conditions or ranges.
Request own_request(const Request& request, const FetchPlan& plan, std::string_view method = "GET");
/// For the object's bytes from `offset` on.
Request request_for_rest(const Request& request, const FetchPlan& plan, std::uint64_t offset);
/// Asks whether the origin would send the object: by HEAD, or by a GET of one byte.
Request probe_for(const Request& request, const FetchPlan& plan, std::string_view method);

/// Some links are signed for GET alone.
bool refuses_head(unsigned status);
/// Whether the answer to a probe is a yes.
bool offers_object(const http::ResponseHead& response);
/// Of the whole object. `length` is the response's.
std::optional<std::uint64_t> size_in(const http::ResponseHead& response, std::optional<std::uint64_t> length);
/// Whether the origin could not be asked, or would not answer anyone just now.
bool is_outage(const Problem& problem);
bool is_outage(unsigned status);

/// The first byte of a request that asks for all from there on: 0 if it has no range. Nothing for any other range.
std::optional<std::uint64_t> start_of_rest(const Request& request);
/// The bytes that a 200 has, or a 206 that reaches the object's end. The end is `open_end` if it does not say.
std::optional<http::ByteRange> bytes_in(const FetchedHead& fetched);
/// Whether a cache's response can be the object, or its rest from `offset` on, before any of its body has come.
bool is_plausible(const FetchedHead& fetched, std::uint64_t offset, std::optional<std::uint64_t> size);
/// Whether its body is all that its URL names, as that of a 206 may be too.
bool is_whole_body(const http::ResponseHead& response);
bool is_whole_body(const FetchedHead& fetched);

inline constexpr std::string_view any_bytes = "application/octet-stream";
/// The headers of a checked object. Nothing but its route is taken from `upstream`, which the digest does not cover.
http::ResponseHead object_head(const Digest& digest, std::string_view type, bool is_public,
                               const http::Fields& upstream = {});
/// `fetched` with those headers, and whether it may be stored.
FetchedHead as_object(FetchedHead fetched, const Request& request, std::string_view type, std::uint64_t max_object_size,
                      const http::Identity& identity);

}  // namespace translucent::cache
