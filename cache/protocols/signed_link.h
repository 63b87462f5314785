// Links whose query is their credential, as S3, Google Cloud Storage, Azure and CloudFront sign them.
#pragma once

#include "cache/http/url.h"

namespace translucent::cache {

enum class Signature {
  none,
  of_file,
  of_range,  ///< It is good only for the bytes that its client asks for.
};

Signature signature_in(const http::Url& url);

/// The parameters of the query that could choose among files at one path: all but those of a signature.
std::string unsigned_query_of(const http::Url& url);

}  // namespace translucent::cache
