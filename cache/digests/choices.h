// Who may have an object that a digest names, where it is stored, and how it is labelled. These are the decisions of
// this folder, as functions of values.
//
// An object is public if the origin gives it to a request that has no credentials, or only a token that this cache got
// without any. It is then stored under its digest, for every URL that has that digest. Any other is stored under its
// own URL, and is served to a client only after the origin has accepted that client for that URL. So no origin's word
// ever opens what another has sent.
#pragma once

#include "cache/message/reply.h"
#include "cache/message/request.h"

namespace translucent::cache {

enum class Audience { anyone, this_client };

/// Whether the origin could tell who has sent it.
bool is_identified(const Request& request);

std::string repository_url(const Request& request);
std::string store_key_for(const Request& request, Audience audience);

/// It stands for the client's credentials and the URL together, and shows neither.
std::string permission_key(const Request& request);

/// `request` as it goes upstream for that audience: past the store and other caches, and for all of the bytes as they
/// are.
Request upstream_request(const Request& request, Audience audience);

/// What the answer to a HEAD says of an object.
struct Offer {
  std::optional<std::uint64_t> size;
};

/// Nothing unless the origin would send the object. `length` is the response's.
std::optional<Offer> offer_in(const http::ResponseHead& response, std::optional<std::uint64_t> length);

/// Whether the origin could not be asked, or would not answer anyone just now.
bool is_outage(const Reply& reply);

bool is_refusal(unsigned status);

/// For what the origin has said to an anonymous request, in place of the object: whether the client's own request would
/// get no other answer.
bool is_answer_for(const Request& request, const Reply& reply);

/// The first byte of a request that asks for all from there on: 0 if it has no range. Nothing for any other range.
std::optional<std::uint64_t> start_of_rest(const Request& request);

/// The headers of a checked object. Nothing but its route is taken from `upstream`, which the digest does not cover.
http::ResponseHead object_head(const Digest& digest, std::string_view type, Audience audience,
                               const http::Fields& upstream = {});

inline constexpr std::string_view any_bytes = "application/octet-stream";

/// Whether a cache's response can be the object, or its rest from `offset` on, before any of its body has come.
bool is_plausible(const Reply& reply, std::uint64_t offset, std::optional<std::uint64_t> size);

/// The bytes of the object that a 200 or 206 has. The end is `open_end` if it does not say.
std::optional<http::ByteRange> bytes_in(const Reply& reply);

/// Whether its source would be believed without a digest.
bool is_believed(const Request& request, const Reply& reply);

bool is_from_cache(const Reply& reply);

}  // namespace translucent::cache
