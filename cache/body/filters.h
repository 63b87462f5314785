// Streams that change the bytes of another.
#pragma once

#include <functional>

#include "cache/body/body.h"

namespace translucent::cache {

/// Appends to `out` what becomes of `bytes`. After the last of them it has to give all that it still holds.
using TextFilter = std::function<void(std::string_view bytes, bool is_last, std::string& out)>;

std::unique_ptr<BodyStream> filtered(std::unique_ptr<BodyStream> stream, TextFilter filter);

/// Compresses for speed rather than size.
TextFilter gzip_filter();

/// It gives a bounded amount for each poll, however well the bytes were compressed. It breaks if they are not gzip.
std::unique_ptr<BodyStream> gunzipped(std::unique_ptr<BodyStream> stream);
/// Nothing if the bytes are not gzip, or would come to more than `most`.
std::optional<std::string> gunzip(std::string bytes, std::size_t most);

}  // namespace translucent::cache
